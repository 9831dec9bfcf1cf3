"""Priors on coefficients, and predictions, crossed with each model's options. The reference is dense algebra."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from samples import REGRESSION_THETA, THETA, border_design, houses, regression_design, sites
from scipy.spatial.distance import cdist
from twins import regression_twin

import spatialcausal as sc
from spatialcausal import border, regression, simulate

pytestmark = pytest.mark.filterwarnings("ignore::spatialcausal.ConvergenceWarning")

TABLE = houses(60).assign(block=lambda table: table.index % 7)
POINTS = TABLE[["x", "y"]].to_numpy()
NORTH = TABLE["north"].to_numpy()
ROOMS = (TABLE["rooms"] - TABLE["rooms"].mean()).to_numpy()
Y = TABLE["price"].to_numpy()
PLACES = np.array([[200.0, 800.0], [500.0, 560.0], [700.0, 300.0]])
PRIORS = {"intercept": pm.Normal.dist(5, 0.4), "effect": pm.Normal.dist(-1, 0.3), "beta[rooms]": 0.35}
SEPARATE = {"treated": (250.0, 0.7, 0.2), "control": (500.0, 0.4, 0.35)}


def generalised_least_squares(columns, covariance, y, normal_priors):
    """The coefficients' posterior mean and covariance. The first have these (mean, sd), and the rest are flat."""
    means, precisions = np.zeros((2, columns.shape[1]))
    for index, (mean, sd) in enumerate(normal_priors):
        means[index], precisions[index] = mean, sd**-2
    solved = np.linalg.solve(covariance, columns)
    spread = np.linalg.inv(columns.T @ solved + np.diag(precisions))
    return spread @ (solved.T @ y + precisions * means), spread


def assert_rows(summary, names, means, covariance, sds_allowed=1e-5):
    for name, mean, sd in zip(names, means, np.sqrt(covariance.diagonal()), strict=False):
        assert list(summary.loc[name, ["mean", "sd"]]) == pytest.approx([mean, sd], abs=sds_allowed * sd), name


class DenseSides:
    """`two_gp` under `PRIORS`. A side is 1 for the treated and 0 for the controls."""

    def __init__(self, options):
        self.trend = options.get("trend", False)
        own = list(SEPARATE.values())[::-1] if options.get("separate") else [(400.0, 0.5, 0.3)] * 2
        self.lengthscale, self.spatial, noise = np.transpose(own)
        self.covariance = self.kernel(POINTS, NORTH, POINTS, NORTH) + np.diag(noise[NORTH] ** 2)
        if "cluster" in options:
            self.covariance += 0.25**2 * np.equal.outer(*[TABLE["block"].to_numpy()] * 2)
        self.y = Y - 0.35 * ROOMS
        self.design = self.columns(POINTS, NORTH)
        self.means, self.spread = generalised_least_squares(self.design, self.covariance, self.y, [(5, 0.4), (-1, 0.3)])

    def kernel(self, first, sides, second, other_sides):
        correlation = np.exp(-cdist(first, second) / self.lengthscale[sides, None])
        return self.spatial[sides, None] ** 2 * correlation * np.equal.outer(sides, other_sides)

    def columns(self, places, sides):
        centred = places - POINTS.mean(axis=0)
        trends = [centred * sides[:, None], centred * (1 - sides[:, None])] if self.trend else []
        return np.column_stack([np.ones(len(places)), sides - 0.5, *trends])

    def predict(self, places, sides):
        """Universal kriging: the mean and covariance."""
        across = self.kernel(places, sides, POINTS, NORTH)
        kriging = np.linalg.solve(self.covariance, across.T).T
        loading = self.columns(places, sides) - kriging @ self.design
        covariance = self.kernel(places, sides, places, sides) - kriging @ across.T + loading @ self.spread @ loading.T
        return kriging @ self.y + loading @ self.means, covariance


