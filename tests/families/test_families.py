"""Every registered family against SciPy. A new family adds its line to REFERENCE."""

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

import spatialcausal as sc
from spatialcausal.families import CENSORED, FAMILIES, MISSING, OBSERVED, Outcome, chosen_family
from spatialcausal.families.loops import kernel_at

REFERENCE = {
    "poisson": lambda eta, scale, size: stats.poisson(np.exp(eta)),
    "gaussian": lambda eta, scale, size: stats.norm(eta, scale),
    "binomial": lambda eta, scale, size: stats.binom(size.astype(int), special.expit(eta)),
    "negative_binomial": lambda eta, scale, size: stats.nbinom(scale, scale / (scale + np.exp(eta))),
}
ETA = np.array([-9.0, -3, 0, 2, 6])
SIZE = np.array([50.0, 7, 7, 50, 50])
Y = np.array([0.0, 1, 7, 12, 49])
SCALE = 3.0

every_family = pytest.mark.parametrize("name", FAMILIES)
count_families = pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if family.counts])


def log_density(name, y, eta, scale):
    distribution = REFERENCE[name](eta, scale, SIZE)
    return distribution.logpmf(y) if FAMILIES[name].counts else distribution.logpdf(y)


def assert_matches_with_derivatives(outcome, expected):
    logp, deta, dscale = outcome.log_likelihood(ETA, SCALE)
    h = 1e-4
    assert logp == pytest.approx(expected(ETA, SCALE))
    assert deta == pytest.approx((expected(ETA + h, SCALE) - expected(ETA - h, SCALE)) / (2 * h), rel=1e-5, abs=1e-6)
    assert dscale == pytest.approx((expected(ETA, SCALE + h) - expected(ETA, SCALE - h)) / (2 * h), rel=1e-6, abs=1e-6)


@every_family
def test_the_log_likelihood_and_its_derivatives(name):
    status = np.array([OBSERVED, MISSING, OBSERVED, OBSERVED, OBSERVED])
    outcome = Outcome(FAMILIES[name], np.where(status == MISSING, np.nan, Y), status, SIZE)
    assert_matches_with_derivatives(outcome, lambda *at: np.where(status == MISSING, 0, log_density(name, Y, *at)))


@count_families
@pytest.mark.parametrize(("lowest", "limit"), [(0, 1), (1, 2), (1, 10), (5, 10)])
def test_a_censored_count_has_the_probability_of_its_range(name, lowest, limit):
    outcome = Outcome(FAMILIES[name], np.full(5, np.nan), np.full(5, CENSORED), SIZE, limit, lowest)
    counts = np.arange(lowest, limit)[:, None]
    assert_matches_with_derivatives(outcome, lambda *at: special.logsumexp(log_density(name, counts, *at), axis=0))
    expected = special.softmax(log_density(name, counts, ETA, SCALE), axis=0).T
    assert outcome.censored_chances(ETA, SCALE)[1] == pytest.approx(expected)


@pytest.mark.parametrize(("mean", "lowest"), [(5000, 0), (np.exp(-40), 5)])
def test_a_censored_count_far_from_its_mean_has_a_finite_density_and_gradient(mean, lowest):
    outcome = Outcome(FAMILIES["poisson"], np.array([np.nan]), np.array([CENSORED]), np.array([mean]), 10, lowest)
    logp, slope, _ = outcome.log_likelihood(outcome.offset, 1)
    assert logp[0] == pytest.approx(special.logsumexp(stats.poisson.logpmf(np.arange(lowest, 10), mean)))
    assert slope[0] == pytest.approx(np.clip(mean, lowest, 9) - mean, abs=0.01)


@every_family
def test_moments_information_and_draws(name):
    family, eta, scale = FAMILIES[name], ETA.clip(-1, 2), np.array(SCALE)
    mean, variance = family.moments(eta, scale, SIZE)
    assert np.array([mean, variance]) == pytest.approx(np.array(REFERENCE[name](eta, SCALE, SIZE).stats()))
    slope = (family.moments(eta + 1e-6, scale, SIZE)[0] - mean) / 1e-6
    assert family.information(mean, scale, SIZE) == pytest.approx(slope**2 / variance, rel=1e-4)
    draws = family.simulate(np.tile(eta, (20_000, 1)), scale, SIZE, np.random.default_rng(0))
    assert (draws.mean(axis=0) - mean) / np.sqrt(variance) == pytest.approx(0, abs=0.03)
    assert draws.var(axis=0) == pytest.approx(variance, rel=0.06)


@njit
def rise(address):
    formula = kernel_at(address)
    return formula(7.0, 2.0, SCALE, 7.0)[0] - formula(7.0, 0.0, SCALE, 7.0)[0]


@every_family
def test_compiled_code_reaches_the_formulas_by_address(name):
    kernel, _ = FAMILIES[name].formulas.addresses()
    expected = log_density(name, Y, np.full(5, 2.0), SCALE)[2] - log_density(name, Y, np.zeros(5), SCALE)[2]
    assert rise(kernel) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("binomial", {"expected": "e"}, "poisson and negative_binomial families, not binomial"),
        ("poisson", {"trials": "n"}, "the binomial family, not poisson"),
        ("gaussian", {"censored_below": 5}, "applies to counts"),
        ("gamma", {}, "poisson"),
    ],
)
def test_a_family_takes_only_its_own_options(name, options, message):
    with pytest.raises(sc.InputError, match=message):
        chosen_family(name, **options)
