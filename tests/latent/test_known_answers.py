"""Whole fits of binary outcomes and counts, where the posterior is known in closed form or by symmetry.

With no surface and a flat prior on the link scale, a group's risk is Beta(events, others), and its rate is
Gamma(events, expected).
"""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pymc as pm
import pytest
import shapely
from samples import border_design, houses
from scipy import special, stats

import spatialcausal as sc
from spatialcausal import border, regression

NO_SURFACE = {"lengthscale": 300.0, "sigma_spatial": 1e-4}
SURFACE = {"lengthscale": 300.0, "sigma_spatial": 0.6}
OPTIONS = {
    "sold": {"family": "binomial"},
    "won": {"family": "binomial", "trials": "tries"},
    "cases": {"family": "poisson", "expected": "due"},
}


def table(n=300, seed=0):
    units = houses(n, seed)
    rng = np.random.default_rng(seed)
    eta = -0.8 + 0.7 * units["north"] + 0.2 * (units["rooms"] - 3)
    units["tries"] = rng.integers(1, 6, n)
    units["due"] = rng.uniform(0.5, 3, n)
    units["sold"] = rng.binomial(1, special.expit(eta))
    units["won"] = rng.binomial(units["tries"], special.expit(eta))
    units["cases"] = rng.poisson(units["due"] * np.exp(eta))
    return units


def group_posterior(group, outcome):
    events = group[outcome].sum()
    if outcome == "cases":
        return stats.gamma(events, scale=1 / group["due"].sum())
    return stats.beta(events, (len(group) if outcome == "sold" else group["tries"].sum()) - events)


def assert_two_groups(summary, rows, first, second, outcome):
    """`rows` name the effect on the link scale, the difference and the ratio."""
    rng = np.random.default_rng(0)
    treated, control = (group_posterior(group, outcome).rvs(200_000, rng) for group in (first, second))
    link = np.log if outcome == "cases" else special.logit
    for row, draws in zip(rows, [link(treated) - link(control), treated - control, treated / control], strict=True):
        assert summary.loc[row, "mean"] == pytest.approx(draws.mean(), abs=0.06 * draws.std()), row
        assert summary.loc[row, "sd"] == pytest.approx(draws.std(), rel=0.05), row


def no_noise(outcome):
    return {} if outcome == "sold" else {"sigma_noise": 1e-4}


def fit_border(units, formula, priors, build=border.two_gp, **options):
    return sc.fit(build(formula, border_design(units), priors=priors, sentinels=12, **options), seed=1)


def fit_regression(units, formula, priors=None, **options):
    return sc.fit(regression.independent(formula, regression.Design(units, "north"), priors=priors, **options), seed=1)


@pytest.mark.parametrize("outcome", OPTIONS)
def test_two_arms_of_a_regression(outcome):
    units = table()
    summary = regression.summary(fit_regression(units, f"{outcome} ~ 1", no_noise(outcome), **OPTIONS[outcome]))
    arms = units[units["north"] == 1], units[units["north"] == 0]
    assert_two_groups(summary, ["effect", "difference", "ratio"], *arms, outcome)


@pytest.mark.parametrize("outcome", OPTIONS)
@pytest.mark.parametrize("build", [border.two_gp, border.one_gp])
def test_two_sides_of_a_border(outcome, build):
    units = table()
    idata = fit_border(units, f"{outcome} ~ 1", NO_SURFACE | no_noise(outcome), build, **OPTIONS[outcome])
    sides = units[units["north"] == 1], units[units["north"] == 0]
    assert_two_groups(border.summary(idata), ["late_uniform", "difference", "ratio"], *sides, outcome)


def test_each_border_of_many_regions():
    units = table(450)
    edges = [0, 333, 667, 1000]
    strips = [shapely.box(0, low, 1000, high) for low, high in pairwise(edges)]
    design = border.Regions(units, gpd.GeoDataFrame({"name": list("abc")}, geometry=strips), column="name")
    model = border.many_regions("sold ~ 1", design, family="binomial", priors=NO_SURFACE, sentinels=8)
    summary = border.summary(sc.fit(model, seed=1))
    groups = dict(zip("abc", (group for _, group in units.groupby(np.digitize(units["y"], edges))), strict=True))
    for first, second in ("ab", "bc"):
        rows = [f"{name}[{first} minus {second}]" for name in ("late", "difference", "ratio")]
        assert_two_groups(summary, rows, groups[first], groups[second], "sold")


@pytest.mark.parametrize("formula", ["sold ~ rooms", "sold ~ rooms + north:rooms"])
def test_a_logistic_regression_s_contrasts_are_the_g_formula_under_importance_sampling(formula):
    units = table()
    summary = regression.summary(fit_regression(units, formula, family="binomial"))

    def design(z):
        columns = [np.ones(len(units)), z, units["rooms"] - 3, z * (units["rooms"] - 3)]
        return np.column_stack(columns if ":" in formula else columns[:3])

    factual = design(units["north"])
    mode = np.zeros(factual.shape[1])
    for _ in range(10):
        risk = special.expit(factual @ mode)
        information = factual.T * (risk * (1 - risk)) @ factual
        mode += np.linalg.solve(information, factual.T @ (units["sold"] - risk))
    proposal = stats.multivariate_t(mode, np.linalg.inv(information), df=8, seed=0)
    b = proposal.rvs(20_000)
    risks = special.expit(b @ factual.T)
    shares = special.softmax(stats.bernoulli.logpmf(units["sold"], risks).sum(axis=1) - proposal.logpdf(b))
    treated = units["north"].to_numpy() == 1
    with_it = risks[:, treated].mean(axis=1)
    without = special.expit(b @ design(0 * units["north"])[treated].T).mean(axis=1)
    for row, draws in (("difference", with_it - without), ("ratio", with_it / without)):
        sd = np.sqrt(shares @ (draws - shares @ draws) ** 2)
        assert summary.loc[row, "mean"] == pytest.approx(shares @ draws, abs=0.07 * sd)
        assert summary.loc[row, "sd"] == pytest.approx(sd, rel=0.05)


