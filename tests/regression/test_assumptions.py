"""An effect that varies, uneven noise and strong priors, against least squares done by hand."""

import numpy as np
import pandas as pd
import pytest
from questions import quick_fit

import spatialcausal as sc
from spatialcausal import regression
from spatialcausal.regression.reporting import page

RNG = np.random.default_rng(0)
AGE, NOISE = RNG.normal(size=(2, 500))
T = 1 * (AGE + RNG.normal(size=500) > 1.5)
UNTREATED = 10 + 2 * AGE + 0.2 * NOISE
VARYING = UNTREATED + T * (1 + 1.5 * AGE)


def fit(outcome, formula="out ~ age", noise=0.2, name="out"):
    design = regression.Design(pd.DataFrame({name: outcome, "age": AGE, "t": T}), "t")
    return quick_fit(regression.independent(formula, design, priors={"sigma_noise": noise}))


def check(idata, name):
    return next(each for each in regression.checks(idata) if each.name == name)


def imputed_untreated_mean(outcome):
    return np.polyval(np.polyfit(AGE[T == 0], outcome[T == 0], 1), AGE[T == 1].mean())


def test_an_interaction_gives_the_effect_on_the_treated_and_weights_that_represent_them():
    idata = fit(VARYING, "out ~ t * age")
    summary = regression.summary(idata)
    assert summary.loc["effect", "mean"] == pytest.approx(VARYING[T == 1].mean() - imputed_untreated_mean(VARYING))
    assert summary.loc["beta[t:age]", "mean"] == pytest.approx(1.5, abs=0.1)
    assert regression.balance(idata).loc["age", "shift_from_treated"] == pytest.approx(0, abs=1e-8)
    assert check(idata, "Constant effect").verdict == "pass"
    assert "average over the treated units" in page(idata).answer[1]
    with pytest.raises(sc.InputError, match="t:age involves the treatment"):
        regression.spatial_weighting(
            "out ~ t:age", regression.Design(pd.DataFrame({"out": VARYING, "age": AGE, "t": T}), "t")
        )


def test_the_ratio_is_about_the_treated_when_the_effect_varies():
    idata = fit(VARYING)
    right = VARYING[T == 1].mean() / imputed_untreated_mean(VARYING)
    assert regression.effect(idata, ratio=True).mean() == pytest.approx(right, abs=0.003)
    from_the_effect = VARYING[T == 1].mean() / (VARYING[T == 1].mean() - regression.effect(idata).mean())
    assert abs(from_the_effect - right) > 0.015
    found = check(idata, "Constant effect")
    assert found.verdict == "warn" and "add t:age" in found.sentence
    assert check(fit(UNTREATED + T), "Constant effect").verdict == "pass"


def test_what_the_outcome_is_called_does_not_decide_whether_it_has_a_ratio():
    plain = regression.summary(fit(UNTREATED + T)).loc["ratio"]
    pd.testing.assert_series_equal(
        regression.summary(fit(UNTREATED + T, "log_volume ~ age", name="log_volume")).loc["ratio"], plain
    )
    assert "ratio" not in regression.summary(fit(UNTREATED + T, "np.log(out) ~ age")).index


def test_noisier_treated_units_are_found_with_welch_s_standard_error():
    outcome = NOISE * np.where(T, 3, 1)
    found = check(fit(outcome, "out ~ 1", outcome.std()), "Even noise")
    welch = np.sqrt(sum(outcome[arm == T].var() / np.sum(arm == T) for arm in (0, 1)))
    assert found.verdict == "warn" and "spatial_weighting" in found.sentence
    assert found.table["sandwich_sd"].iloc[0] == pytest.approx(welch, rel=0.02)
    assert check(fit(NOISE, "out ~ 1", 1), "Even noise").verdict == "pass"


def test_a_fixed_value_that_decides_the_interval_is_named():
    found = check(fit(UNTREATED + T, noise=0.02), "Influence of the priors")
    assert found.verdict == "warn" and "sigma_noise" in found.sentence
    assert found.table["sd"].iloc[1] / found.table["sd"].iloc[0] == pytest.approx(10, rel=0.1)
    idata = fit(UNTREATED + T)
    assert check(idata, "Influence of the priors").verdict == "pass"
    assert list(page(idata).checks.not_run) == ["Residual autocorrelation"]


@pytest.mark.parametrize("tolerance", [1e9, 1e15])
def test_a_tolerance_that_never_binds_gives_equal_weights(tolerance):
    design = regression.Design(pd.DataFrame({"out": VARYING, "age": AGE, "t": T}), "t")
    idata = regression.spatial_weighting("out ~ age", design, tolerance=tolerance, draws=4, chains=1, seed=1)
    difference = VARYING[T == 1].mean() - VARYING[T == 0].mean()
    assert regression.summary(idata).loc["point_estimate", "mean"] == pytest.approx(difference, rel=1e-5)
