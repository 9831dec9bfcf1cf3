"""Checks of what a regression assumes: no pattern in its residuals, even noise, a constant effect and its priors."""

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.algebra.moran import morans_i
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.inference.checks import Check, autocorrelation_check
from spatialcausal.inference.marginal.misfit import even_noise_check
from spatialcausal.inference.marginal.prior_influence import prior_check, vague_effects
from spatialcausal.inference.marginal.unit_noise import noise_remedy
from spatialcausal.regression.linear import EFFECT, Regression

CONSTANT_EFFECT = "Constant effect"

_LEVEL = 0.02
_FEWEST_SIMULATIONS = 40
_MOST_SIMULATIONS = 200
_MOST_SIMULATED_VALUES = 10_000_000


def residuals_check(fit: Regression) -> Check:
    """Moran's I of what the coefficients and the spatial effect leave, against the same in data from the model."""
    if "node" not in fit.record.data:
        raise InputError("No neighbour graph could be made. Give the design places or neighbours.")
    nodes = fit.record.data["node"].values
    graph = fit.adjacency[nodes][:, nodes]
    if not graph.nnz:
        raise InputError("No two of the units that were used are neighbours.")
    count = int(np.clip(_MOST_SIMULATED_VALUES // len(nodes), _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))
    simulated = fit.model.simulate(fit.typical, fit.record.rng(3), count)
    residuals = fit.model.scores(fit.typical, np.column_stack([fit.model.y, simulated]))
    noise_sds = np.sqrt(fit.model.noise_variances(fit.typical))  # a score times this is the noise in its own sds
    statistics = morans_i(graph, residuals.T * noise_sds)
    table = pd.DataFrame({"observed": statistics[0], "simulated": statistics[1:]})
    return autocorrelation_check({"outcome": table}, "The interval may be too narrow. Try another structure.")


def constant_effect_check(fit: Regression) -> Check:
    variation = fit.effect_variation()
    if variation.p_value >= _LEVEL:
        sentence = f"No further change of the effect with the covariates is clear (p = {variation.p_value:.2g})."
        return Check(CONSTANT_EFFECT, "pass", sentence, variation.slopes)
    z_scores = variation.slopes["change_in_effect"] / variation.slopes["sd"]
    clearest = z_scores.abs().idxmax()
    column = clearest.split("[")[0]  # without a category's level
    mean, _ = fit.flat_moments
    population = "the treated" if fit.spec.binary_treatment else "all units"
    sentence = (
        f"The effect varies with the covariates (p = {variation.p_value:.2g}), most clearly with {clearest}. So "
        f"{mean:.3g} is an average with the regression's own weights, and the average over {population} is about "
        f"{mean + variation.shift:.3g}. To estimate that, add {fit.spec.treatment}:{column} to the formula."
    )
    return Check(CONSTANT_EFFECT, "warn", sentence, variation.slopes)


def noise_check(fit: Regression, residuals: Array) -> Check:
    """Unit i's noise adds lᵢ²σᵢ² to the estimate's variance, which is wrong if the model has σᵢ wrong."""
    shares = fit.weights**2 * fit.model.noise_variances(fit.typical)
    if fit.spec.binary_treatment:
        arms = {"the treated": fit.treated, "the controls": ~fit.treated}
        remedy = "Report that sd, or use spatial_weighting (--weighting), whose bootstrap allows for it."
        to_model_it = noise_remedy(fit.spec, fit.spec.treatment)
    else:
        high = fit.treatment > fit.treatment.mean()
        arms = {"high doses": high, "low doses": ~high}
        remedy = "Report that sd, or transform the outcome, as by a logarithm."
        to_model_it = noise_remedy(fit.spec, None)
    _, effect_sd = fit.flat_moments
    return even_noise_check(residuals, shares, effect_sd, arms, f"{remedy} {to_model_it}")


def priors_check(fit: Regression) -> Check:
    """The effect under the user's priors, against the same under the defaults."""
    loading = fit.coefficients.loading[:, [EFFECT]]
    means, sds = vague_effects(fit.model, fit.default_priors(), Target(loading))
    return prior_check(fit.effect_moments, (means[0], sds[0]), fit.spec.chosen_priors)