def test_a_border_s_risks_average_over_the_near_units_and_their_own_effects():
    units = table()
    priors = NO_SURFACE | {"sigma_noise": 0.9, "sigma_beta": 1.0}
    idata = fit_border(units, "won ~ rooms", priors, **OPTIONS["won"])
    distance = shapely.distance(shapely.points(units[["x", "y"]]), border_design(units).border.union_all())
    near = distance <= units.assign(d=distance).groupby("north")["d"].transform("quantile", 1 / 3)
    rooms = (units["rooms"] - units["rooms"].mean())[near].to_numpy()
    own_effects = 0.9 * special.ndtri((np.arange(200) + 0.5) / 200)
    first = idata.posterior.isel(chain=0, draw=0)
    eta = float(first["intercept"]) + first["beta"].item() * rooms[:, None] + own_effects
    treated, control = (special.expit(eta + half * float(first["effect"])).mean() for half in (0.5, -0.5))
    assert float(first["difference"]) == pytest.approx(treated - control, abs=1e-3)
    assert float(first["ratio"]) == pytest.approx(treated / control, rel=3e-3)


def test_the_skewness_that_a_fit_notes_is_that_of_a_log_gamma():
    units = table(200).assign(cases=0, due=1.0)
    units.loc[units.index[units["north"] == 1][:2], "cases"] = 1
    units.loc[units["north"] == 0, "cases"] = 3
    with pytest.warns(sc.ConvergenceWarning, match="so few events"):
        idata = fit_regression(units, "cases ~ 1", {"sigma_noise": 1e-4}, family="poisson")
    skewness = special.polygamma(2, 2) / special.polygamma(1, 2) ** 1.5
    assert idata.posterior.attrs["skewness_error"] == pytest.approx(abs(skewness) * (1.96**2 - 1) / 6, rel=0.25)


def test_swapping_the_outcome_s_labels_negates_the_jump_and_the_difference():
    units = table(150)
    one, other = (
        border.summary(fit_border(each, "sold ~ 1", SURFACE, family="binomial"))
        for each in (units, units.assign(sold=1 - units["sold"]))
    )
    assert one.iloc[:6]["mean"].to_numpy() == pytest.approx(-other.iloc[:6]["mean"].to_numpy(), abs=1e-3)
    assert one.iloc[:6]["p_value"].to_numpy() == pytest.approx(other.iloc[:6]["p_value"].to_numpy(), abs=1e-3)
    assert one.loc["difference", "mean"] == pytest.approx(-other.loc["difference", "mean"], abs=0.01)


def test_the_units_of_the_expected_counts_scale_only_the_difference():
    units = table(150)
    priors = SURFACE | {"sigma_noise": 0.3}
    one, other = (
        border.summary(fit_border(each, "cases ~ 1", priors, **OPTIONS["cases"]))["mean"]
        for each in (units, units.assign(due=1e5 * units["due"]))
    )
    other["difference"] *= 1e5
    assert other.to_numpy() == pytest.approx(one.to_numpy(), rel=1e-3)


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_trials_at_one_place_are_single_trials_that_share_it(solver):
    units = table(150)
    people = units.loc[units.index.repeat(units["tries"])]
    people = people.assign(won=1 * (people.groupby(level=0).cumcount() < people["won"])).reset_index(drop=True)
    grouped = fit_border(units, "won ~ 1", SURFACE | {"sigma_noise": 1e-4}, **OPTIONS["won"])
    single = fit_border(people, "won ~ 1", SURFACE, family="binomial", solver=solver)
    first, second = (border.summary(each).loc["late_uniform", ["mean", "sd"]].to_numpy() for each in (grouped, single))
    assert second == pytest.approx(first, abs=0.02 * first[1])


@pytest.mark.parametrize("route", ["normal", "fixed", "do"])
def test_priors_on_the_effect_match_quadrature_even_far_from_the_data(route):
    units = table()
    design = regression.Design(units, "north")
    priors = {"normal": {"effect": pm.Normal.dist(4, 0.2)}, "fixed": {"effect": 4.0}, "do": None}[route]
    model = regression.independent("sold ~ 1", design, family="binomial", priors=priors)
    summary = regression.summary(sc.fit(pm.do(model, {"effect": 4.0}) if route == "do" else model, seed=1))

    intercept, effect = np.meshgrid(np.linspace(-5, 1, 400), np.linspace(1, 5, 300) if route == "normal" else 4.0)
    log_posterior = stats.norm.logpdf(effect, 4, 0.2)
    for z, arm in units.groupby("north"):
        log_posterior += stats.binom.logpmf(arm["sold"].sum(), len(arm), special.expit(intercept + z * effect))
    shares = special.softmax(log_posterior)
    assert summary.loc["intercept", "mean"] == pytest.approx(np.sum(shares * intercept), abs=0.01)
    assert summary.loc["effect", "mean"] == pytest.approx(np.sum(shares * effect), abs=0.01)
