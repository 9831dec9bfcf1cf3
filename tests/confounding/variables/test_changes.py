"""Priors on the coefficients, and copies from pm.do and pm.observe, against the dense Gaussian posterior."""

import numpy as np
import pymc as pm
import pytest
from samples import areas, grid_graph
from scipy import stats

import spatialcausal as sc
from spatialcausal import confounding
from spatialcausal.confounding.reporting import page
from spatialcausal.inference import thinning
from spatialcausal.inference.recipe import recipe_of

W = grid_graph(5)
TABLE = areas(W)
THETA = {"sigma_u": 0.6, "phi_u": 0.8, "sigma_noise": 0.3}
CENTRED = (TABLE[["dose", "smoking"]] - TABLE[["dose", "smoking"]].mean()).to_numpy()

pytestmark = pytest.mark.filterwarnings("ignore::spatialcausal.ConvergenceWarning")


def built(priors=None, builder=confounding.spatial_car, formula="score ~ smoking", **options):
    design = confounding.Design(TABLE, "dose", neighbors=W)
    return builder(formula, design, family="gaussian", priors=priors, **options)


def effect_likelihood(intercept_prior, beta):
    """The mean and sd of the effect's likelihood, given beta, with U and a normal intercept integrated out."""
    covariance = 0.6**2 * np.linalg.inv(np.diag(W.sum(axis=1)) - 0.8 * W) + 0.3**2 * np.eye(25)
    weights = np.linalg.solve(covariance + intercept_prior[1] ** 2, CENTRED[:, 0])
    precision = weights @ CENTRED[:, 0]
    return weights @ (TABLE["score"] - intercept_prior[0] - beta * CENTRED[:, 1]) / precision, precision**-0.5


def assert_effect_is(idata, mean, sd):
    row = confounding.summary(idata).loc["effect"]
    assert [row["mean"], row["sd"]] == pytest.approx([mean, sd], abs=0.08 * sd)


def test_a_normal_prior_on_the_effect_gives_the_conjugate_posterior(tmp_path):
    model = built({"effect": pm.Normal.dist(1, 0.15), "intercept": pm.Normal.dist(0, 0.5), "beta[smoking]": -0.4})
    copy = pm.observe(pm.do(model, {"sigma_u": 0.6, "sigma_noise": 0.3}), {"phi_u": 0.8})
    idata = sc.fit(copy, chains=2, draws=1500, seed=1)
    mean, sd = effect_likelihood((0, 0.5), -0.4)
    precision = sd**-2 + 0.15**-2
    assert_effect_is(idata, (mean / sd**2 + 1 / 0.15**2) / precision, precision**-0.5)

    sc.save(idata, tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    held = confounding.summary(loaded).loc[[*THETA, "beta[smoking]"], ["mean", "sd"]].to_numpy()
    assert held.tolist() == [[0.6, 0], [0.8, 0], [0.3, 0], [-0.4, 0]]
    assert {check.name: check.verdict for check in confounding.checks(loaded)}["Prior sensitivity"] == "warn"


@pytest.mark.slow
def test_a_student_prior_on_the_effect_matches_quadrature():
    model = built({**THETA, "effect": pm.StudentT.dist(3, mu=1, sigma=0.1), "intercept": 0.5, "beta": 0.2})
    grid = np.linspace(-3, 4, 7001)
    weights = stats.norm.pdf(grid, *effect_likelihood((0.5, 0), 0.2)) * stats.t.pdf(grid, 3, 1, 0.1)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert_effect_is(sc.fit(model, chains=2, draws=2000, seed=1), mean, sd)


def test_the_named_variables_determine_the_outcome():
    u = np.linspace(-1, 1, 25)
    values = {"effect": 5.0, "intercept": 2.0, "beta": [3.0], "confounder": u, "sigma_noise": 1e-9}
    y = pm.draw(pm.do(built(builder=confounding.affine_car), values)["y"], mode="FAST_COMPILE")
    assert y == pytest.approx(2 + CENTRED @ [5, 3] + u, abs=1e-6)


def test_holding_a_spline_s_effect_tilts_the_curve():
    model = built({"sigma_noise": 1e-9}, confounding.nonspatial, spline=confounding.Spline(2))
    values = {"intercept": 0.0, "beta": [0.0], "spline": np.array([0.0, 1, 0, 0, 0]), "effect": 2.0}
    y = pm.draw(pm.do(model, values)["y"], mode="FAST_COMPILE")
    assert y == pytest.approx(2 * CENTRED[:, 0] + stats.zscore(CENTRED[:, 0], ddof=1) ** 2, abs=1e-6)


def test_a_column_with_a_slash_can_be_given_a_prior():
    model = built({"beta[I(smoking / 2)]": 0.5}, formula="score ~ I(smoking / 2) + u")
    assert pm.draw(model["beta"], mode="FAST_COMPILE")[0] == 0.5
    assert not any("/" in name for name in model.named_vars)


def test_the_point_estimate_honours_held_hyperparameters():
    held = confounding.point_estimate(pm.observe(pm.do(built(), {"sigma_u": 0.6}), {"phi_u": 0.8, "sigma_noise": 0.3}))
    assert held.to_numpy() == pytest.approx(confounding.point_estimate(built(THETA)).to_numpy(), nan_ok=True)


def with_a_potential(model):
    with model:
        pm.Potential("belief", -model["sigma_u"])
    return model


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: pm.do(model, {"beta": [0.0]}), "flat prior"),
        (lambda model: built({"intercept": pm.Normal.dist()}), "flat prior"),
        (with_a_potential, "nothing added"),
        (lambda model: pm.do(model, {"sigma_u": 2 * model["sigma_noise"]}), "free or held"),
    ],
)
def test_the_point_estimate_refuses_what_it_cannot_honour(change, message):
    with pytest.raises(sc.InputError, match=message):
        confounding.point_estimate(change(built()))


