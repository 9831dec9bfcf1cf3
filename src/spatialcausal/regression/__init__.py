"""What does a spatial regression really compare? After Woodward, Dominici and Zubizarreta."""

from spatialcausal.regression.design import Design
from spatialcausal.regression.diagnostics import checks
from spatialcausal.regression.hidden import bias, bias_bound, imbalance
from spatialcausal.regression.models import gp, icar, independent, random_effects
from spatialcausal.regression.plots import (
    plot_balance,
    plot_bias_bound,
    plot_comparison,
    plot_effect,
    plot_imbalance,
    plot_unit_weights,
)
from spatialcausal.regression.prediction import plot_prediction, predict, with_posterior_predictive
from spatialcausal.regression.results import compare, effect, spatial_effect, summary, with_log_likelihood
from spatialcausal.regression.weighting.fitting import spatial_weighting
from spatialcausal.regression.weights import balance, unit_weight_draws, unit_weights, weight_summary

__all__ = [
    "Design",
    "balance",
    "bias",
    "bias_bound",
    "checks",
    "compare",
    "effect",
    "gp",
    "icar",
    "imbalance",
    "independent",
    "plot_balance",
    "plot_bias_bound",
    "plot_comparison",
    "plot_effect",
    "plot_imbalance",
    "plot_prediction",
    "plot_unit_weights",
    "predict",
    "random_effects",
    "spatial_effect",
    "spatial_weighting",
    "summary",
    "unit_weight_draws",
    "unit_weights",
    "weight_summary",
    "with_log_likelihood",
    "with_posterior_predictive",
]