@pytest.mark.parametrize(
    "options", [{}, {"trend": True}, {"separate": True}, {"cluster": "block"}, {"solver": "vecchia"}], ids=str
)
def test_two_gp(options):
    theta = THETA | ({"sigma_cluster": 0.25} if "cluster" in options else {})
    if "separate" in options:
        theta = {"sigma_beta": 0.4}
        for side, values in SEPARATE.items():
            theta |= {f"{name}_{side}": value for name, value in zip(THETA, values, strict=False)}
    model = border.two_gp("price ~ rooms", border_design(TABLE), sentinels=10, priors=theta | PRIORS, **options)
    idata = sc.fit(model, seed=1)
    dense = DenseSides(options)
    allowed = 0.1 if "solver" in options else 1e-5
    summary = border.summary(idata)
    assert_rows(summary, ["intercept", "effect"], dense.means, dense.spread, allowed)

    sentinels = border.cliff_summary(idata).get_coordinates().to_numpy()
    mean, covariance = dense.predict(np.vstack([sentinels] * 2), np.repeat([1, 0], 10))
    average = np.repeat([[0.1, -0.1]], 10, axis=1)
    assert_rows(summary, ["late_uniform"], average @ mean, average @ covariance @ average.T, allowed)

    mean, covariance = dense.predict(np.vstack([PLACES] * 2), np.repeat([1, 0], 3))
    treated, control = np.split(np.eye(6), 2)
    own_side = np.vstack([treated[:2], control[2:]])
    predicted = border.predict(idata, PLACES)
    for name, mix in {"treated": treated, "control": control, "effect": treated - control, "surface": own_side}.items():
        sds = np.sqrt(np.diagonal(mix @ covariance @ mix.T))
        draws = (predicted[name].values.reshape(-1, 3) - mix @ mean) / sds
        assert [*draws.mean(axis=0), *draws.std(axis=0)] == pytest.approx([0, 0, 0, 1, 1, 1], abs=0.07), name


def test_many_regions():
    design = border.Regions(TABLE, simulate.areas(3, seed=1).assign(name=list("abc")), column="name")
    priors = THETA | {"intercept[a]": pm.Normal.dist(5, 0.2), "beta": 0.35}
    idata = sc.fit(border.many_regions("price ~ rooms", design, sentinels=10, priors=priors), draws=50, seed=1)
    regions = pd.get_dummies(design.units["region"]).to_numpy(float)
    covariance = 0.5**2 * np.exp(-cdist(POINTS, POINTS) / 400) * (regions @ regions.T) + 0.3**2 * np.eye(len(Y))
    means, spread = generalised_least_squares(regions, covariance, Y - 0.35 * ROOMS, [(5, 0.2)])
    assert_rows(border.summary(idata), ["intercept[a]"], means, spread)
    with pytest.raises(sc.InputError, match="two_gp"):
        border.predict(idata, PLACES)


@pytest.mark.parametrize("name", REGRESSION_THETA)
def test_each_regression(name):
    table, w = sites()
    theta = REGRESSION_THETA[name]
    model = getattr(regression, name)("price ~ rooms", regression_design(table, w), priors=theta | PRIORS)
    _, covariance = regression_twin(name, table, w).moments(theta | {"intercept": 0.0, "effect": 0.0, "beta": [0.0]})
    columns = np.column_stack([np.ones(len(table)), table["z"]])
    y = table["price"] - 0.35 * (table["rooms"] - table["rooms"].mean())
    means, spread = generalised_least_squares(columns, covariance, y, [(5, 0.4), (-1, 0.3)])
    assert_rows(regression.summary(sc.fit(model, draws=50, seed=1)), ["intercept", "effect"], means, spread)


def test_a_normal_prior_in_place_of_the_ridge_is_sampled():
    priors = THETA | {"beta[rooms]": pm.Normal.dist(0.35, 0.03)}
    model = border.two_gp("price ~ rooms", border_design(TABLE), sentinels=10, priors=priors)
    dense = DenseSides({})
    columns = np.column_stack([ROOMS, dense.design])
    means, spread = generalised_least_squares(columns, dense.covariance, Y, [(0.35, 0.03)])
    assert_rows(border.summary(sc.fit(model, seed=1)), ["beta[rooms]"], means, spread, 0.1)
