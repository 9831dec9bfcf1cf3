"""`weights` and `noise_by` in a regression."""

import numpy as np
import pandas as pd
import pytest
from samples import REGRESSION_THETA, regression_design, sites, with_uneven_noise
from scipy import stats
from scipy.spatial.distance import cdist
from twins import log_density, regression_twin

import spatialcausal as sc
from spatialcausal import regression

pytestmark = pytest.mark.filterwarnings("ignore:Do not trust this fit yet.*draws")  # exact figures need few

BOTH = {"weights": "size", "noise_by": "meter"}
LEVELS = {"sigma_noise[old]": 1.5, "sigma_noise[new]": 0.6}
COEFFICIENTS = {"intercept": 9.6, "effect": 1.0, "beta": np.array([0.2])}
TABLE, W = sites()
TABLE = with_uneven_noise(TABLE)
Y = TABLE["price"].to_numpy()
X = np.column_stack([np.ones(len(Y)), TABLE["z"], TABLE["rooms"]])
VARIANCES = np.where(TABLE["meter"] == "old", 1.5, 0.6) ** 2 / TABLE["size"].to_numpy()


def build(name, table=TABLE, **options):
    return getattr(regression, name)("price ~ rooms", regression_design(table, W), **options)


def noise_check(idata):
    return next(check for check in regression.checks(idata) if check.name == "Even noise")


@pytest.fixture(scope="module", params=REGRESSION_THETA)
def case(request):
    """A model's name, its fit at fixed hyperparameters, its twin, those values, and the dense covariance."""
    name = request.param
    theta = {key: value for key, value in REGRESSION_THETA[name].items() if key != "sigma_noise"} | LEVELS
    twin = regression_twin(name, TABLE, W, weights=TABLE["size"].to_numpy(), noise_by=TABLE["meter"].to_numpy())
    _, covariance = twin.moments(theta | COEFFICIENTS)
    if name == "gp":  # PyMC's kernel adds 1e-6 to a distance of 0
        points = TABLE[["x", "y"]].to_numpy()
        covariance = 0.5**2 * np.exp(-cdist(points, points) / 400) + np.diag(VARIANCES)
    return name, sc.fit(build(name, priors=theta, **BOTH), draws=250, seed=1), twin, theta, covariance


def projection(covariance):
    """The precision of y once the coefficients are integrated out."""
    precision = np.linalg.inv(covariance)
    return precision - precision @ X @ np.linalg.solve(X.T @ precision @ X, X.T @ precision)


def test_each_model_has_the_density_of_its_twin(case):
    name, _, twin, theta, _ = case
    values = theta | COEFFICIENTS
    assert log_density(build(name, **BOTH), values) == pytest.approx(twin.log_density(values), abs=0.01)


def test_the_effect_and_its_weights_are_generalised_least_squares(case):
    _, idata, _, _, covariance = case
    solved = np.linalg.solve(covariance, X)
    inverse = np.linalg.inv(X.T @ solved)
    weights = solved @ inverse[1]
    row = regression.summary(idata).loc["effect"]
    assert (row["mean"], row["sd"]) == pytest.approx((weights @ Y, np.sqrt(inverse[1, 1])))
    assert regression.unit_weights(idata)["weight"].to_numpy() == pytest.approx(weights, abs=1e-7)
    assert regression.balance(idata).loc["rooms", "difference_after"] == 0

    p = projection(covariance)
    expected = stats.norm.logpdf(p @ Y / p.diagonal(), 0, p.diagonal() ** -0.5)
    assert regression.with_log_likelihood(idata).log_likelihood["y"].values[0, 0] == pytest.approx(expected, abs=1e-5)


def test_the_spatial_effect_is_drawn_from_its_dense_posterior(case):
    name, idata, _, _, covariance = case
    if name == "independent":
        with pytest.raises(sc.InputError, match="needs a spatial regression"):
            regression.spatial_effect(idata)
        return
    signal, p = covariance - np.diag(VARIANCES), projection(covariance)
    draws = regression.spatial_effect(idata, draws=250).values.reshape(-1, len(Y))
    scores = (draws - signal @ p @ Y) / np.sqrt(np.diag(signal - signal @ p @ signal))
    assert np.abs(scores.mean(axis=0)).max() < 0.13 and np.abs(scores.std(axis=0) - 1).max() < 0.1


def test_no_confounder_passes_the_bound_on_bias(case):
    """For each trade-off with smoothness, the confounder that biases most is (I + tS)⁻¹l, with l the weights."""
    name, idata, _, _, covariance = case
    weights = regression.unit_weights(idata)["weight"].to_numpy()
    if name == "independent":
        worst = regression.bias(idata, weights / weights.std()).mean()
        assert regression.bias_bound(idata)["bound"].to_numpy() == pytest.approx(float(worst))
        return
    signal = covariance - np.diag(VARIANCES)
    top = np.linalg.eigvalsh(signal)[-1]
    shares = []
    for t in np.array([-0.99, -0.9, -0.5, 0, 1, 10, 1000]) / top:
        bias = regression.bias(idata, np.linalg.solve(np.eye(len(Y)) + t * signal, weights))
        shares.append(abs(float(bias.mean())) / bias.attrs["bound"])
    assert 0.2 < max(shares) <= 1


