"""The twins for binary and count outcomes, and the reading of their draws, against formulas written out in SciPy."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist
from twins import log_density

from analyses.outcome_designs import Study
from analyses.outcome_estimands import border_estimands
from models import border_outcomes, regression_outcomes
from models.regression import icar_structure

RNG = np.random.default_rng(1)
SITES = np.column_stack([np.arange(8.0), RNG.uniform(0, 5, 8)])  # sorted, as the twins keep them
SITE = np.array([5, 0, 1, 7, 2, 3, 3, 4, 6, 0, 7, 5])
POINTS, TREATED = SITES[SITE], (SITE >= 4).astype(int)
X, Y, SIZE = RNG.normal(2, 3, (12, 1)), RNG.integers(2, size=12), RNG.integers(2, 9, 12)
NUMBER = np.array([False])
SCALES = {"sigma_spatial": 0.8, "sigma_noise": 0.3, "sigma_cluster": 0.6, "sigma_beta": 0.4, "overdispersion": 0.7}
LENGTHSCALE = 2.0


def lengthscale_prior(binary):
    median = pdist(SITES).max() / 8
    if not binary:
        return stats.lognorm(1.3, scale=median)
    spacing = KDTree(POINTS).query(POINTS, k=2)[0][:, 1].mean()
    longest = median * np.exp(2.6)
    log_sd = max(np.log(longest / (2 * spacing)) / 4.5, 0.5)
    return stats.lognorm(log_sd, scale=longest * np.exp(-2 * log_sd))


def values_for(model, binary=False):
    """A value for each variable, and their log prior density."""
    rng, values, log_prior = np.random.default_rng(2), {}, 0.0
    for variable in model.free_RVs:
        name = variable.name
        if name == "sigma_spatial" and binary:
            values[name] = SCALES[name]
            log_prior += stats.rayleigh.logpdf(SCALES[name], scale=0.8 / stats.rayleigh.median())
        elif name in SCALES:
            values[name] = SCALES[name]
            log_prior += stats.lognorm.logpdf(SCALES[name], 1, scale=0.5)
        elif name == "lengthscale":
            values[name] = LENGTHSCALE
            log_prior += lengthscale_prior(binary).logpdf(LENGTHSCALE)
        else:
            values[name] = rng.normal(0, 0.5, variable.type.shape)
            log_prior += stats.norm.logpdf(values[name]).sum() if name.endswith("_standard") else 0
    return values, log_prior


def surface(sites, standard):
    return 0.8 * np.linalg.cholesky(np.exp(-cdist(sites, sites) / LENGTHSCALE)) @ standard


def about(level, effects):
    return level + effects - effects.mean()


def log_likelihood(family, size, mean, values):
    eta = mean + 0.3 * values.get("unit_standard", 0)
    size = 1 if size is None else size
    if family == "binomial":
        return stats.binom.logpmf(Y, size, special.expit(eta)).sum()
    mu = size * np.exp(eta)
    if family == "poisson":
        return stats.poisson.logpmf(Y, mu).sum()
    variance = mu + (0.7 * mu) ** 2
    return stats.nbinom.logpmf(Y, mu**2 / (variance - mu), mu / variance).sum()


def two_surfaces(values):
    treated, control = (
        surface(SITES[4:], values["f_treated_standard"]),
        surface(SITES[:4], values["f_control_standard"]),
    )
    return np.concatenate([control, treated])[SITE]


@pytest.mark.parametrize(
    ("family", "size", "own"),
    [
        ("binomial", None, set()),
        ("binomial", SIZE, {"sigma_noise"}),
        ("poisson", SIZE, {"sigma_noise"}),
        ("negative_binomial", SIZE, {"overdispersion"}),
    ],
)
def test_two_surfaces_have_each_family_s_density(family, size, own):
    cluster = np.arange(12) % 3
    model = border_outcomes.two_gp(Y, POINTS, TREATED, X, NUMBER, family=family, size=size, cluster=cluster)
    values, log_prior = values_for(model, binary=size is None)
    assert {"sigma_noise", "overdispersion"} & set(values) == own
    mean = 0.4 * stats.zscore(X) @ values["beta_standard"] + 0.6 * values["cluster_standard"][cluster]
    for side, rows in (("treated", TREATED == 1), ("control", TREATED == 0)):
        mean[rows] += about(values[f"m_{side}_level"], two_surfaces(values)[rows])
    assert log_density(model, values) == pytest.approx(log_prior + log_likelihood(family, size, mean, values))


def test_one_surface_with_a_trend_and_centred_unit_effects_has_its_density():
    options = {"family": "poisson", "trend": True, "centred": True}
    model = border_outcomes.one_gp(Y, POINTS, TREATED, X[:, :0], NUMBER[:0], **options)
    values, log_prior = values_for(model)
    spatial = surface(SITES, values["f_standard"])[SITE] + stats.zscore(POINTS) @ values["trend"]
    mean = about(values["intercept_level"], spatial + values["effect"] * TREATED)
    log_prior += stats.norm.logpdf(values["eta"], mean, 0.3).sum()
    assert log_density(model, values) == pytest.approx(log_prior + log_likelihood("poisson", 1, values["eta"], {}))


def test_the_plain_border_model_has_its_density():
    model = border_outcomes.plain_model(Y, POINTS, TREATED, X, NUMBER)
    values, log_prior = values_for(model, binary=True)
    log_prior += stats.norm.logpdf(values["beta"], 0, 0.4 / X.std()).sum()
    m = np.where(TREATED, values["m_treated"], values["m_control"])
    mean = m + two_surfaces(values) + (X - X.mean()) @ values["beta"]
    assert log_density(model, values) == pytest.approx(log_prior + log_likelihood("binomial", 1, mean, {}))


@pytest.mark.parametrize("name", ["plain_model", "independent", "random_effects", "icar", "gp"])
def test_each_regression_has_its_density(name):
    w = np.eye(12, k=1) + np.eye(12, k=-1)
    root = regression_outcomes.square_root(icar_structure(w))
    assert np.allclose(root @ root.T, icar_structure(w))
    place, spatial_effect = {
        "plain_model": ([icar_structure(w), SIZE], lambda standard: 0.8 * root @ standard),
        "independent": ([], lambda standard: 0),
        "random_effects": ([SITE], lambda standard: 0.8 * standard[SITE]),
        "icar": ([w], lambda standard: 0.8 * root @ standard),
        "gp": ([POINTS], lambda standard: surface(SITES, standard)[SITE]),
    }[name]
    options = {} if name == "plain_model" else {"family": "poisson", "size": SIZE}
    model = getattr(regression_outcomes, name)(Y, TREATED, X, *place, **options)
    values, log_prior = values_for(model)
    terms = (X - X.mean()) @ values["beta"] + values["effect"] * TREATED + spatial_effect(values.get("u_standard"))
    mean = values["intercept"] + terms if name == "plain_model" else about(values["intercept_level"], terms)
    assert log_density(model, values) == pytest.approx(log_prior + log_likelihood("poisson", SIZE, mean, values))


def test_prior_draws_of_the_surfaces_give_the_cliff_s_prior():
    study, count = Study("prior", "two_gp", "poisson", 30, 20, 0), 4000
    rng = np.random.default_rng(3)
    given = {"lengthscale": 400, "sigma_spatial": 0.5, "sigma_noise": 0.6, "m_treated": 1, "m_control": 0}
    draws = xr.Dataset({name: (("chain", "draw"), np.full((1, count), value)) for name, value in given.items()})
    for side, label in (("treated", 1), ("control", 0)):
        sites = np.unique(study.points[study.treated == label], axis=0)
        f = rng.multivariate_normal(np.zeros(len(sites)), 0.25 * np.exp(-cdist(sites, sites) / 400), (1, count))
        draws[f"f_{side}"] = ("chain", "draw", side), f

    places, w = np.array([[300.0, 500], [700, 500]]), np.array([0.5, 0.5])
    estimands = border_estimands(study, draws, places, {"inverse_variance": w})
    means, variances = estimands["late_inverse_variance"]
    assert means.mean() == pytest.approx(1, abs=0.03)
    assert means.var() + variances.mean() == pytest.approx(0.25 * (1 + np.exp(-1)), rel=0.05)
    assert estimands["difference"][0].mean() == pytest.approx((np.e - 1) * np.exp((0.25 + 0.36) / 2), rel=0.04)
