"""Priors and values for coefficients, and predictions, against dense formulas at fixed hyperparameters."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import spatialcausal as sc
from spatialcausal import border, regression, simulate

THETA = {"lengthscale": 200.0, "sigma_spatial": 0.7, "sigma_noise": 0.4}
DATA = simulate.border_data(60, seed=1)
POINTS = DATA.get_coordinates().to_numpy()
Y = DATA["outcome"].to_numpy()
COLUMNS = np.column_stack([np.ones(60), DATA["treated"].astype(float)])
MODELS = ["gp", "one_gp"]

pytestmark = pytest.mark.filterwarnings("ignore::spatialcausal.errors.ConvergenceWarning")


def kernel(first, second):
    return 0.7**2 * np.exp(-cdist(first, second) / 200)


PRECISION = np.linalg.inv(kernel(POINTS, POINTS) + 0.4**2 * np.eye(60))
COVARIANCE = np.linalg.inv(COLUMNS.T @ PRECISION @ COLUMNS)
ESTIMATES = COVARIANCE @ COLUMNS.T @ PRECISION @ Y
ESTIMATE, SD = ESTIMATES[1], np.sqrt(COVARIANCE[1, 1])


def build(name, **priors):
    options = {"kernel": "matern12", "priors": THETA | priors}
    if name == "gp":
        return regression, regression.gp("outcome ~ 1", regression.Design(DATA, "treated"), **options)
    design = border.Design.from_treatment(DATA, "treated", border=simulate.BORDER)
    return border, border.one_gp("outcome ~ 1", design, **options)


@pytest.mark.parametrize("name", MODELS)
def test_a_normal_prior_gives_the_conjugate_answer(name):
    module, model = build(name, effect=pm.Normal.dist(-1, 0.3))
    row = module.summary(sc.fit(model, draws=100, seed=1)).loc["effect"]
    variance = 1 / (SD**-2 + 0.3**-2)
    mean = variance * (ESTIMATE / SD**2 - 1 / 0.3**2)
    assert [row["mean"], row["sd"]] == pytest.approx([mean, np.sqrt(variance)], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_student_prior_matches_quadrature(name):
    _, model = build(name, effect=pm.StudentT.dist(3, mu=0, sigma=0.2))
    draws = sc.fit(model, seed=1)["posterior"]["effect"].values
    grid = np.linspace(-3, 5, 4001)
    density = stats.t.pdf(grid, 3, 0, 0.2) * stats.norm.pdf(grid, ESTIMATE, SD)
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert [draws.mean(), draws.std()] == pytest.approx([mean, sd], abs=0.1 * sd)


def test_holding_the_effect_moves_the_jump_but_not_its_test():
    _, model = build("one_gp")
    idata = sc.fit(pm.do(model, {"effect": 5.0}), draws=100, seed=1)
    assert border.late(idata).values == pytest.approx(5, abs=1e-4)
    with pytest.warns(sc.InputWarning, match="from the data alone"):
        assert border.calibrated_test(idata)["estimate"] == pytest.approx(ESTIMATE)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_and_replicates_match_kriging(name):
    module, model = build(name)
    idata = sc.fit(model, seed=1)
    surface = kernel(POINTS, POINTS) @ PRECISION @ (Y - COLUMNS @ ESTIMATES)
    predicted = module.predict(idata, POINTS[:5]).mean(["chain", "draw"])
    assert predicted["control"].values == pytest.approx(ESTIMATES[0] + surface[:5], abs=0.03)
    assert predicted["effect"].values == pytest.approx(ESTIMATE, abs=0.03)
    replicates = module.with_posterior_predictive(idata)["posterior_predictive"]["y"]
    assert replicates.mean(["chain", "draw"]).values == pytest.approx(COLUMNS @ ESTIMATES + surface, abs=0.04)
    assert module.plot_prediction(idata).collections


@pytest.mark.filterwarnings("error::spatialcausal.InputWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_report_says_that_the_effect_is_held_and_does_not_warn(name, tmp_path):
    module, model = build(name)
    idata = sc.fit(pm.do(model, {"effect": 0.0}), draws=50, seed=1)
    words = sc.report.write(idata, tmp_path)
    assert "is held at 0, as you asked" in words.splitlines()[0]
    assert "from the data alone" in words and "the effect is held at 0." in words
    colour_bar = module.plot_prediction(idata, "effect").figure.axes[-1]
    assert colour_bar.get_ylabel().endswith(": 0 everywhere")


@pytest.mark.parametrize("name", MODELS)
def test_the_predictive_check_uses_a_held_effect(name):
    module, model = build(name)
    idata = sc.fit(pm.do(model, {"effect": 5.0}), draws=50, seed=1)
    row = module.summary(idata).iloc[0]
    assert [row["mean"], row["sd"]] == [5, 0]

    totals = PRECISION.sum(axis=0)
    without_intercept = PRECISION - np.outer(totals, totals) / totals.sum()
    residuals = without_intercept @ (Y - 5 * COLUMNS[:, 1]) / np.sqrt(without_intercept.diagonal())
    check = next(each for each in module.checks(idata) if each.name == "Predictive check")
    inside = [np.mean(np.abs(residuals) < stats.norm.ppf(0.5 + level / 2)) for level in check.table.index]
    assert list(check.table["share_of_outcomes_inside"]) == pytest.approx(inside)
