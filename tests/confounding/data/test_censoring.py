import warnings

import pandas as pd
import pytest

import spatialcausal as sc
from spatialcausal import confounding
from spatialcausal.confounding.data.preparation import OutcomeOptions, prepare
from spatialcausal.confounding.variants import NONSPATIAL
from spatialcausal.families import CENSORED, OBSERVED


def prepared(counts, censored_below, exposure=None):
    table = pd.DataFrame({"y": [*counts, 12, 30, 17], "z": exposure or range(len(counts) + 3)})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        design = confounding.Design(table, "z")
        record = prepare("y ~ 1", design, NONSPATIAL, OutcomeOptions("poisson", censored_below=censored_below))
    return record, " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize("mark", ["Suppressed", "1-4", "1 to 4", "1–4", "<5", "≤ 4", "*", "x", "S", "(D)", "[c]", None])
def test_a_hidden_count_is_not_zero_where_zeros_are_shown(mark):
    record, said = prepared([mark, 0], 5)
    assert record.data["status"].values.tolist() == [CENSORED] + [OBSERVED] * 4
    assert record.spec.censored_from == 1
    assert "at least 1 and at most 4" in said


@pytest.mark.parametrize(
    ("counts", "censored_below", "lowest"),
    [
        (["*", 7], 5, 0),
        (["1-4", 7], 5, 1),
        (["0-4", 0], 5, 0),
        (["5-9", 3], 10, 5),
        (["*", 0], 2, 1),
        ([None, 0], 1, 0),
    ],
)
def test_the_least_hidden_count(counts, censored_below, lowest):
    record, said = prepared(counts, censored_below)
    assert record.spec.censored_from == lowest
    assert "yet some are given" not in said


def test_a_zero_in_a_dropped_row_shows_that_zeros_are_published():
    assert prepared(["*", 0], 5, exposure=[1, None, 2, 3, 4])[0].spec.censored_from == 1


@pytest.mark.parametrize(
    ("counts", "censored_below", "message"),
    [
        (["1-9", 0], None, "--censored-below"),
        (["1-9", 0], 9, "censored_below is 9"),
        (["1-4", "5-9"], 10, "same range"),
        (["0-4", "1-4"], 5, "start at 0, 1"),
        (["*", 0], 1, "can only be 0"),
    ],
)
def test_marks_that_contradict_the_threshold_are_refused(counts, censored_below, message):
    with pytest.raises(sc.InputError, match=message):
        prepared(counts, censored_below)
