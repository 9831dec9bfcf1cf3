import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytest
from samples import area_map
from scipy import special, stats
from threadpoolctl import threadpool_limits

import spatialcausal as sc
from models.affine_car import joint_precision
from spatialcausal import confounding
from spatialcausal.inference.recipe import Settings
from spatialcausal.inference.sampling import nuts

COUNTS = {"expected": "size", "censored_below": 15}


def verdicts(idata, **options):
    return {check.name: check.verdict for check in confounding.checks(idata, **options)}


def predictor(table, idata, exposure):
    draws = idata["posterior"].isel(chain=0, draw=7)
    line = draws["effect"].item() * (exposure - table["dose"].mean())
    adjustment = draws["beta"].item() * (table["smoking"] - table["smoking"].mean())
    return np.asarray(draws["intercept"].item() + line + adjustment + draws["confounder"].values)


@pytest.fixture(scope="module")
def nonspatial_fit(confounding_fit):
    design = confounding.Design(confounding_fit[0], "dose")
    return sc.fit(confounding.nonspatial("deaths ~ smoking", design, **COUNTS), seed=1)


def test_the_joint_model_removes_the_bias_of_the_plain_one(confounding_fit, nonspatial_fit):
    table, _, idata = confounding_fit
    compared = confounding.compare([nonspatial_fit, idata], ratio=True)
    assert compared.loc["affine-rs", "lower"] < np.exp(0.3) < compared.loc["affine-rs", "upper"]
    assert compared.loc["nonspatial", "lower"] > np.exp(0.3)
    assert compared["converged"].all()
    found = confounding.confounder_summary(idata)
    assert found.geometry.equals(table.geometry) and found["mean"].corr(table["u"]) > 0.85
    assert verdicts(nonspatial_fit)["Residual autocorrelation"] == "warn"
    assert verdicts(idata)["Residual autocorrelation"] == verdicts(idata)["Identification"] == "pass"
    ticks = confounding.plot_comparison([nonspatial_fit, idata]).get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["nonspatial", "affine-rs"]


@pytest.mark.slow
def test_rescaling_the_exposure_and_shuffling_the_areas_changes_no_conclusion(confounding_fit, tmp_path):
    table, _, idata = confounding_fit
    design = confounding.Design(table.sample(frac=1, random_state=0).eval("dose = 1000 * dose + 1e6"), "dose")
    other = sc.fit(confounding.affine_car("deaths ~ smoking", design, **COUNTS), seed=2)
    rows = ["effect_per_sd", "rho", "phi_u", "phi_z", "sigma_u"]
    before, after = confounding.summary(idata).loc[rows], confounding.summary(other).loc[rows]
    assert ((after["mean"] - before["mean"]) / before["sd"]).to_numpy() == pytest.approx(0, abs=0.2)
    assert after["sd"].to_numpy() == pytest.approx(before["sd"].to_numpy(), rel=0.15)
    assert (
        confounding.confounder_summary(other)["mean"] - confounding.confounder_summary(idata)["mean"]
    ).abs().max() < 0.04
    assert verdicts(other) == verdicts(idata)
    assert sc.report.write(other, tmp_path).startswith("One more standard deviation")


def test_the_curve_is_the_g_formula(confounding_fit):
    table, _, idata = confounding_fit
    curve = confounding.exposure_response(idata, [4, 5])
    assert curve[0, 7].values == pytest.approx([np.exp(predictor(table, idata, z)).mean() for z in (4, 5)])
    assert (curve[..., 1] / curve[..., 0]).values == pytest.approx(confounding.effect(idata, ratio=True).values)
    with pytest.warns(sc.InputWarning, match="extrapolation"):
        confounding.exposure_response(idata, [100])


def test_the_binomial_curve_averages_probabilities():
    table = area_map(6)
    theta = {"sigma_u": 0.6, "phi_u": 0.9}
    design = confounding.Design(table, "dose")
    model = confounding.spatial_car("cases ~ smoking", design, family="binomial", trials="size", priors=theta)
    idata = sc.fit(model, seed=1)
    expected = special.expit(predictor(table, idata, 5)).mean()
    assert confounding.exposure_response(idata, [5])[0, 7, 0] == pytest.approx(expected)
    assert "odds_ratio_per_sd" in confounding.summary(idata).index


def test_a_spline_finds_a_bend():
    table = area_map().eval("score = score - u + (dose - 4.3) ** 2")
    design = confounding.Design(table, "dose")
    idata = sc.fit(
        confounding.nonspatial("score ~ smoking", design, family="gaussian", spline=confounding.Spline()), seed=1
    )
    left, middle, right = confounding.exposure_response(idata, [3.5, 4.3, 5.1]).mean(["chain", "draw"]).values
    assert [left - middle, right - middle] == pytest.approx([0.64 - 0.24, 0.64 + 0.24], abs=0.15)
    assert confounding.effect(idata).mean() == pytest.approx(0.3 + 2 * (table["dose"].mean() - 4.3), abs=0.1)