def test_independent_is_weighted_least_squares():
    root = np.sqrt(TABLE["size"].to_numpy())
    coefficients, (squares,), _, _ = np.linalg.lstsq(root[:, None] * X, root * Y)
    variance = squares / (len(Y) - 3)
    standard_error = np.sqrt(variance * np.linalg.inv(X.T * root**2 @ X)[1, 1])
    summary = regression.summary(sc.best_fit(build("independent", weights="size"), draws=10))
    assert summary.loc[["effect", "beta[rooms]"], "mean"].to_numpy() == pytest.approx(coefficients[1:])
    assert summary.loc["sigma_noise", "mean"] == pytest.approx(np.sqrt(variance), rel=1e-4)
    assert summary.loc["effect", "sd"] == pytest.approx(standard_error, rel=1e-4)


@pytest.mark.slow
def test_noisier_treated_units_get_the_right_sd():
    """The difference between means of 40 units with sd 3 and 360 with sd 1 has sd 0.48."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1000, (400, 2)), columns=["x", "y"]).assign(t=(np.arange(400) < 40) * 1)
    table["out"] = np.append(3 * stats.zscore(rng.normal(size=40), ddof=1), stats.zscore(rng.normal(size=360), ddof=1))
    design = regression.Design(table, "t", crs="planar")
    even, uneven = (sc.fit(regression.gp("out ~ 1", design, **options), seed=1) for options in ({}, {"noise_by": "t"}))
    assert regression.summary(even).loc["effect", "sd"] < 0.25
    assert regression.summary(uneven).loc["effect", "sd"] == pytest.approx(np.sqrt(9 / 40 + 1 / 360), rel=0.05)
    assert uneven.posterior.attrs["effects_error"] < 0.01  # with no surface to find, polynomials alone fall short
    found = noise_check(even)
    assert found.verdict == "warn" and 'noise_by="t"' in found.sentence and "--weights" in found.sentence
    assert noise_check(uneven).verdict == "pass"


def test_weights_cure_the_noise_that_they_describe():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": (np.arange(400) < 60) * 1})
    table["size"] = rng.integers(1, 5, 400) * np.where(table["t"], 1, 10)
    design = regression.Design(table.assign(out=rng.normal(0, table["size"] ** -0.5)), "t")
    fits = [sc.best_fit(regression.independent("out ~ 1", design, weights=each), draws=10) for each in (None, "size")]
    assert [noise_check(each).verdict for each in fits] == ["warn", "pass"]


@pytest.mark.parametrize(("name", "options"), [("icar", {}), ("gp", {"solver": "vecchia"})])
def test_the_scale_of_the_weights_changes_no_density_and_no_bound(name, options):
    """The density of log σ is the same at √c times σ, under the default priors too."""
    found = []
    for factor in (1, 1e-9, 1e9):
        model = build(name, TABLE.assign(size=factor * TABLE["size"]), weights="size", **options)
        sigma = np.sqrt(factor)
        density = log_density(model, REGRESSION_THETA[name] | COEFFICIENTS | {"sigma_noise": sigma}) + np.log(sigma)
        idata = sc.best_fit(model, draws=10)
        bounds = regression.bias_bound(idata, morans_i=[0.1, 0.9])["bound"]
        found.append([density, *regression.summary(idata).loc["effect", ["mean", "sd"]], *bounds])
    assert np.ptp(found, axis=0).max() < 1e-3


def test_the_order_of_the_levels_changes_nothing():
    """Two levels are of one size, so reversing the rows makes the other one the first."""
    table = TABLE.assign(meter=np.repeat(["a", "b", "c"], [24, 14, 24]))
    renamed = table.assign(meter=table["meter"].map({"a": "z", "b": "y", "c": "x"}))[::-1]
    first, second = (
        regression.summary(sc.best_fit(build("random_effects", rows, noise_by="meter"), draws=10))["mean"]
        for rows in (table, renamed)
    )
    expected = first[["effect", "sigma_noise[a]", "sigma_noise[b]", "sigma_noise[c]"]].to_numpy()
    found = second[["effect", "sigma_noise[z]", "sigma_noise[y]", "sigma_noise[x]"]].to_numpy()
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_saved_fit_keeps_its_noise(case, tmp_path):
    _, idata, *_ = case
    sc.save(idata, tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(regression.bias_bound(loaded), regression.bias_bound(idata))
    pd.testing.assert_frame_equal(noise_check(loaded).table, noise_check(idata).table)
