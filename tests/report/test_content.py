"""What a report says and draws."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from questions import clean, quick_fit

import spatialcausal as sc
from spatialcausal import plotting
from spatialcausal.inference.wording import probability


@pytest.mark.parametrize(("value", "words"), [(1.0, "over 0.999"), (0.9271, "0.927"), (1e-9, "under 0.001")])
def test_a_probability_is_never_rounded_to_certainty(value, words):
    assert probability(value) == words


def test_a_column_with_nothing_in_it_stays_in_the_csv_but_not_on_the_page(tmp_path):
    sc.report.write(quick_fit(clean("regression")), tmp_path)
    assert "p_value" in (tmp_path / "summary.csv").read_text()
    page = (tmp_path / "report.html").read_text()
    assert "<th>prob_positive</th>" in page and "<th>p_value</th>" not in page


def test_one_far_draw_does_not_squeeze_the_histogram():
    draws = np.append(np.random.default_rng(0).normal(size=4000), 500)
    low, high = plotting.posterior(draws, "effect", 0.95, Figure().subplots()).get_xlim()
    assert -7 < low < -3 and 3 < high < 7