def test_log_likelihood_and_predictive_draws_serve_arviz(confounding_fit):
    table, _, idata = confounding_fit
    full = confounding.with_posterior_predictive(confounding.with_log_likelihood(idata))
    y, draw = table["deaths"], idata["posterior"].isel(chain=0, draw=7)

    # Each confounder given all the others and the exposure, from the dense precision.
    theta = [draw[name].item() for name in ("sigma_u", "sigma_z", "phi_u", "phi_z", "rho")]
    touching = np.array([table.touches(square) for square in table.geometry], dtype=float)
    precision = joint_precision(touching, *theta).eval(mode="FAST_COMPILE")[: len(y)]
    explained = draw["gamma_intercept"].item() + draw["gamma"].item() * (table["smoking"] - table["smoking"].mean())
    fields = np.append(draw["confounder"], table["dose"] - table["dose"].mean() - explained)
    centre = predictor(table, idata, table["dose"]) - precision @ fields / precision.diagonal()
    scores, step = np.linspace(-8, 8, 801, retstep=True)
    mean = table["size"].to_numpy() * np.exp(centre + scores[:, None] / np.sqrt(precision.diagonal()))
    chances = np.where(y.isna(), stats.poisson.cdf(14, mean), stats.poisson.pmf(y, mean))
    expected = np.log(step * stats.norm.pdf(scores) @ chances)
    assert y.isna().any() and full["log_likelihood"]["y"][0, 7].values == pytest.approx(expected, abs=1e-4)
    assert y.corr(y * 0 + full["posterior_predictive"]["y"].mean(["chain", "draw"]).values) > 0.97
    assert az.loo(full, pointwise=True).pareto_k.max() < 0.7
    with pytest.raises(KeyError):
        idata["log_likelihood"]


def test_a_saved_fit_gives_the_same_report(confounding_fit, tmp_path):
    idata = confounding_fit[2]
    answer = sc.report.write(idata, tmp_path / "first")
    assert f"rate of deaths by {float(confounding.effect(idata, ratio=True).mean()):.4g}" in answer
    sc.report.write(sc.load(tmp_path / "first" / "posterior.nc"), tmp_path / "second")
    for name in ("summary.csv", "report.html"):
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "second" / name).read_bytes()


@pytest.mark.slow
def test_the_checks_say_when_nothing_is_identified(confounding_fit):
    design = confounding.Design(area_map(7, phi_u=0.0, phi_z=0.0), "dose")
    idata = sc.fit(confounding.affine_car("deaths ~ smoking", design, expected="size", restricted=False), seed=1)
    doubts = {name for name, verdict in verdicts(idata).items() if verdict == "warn"}
    assert doubts >= {
        "Identification",
        "Information about rho",
        "Spatial scales",
    }
    with pytest.raises(sc.InputError, match="to the same data"):
        confounding.checks(confounding_fit[2], unrestricted=idata)


def test_plain_pymc_runs_the_model():
    design = confounding.Design(area_map(5), "dose")
    theta = {"sigma_u": 0.6, "sigma_z": 1, "phi_u": 0.9, "phi_z": 0.2, "rho": 0.25, "sigma_noise": 0.2}
    model = confounding.affine_car("score ~ smoking", design, family="gaussian", priors=theta)
    with model:
        draws = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
        assert pm.sample_prior_predictive(20, random_seed=1)["prior_predictive"]["y"].shape == (1, 20, 25)
    exact, row = confounding.point_estimate(model).loc["effect"], confounding.summary(sc.attach(draws, model)).iloc[0]
    assert [row["mean"], row["sd"]] == pytest.approx([exact["mean"], exact["sd"]], abs=0.2 * exact["sd"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"deaths": -1}, {}, "whole number.*area 3"),
        ({"deaths": 2.5}, {}, "whole number.*area 3"),
        ({"size": 0}, {}, "size must be greater than 0.*area 3"),
        ({"deaths": "Suppressed"}, {}, "--censored-below"),
        ({"deaths": "<5"}, {"censored_below": 10}, "censored_below is 10"),
        ({"dose": -1}, {"exposure_transform": "log"}, "not finite on.*area 3"),
        ({"deaths": 999}, {"family": "binomial", "trials": "size", "expected": None}, "at most the number of trials"),
        ({}, {"priors": {"phi_u": 0.2, "phi_z": 0.5}}, "phi_z < phi_u"),
        ({}, {"priors": {"rho": 0.9, "phi_u": 0.9}}, "closer to 0"),
        ({}, {"priors": {"tau": 1}}, "sigma_u, phi_u"),
    ],
)
def test_impossible_inputs_are_refused(change, options, message):
    table = area_map(4).astype(dict.fromkeys(change, object))
    for column, value in change.items():
        table.loc["area 3", column] = value
    with pytest.raises(sc.InputError, match=message):
        confounding.affine_car("deaths ~ smoking", confounding.Design(table, "dose"), **{"expected": "size", **options})


def test_the_sampler_keeps_to_the_thread_limit_with_the_same_draws(monkeypatch):
    asked, sample = [], nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda *args, **kw: asked.append(kw["cores"]) or sample(*args, **kw))
    compiled = nuts.for_nutpie(lambda z: (-z @ z / 2, -z), np.zeros(2), 1)
    settings = Settings(draws=20, tune=30, chains=4, seed=1, target_accept=0.8)
    with threadpool_limits(1):
        alone = nuts.run_nuts(compiled, settings, tune=30, target_accept=0.8)
    together = nuts.run_nuts(compiled, settings, tune=30, target_accept=0.8, cores=2)
    assert asked == [1, 2] and alone["posterior"].equals(together["posterior"])
