import numpy as np
import pymc as pm
import pytest
from dense_reference import DenseBorder
from samples import FORMULA, JUMP, THETA, border_design, covariate_matrix, fixed_fit, houses, lates
from scipy import special, stats
from scipy.spatial.distance import cdist
from twins import GaussianTwin, border_arrays

import spatialcausal as sc
from models import two_gp
from spatialcausal import border


def test_the_posterior_matches_quadrature_of_the_dense_model(border_fit):
    (model, idata), table = border_fit, houses()
    axes = [np.arange(3, 10, 0.3), np.arange(-2, 1.5, 0.08), np.arange(-5, -0.3, 0.08), np.arange(-3, 1.5, 0.4)]
    columns = np.column_stack([table["north"], 1 - table["north"], covariate_matrix(table), table["price"]])
    spatial, noise, ridge = (np.exp(2 * axis) for axis in axes[1:])
    prior_precision = np.diag([0, 0, 1, 1, 1, 1, 0]) / ridge[:, None, None]
    log_density = np.zeros([len(axis) for axis in axes])
    for i, lengthscale in enumerate(np.exp(axes[0])):
        distances = cdist(table[["x", "y"]], table[["x", "y"]])
        values, vectors = np.linalg.eigh(np.exp(-distances / lengthscale) * (columns[:, :2] @ columns[:, :2].T))
        variances, rotated = spatial[:, None, None] * values + noise[:, None], vectors.T @ columns
        gram = np.einsum("sni,ij,ik->snjk", 1 / variances, rotated, rotated, optimize=True)
        pivots = np.linalg.cholesky(gram[:, :, None] + prior_precision).diagonal(axis1=-2, axis2=-1) ** 2
        log_density[i] -= (np.log(variances).sum(axis=-1)[..., None] + 4 * np.log(ridge)) / 2
        log_density[i] -= (np.log(pivots[..., :-1]).sum(axis=-1) + pivots[..., -1]) / 2
    grids = np.meshgrid(*axes, indexing="ij")
    for name, grid in zip(THETA, grids, strict=True):
        log_density += stats.norm.logpdf(grid, *(x.eval(mode="FAST_COMPILE") for x in model[name].owner.inputs[2:]))
    weights = special.softmax(log_density)
    for name, grid in zip(THETA, grids, strict=True):
        draws, mean = np.log(idata["posterior"][name].values), np.sum(weights * grid)
        assert draws.mean() == pytest.approx(mean, abs=0.12 * draws.std())
        assert np.abs(draws - mean).mean() == pytest.approx(np.sum(weights * np.abs(grid - mean)), rel=0.1)
    row = border.summary(idata).loc["late_inverse_variance"]
    assert row["lower"] < JUMP < row["upper"]
    assert {check.verdict for check in border.checks(idata)} == {"pass"}


def test_default_priors_follow_the_units(border_fit):
    table = houses().eval("price = 1000 * price + 1e6\nx = x / 1000\ny = y / 1000")
    line = border_design().border.scale(1e-3, 1e-3, origin=(0, 0))
    design = border.Design.from_treatment(table, "north", border=line, crs="planar")
    rescaled = lates(sc.fit(border.two_gp(FORMULA, design), seed=1))[:3] / [1000, 1000, 1]
    assert rescaled == pytest.approx(lates(border_fit[1])[:3], abs=0.004)


@pytest.mark.slow
def test_plain_pymc_runs_the_model(border_fit):
    model, ours = border_fit
    with model:
        draws = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
        best = pm.find_MAP(progressbar=False)
        prior = pm.sample_prior_predictive(50, random_seed=1)
        replicated = pm.sample_posterior_predictive(ours.isel(draw=slice(50)), random_seed=1, progressbar=False)
    with pytest.raises(sc.InputError, match="attach"):
        border.late(draws)
    assert lates(sc.attach(draws, model, seed=1)) == pytest.approx(lates(ours), abs=0.015)
    assert "cliff" not in draws["posterior"]
    twin = GaussianTwin(two_gp.plain_model(*border_arrays(houses())), houses()["price"].to_numpy())
    slope, curvature = twin.slope_and_curvature("sigma_noise", best, jacobian=False)
    assert slope / np.sqrt(-curvature) == pytest.approx(0, abs=0.05)
    assert float(prior["prior_predictive"]["y"].mean()) == pytest.approx(houses()["price"].mean(), abs=0.5)
    assert float(replicated["posterior_predictive"]["y"].std("unit").mean()) == pytest.approx(
        houses()["price"].std(), rel=0.4
    )


def test_many_units_at_few_villages_and_many_smooth_sentinels():
    villages = houses(70)
    table = villages.sample(1500, replace=True, random_state=0).reset_index(drop=True)
    table["price"] += np.random.default_rng(0).normal(0, 0.3, 1500)
    idata = fixed_fit(border_design(table), kernel="se", sentinels=500)
    sentinels = border.cliff_summary(idata).get_coordinates().to_numpy()
    expected = DenseBorder(table, covariate_matrix(table), THETA, "se", 100).late(sentinels, np.full(500, 1 / 500))
    assert lates(idata)[0, :2] == pytest.approx(expected[:2], abs=1e-3)


def test_a_gap_at_the_border_is_reported_with_its_width():
    table = houses(400).query("north == 0 or y > 850")
    with pytest.warns(sc.InputWarning, match=r"name north is 2\d\d\.?\d* map units from the border"):
        border.two_gp(FORMULA, border_design(table), priors=THETA)


def test_treatment_that_ignores_any_border_is_reported():
    table = houses().assign(north=np.arange(120) % 2)
    with pytest.warns(sc.InputWarning, match="nearest neighbour on the other side"):
        border.two_gp(FORMULA, border.Design.from_treatment(table, "north"), priors=THETA)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("np.log(y) ~ 1", {}, "both the outcome and a coordinate"),
        ("price ~ north", {}, "computed exactly from north"),
        ("2 * price ~ price", {}, "give it exactly"),
        ("price ~ price", {}, "both the outcome and a covariate"),
        (FORMULA, {"kernel": "rbf"}, "se, matern12"),
        (FORMULA, {"sentinels": 0}, "at least 1"),
        (FORMULA, {"sentinels": 10**6}, "needs about .* GB"),
    ],
)
def test_impossible_models_are_refused(formula, options, message):
    with pytest.raises(sc.InputError, match=message):
        border.two_gp(formula, border_design(), **options)
