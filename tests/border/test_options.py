"""The constant-effect model, the options of both models, many regions and the best fit."""

import arviz as az
import geopandas as gpd
import numpy as np
import pymc as pm
import pytest
import shapely
from dense_reference import DenseBorder
from samples import FORMULA, JUMP, THETA, border_design, covariate_matrix, houses, lates
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from twins import GaussianTwin, border_arrays, log_density

import spatialcausal as sc
from models import one_gp, two_gp
from spatialcausal import border
from spatialcausal.inference.recipe import recipe_of

CASES = [
    ("one_gp", {}),
    ("one_gp", {"trend": True, "separate": True, "cluster": "block"}),
    ("two_gp", {"trend": True, "cluster": "block"}),
    ("two_gp", {"separate": True}),
    ("two_gp", {"separate": True, "cluster": "street"}),
]


def clustered():
    """Blocks straddle the border, streets do not, and some units share an address."""
    table = houses(70)
    table.loc[:7, ["x", "y", "north"]] = table.loc[8:15, ["x", "y", "north"]].to_numpy()
    return table.eval("block = x // 200\nstreet = 10 * north + block")


def theta_for(name, options):
    theta = THETA | ({"sigma_cluster": 0.25} if "cluster" in options else {})
    split = [key for key in theta if key != "sigma_beta"] if name == "two_gp" else ["sigma_noise"]
    for key in split * options.get("separate", False):
        value = theta.pop(key)
        theta |= {f"{key}_treated": 1.3 * value, f"{key}_control": value / 1.5}
    return theta


@pytest.mark.parametrize(("name", "options"), CASES, ids=str)
def test_each_option_has_its_textbook_density_and_posterior(name, options):
    table, theta, wide = clustered(), theta_for(name, options), 300.0
    y, points, treated = table["price"].to_numpy(), table[["x", "y"]].to_numpy(), table["north"].to_numpy()
    cluster = table[options["cluster"]].to_numpy() if "cluster" in options else None
    textbook = {"one_gp": one_gp.one_gp, "two_gp": two_gp.two_gp}[name]
    twin = GaussianTwin(textbook(*border_arrays(table), **options | {"cluster": cluster}), y)
    build = getattr(border, name)

    means = np.column_stack([treated, 1 - treated])
    values = theta | {"intercept": 5.2, "effect": 0.6, "beta": np.array([0.2, -0.1, 0.05, 0.3])}
    if options.get("trend"):
        slopes = points - points.mean(axis=0) if name == "one_gp" else two_gp.trend_columns(points, means)
        means = np.hstack([means, slopes / points.std(axis=0).max()])
        values["trend"] = np.linspace(-1e-3, 7e-4, slopes.shape[1])

    # With the hyperparameters fixed there is no table, so the density is exact whatever the coefficients.
    model = build(FORMULA, border_design(table), **options)
    fixed = build(FORMULA, border_design(table), priors=theta, **options)
    log_prior = sum(pm.logp(model[key], np.float64(value)).eval(mode="FAST_COMPILE") for key, value in theta.items())
    assert log_density(fixed, values) + log_prior == pytest.approx(twin.log_density(values), abs=1e-3)

    # Integrate the coefficients out too. A wide normal stands in for the flat priors.
    standardised = covariate_matrix(table)
    _, covariance = twin.moments(values)
    covariance = covariance + wide**2 * means @ means.T + theta["sigma_beta"] ** 2 * standardised @ standardised.T
    expected = stats.multivariate_normal.logpdf(y, cov=covariance) + means.shape[1] / 2 * np.log(2 * np.pi * wide**2)
    likelihood = recipe_of(model).likelihood
    tabulated, _ = likelihood(np.log([theta[key] for key in likelihood.model.names]))
    assert tabulated == pytest.approx(expected, abs=0.01)

    idata = border.with_log_likelihood(sc.fit(fixed, seed=1))
    places = border.cliff_summary(idata).get_coordinates().to_numpy()
    cross, prior = wide**2 * (2.0 * treated - 1), 2 * wide**2
    for sign, side, rows in ((1, "treated", treated == 1), (-1, "control", treated == 0)) * (name == "two_gp"):
        scale, sd = (theta.get(key) or theta[f"{key}_{side}"] for key in ("lengthscale", "sigma_spatial"))
        units, middle = ((x - points.mean(axis=0)) / points.std(axis=0).max() for x in (points, places.mean(axis=0)))
        trend = wide**2 * options.get("trend", 0)
        cross += sign * rows * (sd**2 * np.exp(-cdist(points, places) / scale).mean(axis=1) + trend * units @ middle)
        prior += sd**2 * np.exp(-cdist(places, places) / scale).mean() + trend * middle @ middle
    u, precision = np.linalg.solve(covariance, cross), np.linalg.inv(covariance)
    assert lates(idata)[0, :2] == pytest.approx([u @ y, np.sqrt(prior - u @ cross)], abs=2e-4)
    loo = stats.norm.logpdf(precision @ y / precision.diagonal(), 0, precision.diagonal() ** -0.5)
    assert idata["log_likelihood"]["y"][0, 0].values == pytest.approx(loo, abs=1e-3)
    analytic, simulated = (
        border.calibrated_test(idata, "uniform", method=m)["null_sd"] for m in ("paper", "bootstrap")
    )
    assert simulated == pytest.approx(analytic, rel=0.025)


