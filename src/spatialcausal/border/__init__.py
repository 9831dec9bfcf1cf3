"""How far does the outcome jump across a border? After Rischard, Branson, Miratrix and Bornn (2018)."""

from spatialcausal.border.averages import Average
from spatialcausal.border.calibration import calibrated_test
from spatialcausal.border.design import Design
from spatialcausal.border.diagnostics import checks
from spatialcausal.border.models import two_gp
from spatialcausal.border.plots import plot_cliff, plot_lates, plot_map, plot_unit_weights
from spatialcausal.border.results import (
    border_weights,
    cliff,
    cliff_summary,
    late,
    summary,
    unit_weight_draws,
    unit_weights,
)

__all__ = [
    "Average",
    "Design",
    "border_weights",
    "calibrated_test",
    "checks",
    "cliff",
    "cliff_summary",
    "late",
    "plot_cliff",
    "plot_lates",
    "plot_map",
    "plot_unit_weights",
    "summary",
    "two_gp",
    "unit_weight_draws",
    "unit_weights",
]
