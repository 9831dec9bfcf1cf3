import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spatialcausal as sc
from spatialcausal import confounding
from spatialcausal.confounding import likelihoods
from spatialcausal.confounding.families import Outcome
from spatialcausal.confounding.preparation import prepare


def prepared(counts, censored_below, exposure=None):
    table = pd.DataFrame({"y": [*counts, 12, 30, 17], "z": exposure or range(len(counts) + 3)})
    absent = dict.fromkeys(["expected", "trials", "exposure_transform"])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        design = confounding.Design(table, "z")
        record = prepare("y ~ 1", design, spatial=False, family="poisson", censored_below=censored_below, **absent)
    return record, " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize("mark", ["Suppressed", "1-4", "1 to 4", "1–4", "<5", "≤ 4", "*", "x", "S", "(D)", "[c]", None])
def test_a_hidden_count_is_not_zero_where_zeros_are_shown(mark):
    record, said = prepared([mark, 0], 5)
    assert record.data["status"].values.tolist() == [likelihoods.CENSORED] + [likelihoods.OBSERVED] * 4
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


@pytest.mark.parametrize(("lowest", "limit"), [(1, 2), (1, 10), (5, 10)])
@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_a_censored_count_has_the_probability_of_its_range(family, lowest, limit):
    eta = np.array([-40.0, -3, 0, 2, 9])
    trials = np.array([50.0, 7, 7, 50, 50])
    outcome = Outcome(family, np.full(5, np.nan), np.full(5, likelihoods.CENSORED), trials, limit, lowest)

    def expected(eta, alpha):
        counts, mean = np.arange(lowest, limit)[:, None], np.exp(eta)
        if family == "poisson":
            return special.logsumexp(stats.poisson.logpmf(counts, mean), axis=0)
        if family == "binomial":
            return special.logsumexp(stats.binom.logpmf(counts, trials, special.expit(eta)), axis=0)
        ways = special.gammaln(counts + alpha) - special.gammaln(alpha) - special.gammaln(counts + 1)
        return special.logsumexp(ways + counts * np.log(mean / (mean + alpha)) - alpha * np.log1p(mean / alpha), axis=0)

    logp, deta, dalpha = likelihoods.outcome(eta, np.full(5, 3.0), *outcome.kernel_arguments())
    assert logp == pytest.approx(expected(eta, 3))
    assert deta == pytest.approx((expected(eta + 1e-5, 3) - expected(eta - 1e-5, 3)) / 2e-5, rel=1e-5, abs=1e-6)
    assert dalpha == pytest.approx((expected(eta, 3 + 1e-5) - expected(eta, 3 - 1e-5)) / 2e-5, abs=1e-6)