@pytest.mark.filterwarnings("ignore:Intervention expression references")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: pm.do(model, {"confounder": np.zeros(25)}), "belongs in the formula"),
        (lambda model: pm.do(model, {"effect": 2 * model["effect"]}), "refers to effect itself"),
        (lambda model: pm.do(model, {"sigma_u": pm.HalfNormal.dist()}), "as a prior"),
        (lambda model: pm.do(model, {"sigma_u": -1.0}), "sigma_u must be finite and greater than 0"),
        (lambda model: pm.do(model, {"rho": 0.5, "phi_u": 0.9}), "rule out"),
        (lambda model: pm.observe(model, {"y": np.zeros(25)}), "Build a new model"),
    ],
)
def test_a_copy_that_a_fit_cannot_describe_is_refused(change, message):
    with pytest.raises(sc.InputError, match=message):
        sc.fit(change(built(builder=confounding.affine_car)))


def test_a_held_gamma_leaves_the_model_to_be_sampled_as_it_stands():
    copy = pm.do(built(builder=confounding.affine_car), {"gamma": [0.0]})
    assert recipe_of(copy).in_latent_coordinates(copy) is None
    assert list(recipe_of(copy).held(copy)) == ["gamma"]


def predicted(idata, model, **options):
    interpreted = {"mode": "FAST_COMPILE"}
    draws = pm.sample_posterior_predictive(idata, model, progressbar=False, compile_kwargs=interpreted, **options)
    return draws["posterior_predictive"]


def assert_predictions_use_the_fitted_confounder(idata, model):
    """Around the fitted predictor, only the noise is left. A new confounder would more than double its sd."""
    draws = idata["posterior"]
    slopes = np.stack([draws["effect"].values, draws["beta"].values[..., 0]], axis=-1)
    eta = draws["intercept"].values[..., None] + slopes @ CENTRED.T + draws["confounder"].values
    noise = (predicted(idata, model, random_seed=1)["y"].values - eta) / draws["sigma_noise"].values[..., None]
    assert noise.std() == pytest.approx(1, abs=0.06)


def test_a_fit_of_held_values_predicts_from_its_own_confounder_and_says_what_was_held():
    copy = pm.do(built(builder=confounding.affine_car), {"rho": 0.1, "effect": 0.5, "sigma_u": 1.0, "sigma_noise": 0.2})
    idata = sc.fit(copy, chains=2, draws=100, tune=100, seed=1)
    assert_predictions_use_the_fitted_confounder(idata, copy)
    answer = " ".join(page(idata).answer)
    assert "The effect is held at 0.5" in answer and "rho, is held at 0.1" in answer


def test_a_thinned_fit_is_refused_a_prediction_and_both_ways_out_work(monkeypatch):
    monkeypatch.setattr(thinning, "_MOST_VALUES", 1)
    model = built(THETA)
    idata = sc.fit(model, chains=2, draws=100, tune=100, seed=1)
    with pytest.raises(sc.InputError, match="with_posterior_predictive"):
        predicted(idata, model)
    assert_predictions_use_the_fitted_confounder(confounding.with_posterior_predictive(idata), model)

    option = "var_names" if pm.__version__.startswith("5.") else "sample_vars"
    new = predicted(idata, model, random_seed=1, **{option: ["confounder", "y"]})["confounder"]
    prior_variances = 0.6**2 * np.linalg.inv(np.diag(W.sum(axis=1)) - 0.8 * W).diagonal()
    assert np.mean(new.values**2 / prior_variances) == pytest.approx(1, abs=0.1)


def test_a_copy_of_a_model_with_fixed_priors_predicts():
    copy = pm.do(built(THETA), {"effect": 0.5})
    assert_predictions_use_the_fitted_confounder(sc.fit(copy, chains=2, draws=100, tune=100, seed=1), copy)
