"""Checks of what a regression assumes: its priors, even noise and a constant effect."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.inference.checks import Check
from spatialcausal.inference.marginal.misfit import add_columns, even_noise_check
from spatialcausal.inference.marginal.prior_influence import prior_check, vague_effects
from spatialcausal.regression.study import Study

CONSTANT_EFFECT = "Constant effect"

_LEVEL = 0.02


class Variation(NamedTuple):
    """How the effect varies with the covariates. The effect on the treated is the fit's effect plus `shift`."""

    shift: float
    shift_sd: float
    p_value: float
    slopes: pd.DataFrame


def effect_variation(study: Study) -> Variation:
    """Give the treated their own slopes, with the hyperparameters at their medians.

    With the columns E = z·(X − X̄₁) added, where X̄₁ is the treated mean, z's coefficient is the effect on the
    treated. If γ are E's coefficients and l the fit's weights, it is the fit's estimate less (lᵀE)γ, and the two
    parts are independent (Frisch and Waugh 1933). For a dose, X̄₁ is the mean of all units.
    """
    spec = study.record.spec
    plain = ~np.isin(spec.covariates, spec.interactions)
    covariates = study.covariates[:, plain]
    if not covariates.size:
        return Variation(0.0, 0.0, 1.0, pd.DataFrame())
    population = study.treated if spec.binary_treatment else slice(None)
    columns = study.treatment[:, None] * (covariates - covariates[population].mean(axis=0))
    added = add_columns(study.model, study.typical, columns)
    imbalance = study.weights @ columns
    slopes = pd.DataFrame(
        {"change_in_effect": added.coefficients, "sd": np.sqrt(added.covariance.diagonal())},
        index=pd.Index(np.array(spec.covariates)[plain], name="covariate"),
    )
    shift_sd = np.sqrt(max(imbalance @ added.covariance @ imbalance, 0))
    return Variation(-imbalance @ added.coefficients, shift_sd, added.p_value, slopes[slopes["sd"] > 0])


def constant_effect_check(study: Study) -> Check:
    variation = effect_variation(study)
    if variation.p_value >= _LEVEL:
        sentence = f"No further change of the effect with the covariates is clear (p = {variation.p_value:.2g})."
        return Check(CONSTANT_EFFECT, "pass", sentence, variation.slopes)
    spec = study.record.spec
    clearest = (variation.slopes["change_in_effect"] / variation.slopes["sd"]).abs().idxmax()
    mean = study.effect_moments[0]
    population = "the treated" if spec.binary_treatment else "all units"
    sentence = (
        f"The effect varies with the covariates (p = {variation.p_value:.2g}), most clearly with {clearest}. So "
        f"{mean:.3g} is an average with the regression's own weights, and the average over {population} is about "
        f"{mean + variation.shift:.3g}. To estimate that, add {spec.treatment}:{clearest.split('[')[0]} to the "
        "formula."
    )
    return Check(CONSTANT_EFFECT, "warn", sentence, variation.slopes)


def noise_check(study: Study) -> Check:
    residuals = study.model.loo_residuals(study.typical)[:, 0]
    shares = study.weights**2 * np.exp(2 * study.typical[-1])
    if study.record.spec.binary_treatment:
        arms = {"the treated": study.treated, "the controls": ~study.treated}
        remedy = "Report that sd, or use spatial_weighting (--weighting), whose bootstrap allows for it."
    else:
        high = study.treatment > study.treatment.mean()
        arms = {"high doses": high, "low doses": ~high}
        remedy = "Report that sd, or transform the outcome, as by a logarithm."
    return even_noise_check(residuals, shares, study.effect_moments[1], arms, remedy)


def priors_check(study: Study) -> Check:
    loading = np.zeros((study.model.design.shape[1], 1))
    loading[1] = 1 / study.treatment.std()
    means, sds = vague_effects(study.model, study.default_priors(), Target(loading))
    return prior_check(study.effect_moments, (means[0], sds[0]), study.record.spec.chosen_priors)
