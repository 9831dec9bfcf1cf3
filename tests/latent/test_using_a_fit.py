"""Binary outcomes and counts as users meet them: bad input, the post-processors, reports and saved fits."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from samples import border_design, houses
from scipy import special

import spatialcausal as sc
from spatialcausal import border, regression

SURFACE = {"lengthscale": 300.0, "sigma_spatial": 0.6}


@pytest.fixture(scope="module")
def units():
    table = houses(140)
    rng = np.random.default_rng(0)
    eta = -0.8 + 1.2 * table["north"] + np.sin(table["x"] / 200)
    table["due"] = rng.uniform(1, 4, len(table))
    table["sold"] = rng.binomial(1, special.expit(eta))
    table["cases"] = rng.poisson(table["due"] * np.exp(eta))
    table["block"] = table["x"] // 100
    return table


def build(question, table, formula, **options):
    if question == "border":
        return border.two_gp(formula, border_design(table), sentinels=10, **options)
    return regression.gp(formula, regression.Design(table, "north"), **options)


BINOMIAL = {"family": "binomial"}
POISSON = {"family": "poisson", "expected": "due"}
FAULTS = {
    "fractional counts": (lambda t: t.assign(cases=t["cases"] + 0.5), "cases ~ 1", POISSON, "whole number"),
    "negative counts": (lambda t: t.assign(cases=t["cases"] - 1), "cases ~ 1", POISSON, "0 or more"),
    "too many successes": (lambda t: t, "cases ~ 1", BINOMIAL, "at most the number of trials"),
    "fractional trials": (lambda t: t, "sold ~ 1", BINOMIAL | {"trials": "due"}, "due must be a whole"),
    "none expected": (lambda t: t.assign(due=t["due"] * (t.index != 3)), "cases ~ 1", POISSON, "greater than 0.*3"),
    "no events": (lambda t: t.assign(cases=t["cases"] * t["north"]), "cases ~ 1", POISSON, "no events among"),
    "only events": (lambda t: t.assign(sold=t["sold"] | t["north"]), "sold ~ 1", BINOMIAL, "event in every trial"),
    "separation": (lambda t: t.assign(leak=t["sold"] + t["due"] / 9), "sold ~ leak", BINOMIAL, "leak.* separates"),
    "weights": (lambda t: t, "sold ~ 1", BINOMIAL | {"weights": "due"}, "weights cannot go with"),
    "noise_by": (lambda t: t, "cases ~ 1", POISSON | {"noise_by": "kind"}, "noise_by cannot go with"),
    "the wrong size": (lambda t: t, "sold ~ 1", BINOMIAL | {"expected": "due"}, "Expected counts go with"),
    "an unknown family": (lambda t: t, "sold ~ 1", {"family": "logit"}, "binomial"),
    "a prior for no such sd": (lambda t: t, "sold ~ 1", BINOMIAL | {"priors": {"sigma_noise": 1}}, "sigma_noise"),
}


@pytest.mark.parametrize("question", ["border", "regression"])
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_is_refused_with_its_cause(units, question, fault):
    change, formula, options, words = FAULTS[fault]
    with pytest.raises(sc.InputError, match=words):
        build(question, change(units), formula, **options)


def test_a_level_with_no_events_is_named_and_a_proper_prior_is_a_way_out(units):
    table = units.assign(sold=units["sold"] * (units["kind"] != "villa"))
    design = regression.Design(table, "north")
    with pytest.raises(sc.InputError, match=r"^beta\[kind\[\S*villa\]\] separates"):
        regression.independent("sold ~ kind + rooms", design, **BINOMIAL)
    model = regression.independent("sold ~ kind + rooms", design, priors={"beta": pm.Normal.dist(0, 2.5)}, **BINOMIAL)
    villa = regression.summary(sc.fit(model, seed=1)).filter(like="villa", axis=0).iloc[0]
    assert -9 < villa["lower"] < villa["upper"] < -1


@pytest.mark.parametrize(("sd", "verdict"), [(0.05, "warn"), (5.0, "pass")])
def test_a_prior_that_decides_the_effect_is_noticed(units, sd, verdict):
    priors = {"effect": pm.Normal.dist(0, sd)}
    idata = sc.fit(
        regression.independent("sold ~ 1", regression.Design(units, "north"), priors=priors, **BINOMIAL), seed=1
    )
    assert {check.name: check.verdict for check in regression.checks(idata)}["Influence of the priors"] == verdict


def test_a_gaussian_fit_of_a_binary_outcome_names_the_family(units, tmp_path):
    idata = sc.fit(regression.independent("sold ~ 1", regression.Design(units, "north")), seed=1)
    sc.report.write(idata, tmp_path)
    assert "--family binomial" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("spelling", [bool, lambda sold: "yes" if sold else "no"], ids=["booleans", "words"])
def test_an_outcome_may_be_true_or_false(units, spelling):
    spelt = units.assign(sold=units["sold"].map(spelling))
    first, second = (
        regression.summary(
            sc.fit(regression.independent("sold ~ 1", regression.Design(each, "north"), **BINOMIAL), seed=1)
        )
        for each in (units, spelt)
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.fixture(scope="module")
def votes(units):
    return sc.fit(build("border", units, "sold ~ rooms", **BINOMIAL), seed=1, draws=500)


@pytest.fixture(scope="module")
def counts(units):
    priors = {"lengthscale": 300.0}
    model = build("regression", units, "cases ~ rooms", family="negative_binomial", expected="due", priors=priors)
    return sc.fit(model, seed=1, draws=500)


def test_a_saved_fit_gives_the_same_results(votes, counts, tmp_path):
    for question, idata, words in ((border, votes, "risk ratio"), (regression, counts, "rate ratio")):
        sc.report.write(idata, tmp_path)
        again = sc.load(tmp_path / "posterior.nc")
        pd.testing.assert_frame_equal(question.summary(again), question.summary(idata))
        assert [str(check) for check in question.checks(again)] == [str(check) for check in question.checks(idata)]
        assert words in (tmp_path / "report.html").read_text()
    assert "sigma_noise" not in votes.posterior


def test_the_border_s_tests_and_weights_agree_with_its_posterior(votes):
    row = border.summary(votes).loc["late_inverse_variance"]
    weights = border.unit_weights(votes)
    assert weights.groupby("treated")["weight"].sum().to_numpy() == pytest.approx([-1, 1], abs=1e-6)
    assert weights["weight"] @ votes.constant_data["working_response"].values == pytest.approx(row["mean"], abs=0.1)
    paper = border.calibrated_test(votes, method="paper")
    bootstrap = border.calibrated_test(votes, method="bootstrap", simulations=2000)
    assert bootstrap["null_sd"] == pytest.approx(paper["null_sd"], rel=0.1)
    assert border.sharp_test(votes, simulations=500)["p_value"] < 0.3
    assert border.placebo_check(votes, angles=4, simulations=100).verdict == "pass"
    assert border.strip_check(votes).table["mean"].iloc[0] == pytest.approx(row["mean"], abs=0.15)
    assert 0 < border.projected_1d(votes, bandwidth=400)["mean"] < 1
    at_border = border.predict(votes, [[400, 560]])["effect"].mean().item()
    assert border.cliff_summary(votes)["mean"].min() - 0.2 < at_border < border.cliff_summary(votes)["mean"].max() + 0.2


def test_predictive_draws_are_outcomes_like_the_real_ones(votes, counts, units):
    for question, idata, name in ((border, votes, "sold"), (regression, counts, "cases")):
        draws = question.with_posterior_predictive(idata, draws=50).posterior_predictive["y"].values
        assert np.array_equal(draws, draws.round())
        assert draws.mean() == pytest.approx(units[name].mean(), rel=0.08)
        assert np.corrcoef(draws.mean(axis=(0, 1)), units[name])[0, 1] > 0.35
    spatial = regression.spatial_effect(counts, draws=10).mean(["chain", "draw"])
    assert np.corrcoef(spatial, np.sin(units["x"] / 200))[0, 1] > 0.8


def test_leaving_one_out_prefers_the_surface_that_made_the_counts(counts, units):
    design = regression.Design(units, "north")
    flat = sc.fit(regression.independent("cases ~ rooms", design, **POISSON), seed=1, draws=500)
    table = az.compare({"gp": regression.with_log_likelihood(counts), "flat": regression.with_log_likelihood(flat)})
    assert table.index[0] == "gp"


def test_a_seed_gives_the_same_draws_from_one_model_twice(units):
    model = build("regression", units, "sold ~ 1", **BINOMIAL)
    first, second = (sc.fit(model, seed=2, draws=500).posterior["difference"].values for _ in range(2))
    assert np.array_equal(first, second)


@pytest.mark.slow
@pytest.mark.parametrize("options", [BINOMIAL, POISSON], ids=["binomial", "poisson"])
def test_pymc_s_own_calls_give_the_fit_s_answer(units, options):
    outcome = "sold" if options is BINOMIAL else "cases"
    model = build("regression", units, f"{outcome} ~ 1", priors={"lengthscale": 300.0}, **options)
    ours = regression.summary(sc.fit(model, seed=1)).loc["effect"]
    draws = pm.sample(600, tune=400, chains=2, cores=1, model=model, random_seed=1, progressbar=False)
    assert draws.posterior["effect"].mean().item() == pytest.approx(ours["mean"], abs=0.15 * ours["sd"])
    assert draws.posterior["effect"].std().item() == pytest.approx(ours["sd"], rel=0.12)
    attached = sc.attach(draws, model)
    assert regression.summary(attached).loc["effect", "mean"] == pytest.approx(ours["mean"], abs=0.05 * ours["sd"])

    few = draws.isel(draw=slice(0, None, 20))
    pm.compute_log_likelihood(few, model=model, progressbar=False)
    theirs = -np.log(np.exp(-few.log_likelihood["y"]).mean(["chain", "draw"])).sum()
    exact = regression.with_log_likelihood(attached).log_likelihood["y"]
    assert theirs.item() == pytest.approx(-np.log(np.exp(-exact).mean(["chain", "draw"])).sum().item(), abs=1.5)
    prior = pm.sample_prior_predictive(20, model=model, random_seed=1).prior_predictive["y"].values
    assert np.array_equal(prior, np.abs(prior).round())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"separate": True}, {"trend": True, "cluster": "block"}, {"solver": "vecchia", "kernel": "matern32"}],
    ids=str,
)
def test_the_border_s_options_find_the_jump(units, options):
    for formula, family in (("sold ~ kind", BINOMIAL), ("cases ~ 1", POISSON)):
        priors = {} if "separate" in options or family is BINOMIAL else {"sigma_noise": 0.2}
        idata = sc.fit(build("border", units, formula, priors=priors, **family, **options), seed=1)
        row = border.summary(idata).loc["late_inverse_variance"]
        assert row["lower"] < 1.2 < row["upper"]
        assert [check.verdict for check in border.checks(idata)[:2]] == ["pass", "pass"]


@pytest.mark.slow
@pytest.mark.parametrize("builder", [regression.random_effects, regression.icar])
def test_the_other_regressions_find_the_effect_and_best_fit_agrees(units, builder):
    design = regression.Design(units, "north", group="block")
    for formula, family in (("sold ~ rooms", BINOMIAL), ("cases ~ 1", POISSON)):
        model = builder(formula, design, **family)
        row = regression.summary(sc.fit(model, seed=1)).loc["effect"]
        assert row["lower"] < 1.2 < row["upper"]
        best = regression.summary(sc.best_fit(model, seed=1)).loc["effect", "mean"]
        assert best == pytest.approx(row["mean"], abs=0.5 * row["sd"])