@pytest.mark.parametrize("options", [{"separate": True}, {"cluster": "street", "trend": True}], ids=str)
@pytest.mark.slow
def test_the_options_converge_and_find_what_they_are_for(options, tmp_path):
    table, rng = houses(160).eval("street = 10 * north + x // 100"), np.random.default_rng(0)
    table["price"] += (
        rng.normal(0, 1, 160) * table["north"]
        if "separate" in options
        else rng.normal(0, 1, 20)[table["street"].astype(int)]
    )
    idata = sc.fit(border.two_gp(FORMULA, border_design(table), **options), seed=1)
    summary = border.summary(idata)
    assert [check.verdict for check in border.checks(idata)[:2]] == ["pass", "pass"]
    row = summary.loc["sigma_noise_treated" if "separate" in options else "sigma_cluster"]
    assert row["lower"] < 1 < row["upper"] and row["lower"] > 0.4
    assert "jumps by" in sc.report.write(idata, tmp_path, thorough=True)


def test_clusters_cannot_straddle_sides_with_separate_hyperparameters():
    with pytest.raises(sc.InputError, match="both sides: 0, 1"):
        border.two_gp(FORMULA, border_design(clustered()), separate=True, cluster="block")


def test_the_best_fit_maximises_the_dense_likelihood(border_fit):
    table = houses()

    def cost(log_theta):
        dense = DenseBorder(
            table, covariate_matrix(table), dict(zip(THETA, np.exp(log_theta), strict=True)), intercept_sd=100
        )
        return np.linalg.slogdet(dense.covariance)[1] + dense.y @ np.linalg.solve(dense.covariance, dense.y)

    found = border.summary(sc.best_fit(border_fit[0], seed=1))
    best = optimize.minimize(cost, np.log(list(THETA.values())), method="Nelder-Mead")
    assert cost(np.log(found.loc[list(THETA), "mean"].to_numpy())) == pytest.approx(best.fun, abs=0.01)
    assert found.loc["late_inverse_variance", "lower"] < JUMP < found.loc["late_inverse_variance", "upper"]


def test_arviz_chooses_the_kernel_that_made_the_data():
    table = houses(150).eval("price = north + sin(x / 150) + cos(y / 200) + 0.02 * sin(1000 * x)")
    fits = {
        kernel: border.with_log_likelihood(
            sc.fit(border.one_gp("price ~ 1", border_design(table), kernel=kernel), seed=1)
        )
        for kernel in ("matern12", "matern52")
    }
    assert az.compare(fits).index[0] == "matern52"


def test_many_regions_match_the_dense_model(tmp_path):
    table = houses(200)
    boxes = {"a": (0, 0, 500, 500), "b": (500, 0, 1000, 500), "c": (0, 500, 500, 1000), "d": (500, 500, 1000, 1000)}
    shapes = gpd.GeoDataFrame({"name": list(boxes)}, geometry=[shapely.box(*box) for box in boxes.values()])
    idata = sc.fit(border.many_regions(FORMULA, border.Regions(table, shapes, column="name"), priors=THETA), seed=1)
    found = border.pairs(idata)
    assert list(found.index) == ["a minus b", "a minus c", "b minus d", "c minus d"]

    dense = DenseBorder(table, covariate_matrix(table), THETA, intercept_sd=300)
    region, shared = (table["x"] // 500 + 2 * (table["y"] // 500)).to_numpy(), dense.k(dense.points, dense.points)
    rest = dense.null_covariance - shared
    dense.covariance, dense.sign = rest + shared * np.equal.outer(region, region), 1.0 * (region == 1) - (region == 3)
    dense.null_covariance = rest + shared * np.equal.outer(*[np.where(region == 3, 1, region)] * 2)
    places = np.column_stack([np.arange(502.5, 1000, 5), np.full(100, 500)])
    own = np.isin(region, [1, 3])  # the weights come from the pair alone
    pair = DenseBorder(
        table[own].assign(north=1 * (region[own] == 1)), covariate_matrix(table)[own], THETA, intercept_sd=300
    )
    covariance = pair.cliff(places)[1]
    weights = np.linalg.solve(covariance + 1e-6 * covariance.diagonal().mean() * np.eye(100), np.ones(100))
    mean, sd, null_sd, _ = dense.late(places, weights / weights.sum())
    p = 2 * stats.norm.sf(abs(mean) / np.array([null_sd, dense.robust_sd(places, weights / weights.sum())]))
    row = found.loc["b minus d"]
    assert row[["mean", "sd", "p_value_paper", "p_value"]].to_numpy(float) == pytest.approx([mean, sd, *p], rel=2e-3)
    ordered = found.sort_values("p_value")
    assert ordered["p_holm"].to_numpy() == pytest.approx(
        np.minimum(np.maximum.accumulate(ordered["p_value"].to_numpy() * [4, 3, 2, 1]), 1)
    )
    assert "of 4 borders" in sc.report.write(idata, tmp_path)
    assert border.pairs(sc.load(tmp_path / "posterior.nc"))["mean"].equals(found["mean"])
    with pytest.raises(sc.InputError, match=r"border\.pairs"):
        border.late(idata)
