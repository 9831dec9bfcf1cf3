import re

import numpy as np
import pytest
from samples import REGRESSION_THETA, houses, regression_design, sites
from scipy import optimize
from scipy.spatial.distance import cdist

import spatialcausal as sc
from spatialcausal import regression


def weighting(table=None, formula="price ~ rooms", **options):
    design = regression_design(sites()[0] if table is None else table, sites()[1])
    return regression.spatial_weighting(formula, design, **{"draws": 10, "seed": 1, "eigenvectors": {}, **options})


def test_the_weights_solve_the_poster_s_program():
    table = sites()[0]
    idata = weighting(eigenvectors={"gp": 3}, lengthscale=300, basis="squares", tolerance={"default": 0.05, "rooms": 0})
    vectors = np.linalg.eigh(np.exp(-cdist(table[["x", "y"]], table[["x", "y"]]) / 300))[1][:, -3:]
    columns = np.column_stack([table["rooms"], (table["rooms"] - table["rooms"].mean()) ** 2, vectors])
    treated, slack = table["z"] == 1, np.array([1e-9, 0.05, 0.05, 0.05, 0.05]) * columns.std(axis=0)
    target, count = columns[treated].mean(axis=0), np.sum(~treated)
    rules = [
        optimize.LinearConstraint(columns[~treated].T, target - slack, target + slack),
        optimize.LinearConstraint(np.ones(count), 1, 1),
    ]
    start, bounds = np.full(count, 1 / count), [(0, 1)] * count
    best = optimize.minimize(lambda w: w @ w, start, bounds=bounds, constraints=rules, options={"ftol": 1e-14}).x
    assert regression.unit_weights(idata)["arm_weight"][~treated].to_numpy() == pytest.approx(best, abs=1e-5)
    expected = table["price"][treated].mean() - best @ table["price"][~treated]
    assert regression.summary(idata).loc["point_estimate", "mean"] == pytest.approx(expected, abs=1e-4)


def test_the_bootstrap_has_the_spread_of_the_estimator():
    table = houses(400).assign(z=np.arange(400) % 3 == 0)
    table["price"] = 9 + table["z"] + table["rooms"] + np.random.default_rng(1).normal(0, 0.3, 400)
    design = regression.Design(table, "z", crs="planar")
    idata = regression.spatial_weighting("price ~ rooms", design, eigenvectors={}, tolerance=0, draws=100, seed=1)
    row = regression.summary(idata).loc["effect"]
    assert row["sd"] == pytest.approx(0.3 * np.sqrt(1 / 134 + 1 / 266), rel=0.15)
    assert row["lower"] < 1 < row["upper"]
    mean = table["price"][table["z"]].mean()
    assert regression.effect(idata, ratio=True).mean() == pytest.approx(mean / (mean - row["mean"]), abs=0.002)


def test_an_infeasible_problem_names_the_fault_and_a_tolerance_that_works():
    table = sites()[0].eval("size = rooms + 4 * z")
    with pytest.raises(sc.InputError, match=r"worst first: size\.") as error:
        weighting(table, "price ~ u + size", tolerance={"size": 0.01, "u": 9})
    least = float(re.search(r"is (\S+) sd", str(error.value))[1])
    idata = weighting(table, "price ~ u + size", tolerance=least)
    assert "tolerances had to widen" in regression.checks(idata)[0].sentence
    with pytest.raises(sc.InputError, match="No weighting"):
        weighting(table, "price ~ u + size", tolerance=0.98 * least)


@pytest.mark.parametrize(
    ("formula", "message"), [("price ~ I(rooms + 5 * z)", "No weighting"), ("price ~ z", "from z")]
)
def test_the_search_does_not_hide_a_hopeless_problem(formula, message):
    with pytest.raises(sc.InputError, match=message):
        weighting(formula=formula)


def test_an_outcome_called_y_is_not_a_coordinate():
    table = sites()[0][["rooms", "price", "z"]]
    renamed, estimates = table.rename(columns={"rooms": "x", "price": "y"}), []
    for data, formula in ((table, "price ~ rooms"), (renamed, "y ~ x")):
        idata = regression.spatial_weighting(formula, regression.Design(data, "z"), draws=10, seed=1)
        estimates.append(regression.summary(idata).loc["point_estimate", "mean"])
    assert estimates[0] == pytest.approx(estimates[1])
    with pytest.raises(sc.InputError, match="needs places"), pytest.warns(sc.InputWarning, match="'y' is the outcome"):
        regression.gp("y ~ x", regression.Design(renamed, "z"))


def test_a_logged_outcome_has_no_ratio():
    assert "ratio" not in regression.summary(weighting(formula="np.log(price) ~ rooms")).index


def test_tolerances_can_be_copied_or_searched_without_the_outcome(tmp_path):
    table, w = sites()
    fitted = sc.fit(regression.gp("price ~ rooms", regression_design(table, w), priors=REGRESSION_THETA["gp"]), seed=1)
    copied = regression.balance(weighting(eigenvectors={"gp": 2}, lengthscale=400, tolerance=fitted))
    vectors = np.linalg.eigh(np.exp(-cdist(table[["x", "y"]], table[["x", "y"]]) / 400))[1][:, [-1, -2]]
    achieved = np.abs(regression.unit_weights(fitted)["weight"] @ vectors) / vectors.std(axis=0)
    assert copied["tolerance"].to_numpy() == pytest.approx([0, *achieved])
    assert (copied["difference_after"].abs() <= copied["tolerance"] + 1e-6).all()
    several = {"eigenvectors": {"icar": 2, "random_effects": 2}}
    searched, other = weighting(**several), weighting(table.assign(price=table["u"]), **several)
    assert regression.unit_weights(searched)["weight"].equals(regression.unit_weights(other)["weight"])
    assert "effect on the treated" in sc.report.write(searched, tmp_path)
    assert regression.summary(sc.load(tmp_path / "posterior.nc")).equals(regression.summary(searched))
