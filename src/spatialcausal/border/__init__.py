"""How far does the outcome jump across a border? After Rischard, Branson, Miratrix and Bornn (2018)."""

from spatialcausal.border.adjacent import pairs
from spatialcausal.border.averages import Average
from spatialcausal.border.calibration import calibrated_test
from spatialcausal.border.design import Design
from spatialcausal.border.diagnostics import checks
from spatialcausal.border.falsification import covariate_check, density_check, strip_check
from spatialcausal.border.models import many_regions, one_gp, two_gp
from spatialcausal.border.placebos import placebo_check
from spatialcausal.border.planning import detectable_jump, power
from spatialcausal.border.plots import plot_cliff, plot_comparison, plot_lates, plot_map, plot_pairs, plot_unit_weights
from spatialcausal.border.projection import projected_1d, projected_1d_weights
from spatialcausal.border.regions import Regions
from spatialcausal.border.results import (
    border_weights,
    cliff,
    cliff_summary,
    compare,
    late,
    summary,
    unit_weight_draws,
    unit_weights,
    with_log_likelihood,
)
from spatialcausal.border.sharp import constancy_test, sharp_test

__all__ = [
    "Average",
    "Design",
    "Regions",
    "border_weights",
    "calibrated_test",
    "checks",
    "cliff",
    "cliff_summary",
    "compare",
    "constancy_test",
    "covariate_check",
    "density_check",
    "detectable_jump",
    "late",
    "many_regions",
    "one_gp",
    "pairs",
    "placebo_check",
    "plot_cliff",
    "plot_comparison",
    "plot_lates",
    "plot_map",
    "plot_pairs",
    "plot_unit_weights",
    "power",
    "projected_1d",
    "projected_1d_weights",
    "sharp_test",
    "strip_check",
    "summary",
    "two_gp",
    "unit_weight_draws",
    "unit_weights",
    "with_log_likelihood",
]
