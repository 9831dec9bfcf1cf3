"""What a border fit says, as draws and tables."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.border.averages import AVERAGES, DEFAULT_AVERAGE, AverageLike
from spatialcausal.border.calibration import p_value
from spatialcausal.border.effects import GROUP, conditional_for, late_for, resolve
from spatialcausal.border.study import Study
from spatialcausal.inference.checks import mixing_columns
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import from_moments, hyperparameter_rows, summary_table
from spatialcausal.memory import require_memory


def cliff(idata: ArvizData) -> xr.DataArray:
    """Draws of the jump, treated minus control, at each sentinel, with its place in the data's CRS."""
    study = Study.read(idata)
    x, y = study.plane.unproject(study.line.at(study.sentinels)).T
    coords = {"distance": study.sentinels, "x": x, "y": y}
    return (
        study.record.posterior["cliff"]
        .copy()
        .assign_coords({name: ("sentinel", values) for name, values in coords.items()})
    )


def cliff_summary(idata: ArvizData, *, prob: float = 0.95) -> gpd.GeoDataFrame:
    """The jump at each sentinel, in order along the border, with its pointwise interval."""
    study = Study.read(idata)
    means, sds = (flatten(study.record.groups[GROUP][name]).T for name in ("cliff_mean", "cliff_sd"))
    table = pd.DataFrame([from_moments(mean, sd, prob) for mean, sd in zip(means, sds, strict=True)])
    table.insert(0, "distance", study.sentinels)
    table.insert(1, "part", study.line.part_at(study.sentinels))
    return study.plane.frame(table, study.line.at(study.sentinels)).rename_axis("sentinel")


def late(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE) -> xr.DataArray:
    """Draws of a local average treatment effect: a weighted average of the jump along the border.

    Args:
        idata: A border fit.
        average: "uniform", "density", "inverse_variance", "projected", "land" or "population"; an
            `Average`, to set its options; or your own weights, one for each sentinel.
    """
    study = Study.read(idata)
    result = late_for(study, average)
    return study.record.label(result.draws.copy(), f"late_{result.name}")


def summary(idata: ArvizData, average: AverageLike | None = None, *, prob: float = 0.95) -> pd.DataFrame:
    """The six averages and the hyperparameters, or only the `average` given.

    The averages come from their exact moments given each draw. `p_value` is the calibrated test's.
    `prob_positive` is the posterior probability of a positive jump, which is not a p-value.
    """
    study = Study.read(idata)
    lates = [late_for(study, each) for each in (AVERAGES if average is None else [average])]
    rows = {f"late_{x.name}": from_moments(x.mean, x.sd, prob) | {"p_value": p_value(x)} for x in lates}
    if average is not None:
        return summary_table(rows)
    return mixing_columns(study.record, summary_table(rows | hyperparameter_rows(study.record, prob)))


def border_weights(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE) -> gpd.GeoDataFrame:
    """The points of the border that an average uses, and their weights, which sum to 1."""
    study = Study.read(idata)
    weights = resolve(study, average)[1]
    return study.plane.frame(
        {"distance": weights.distances, "weight": weights.values}, study.line.at(weights.distances)
    )


def unit_weights(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE) -> gpd.GeoDataFrame:
    """The posterior mean weight of each unit's outcome: the estimate is their weighted sum (eq 11).

    Treated weights sum to 1 and control weights to −1.
    """
    study = Study.read(idata)
    columns = {"treated": study.treated, "weight": late_for(study, average).unit_weights}
    return study.plane.frame(columns, study.points, study.record.index)


def unit_weight_draws(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE) -> xr.DataArray:
    """The unit weights for each draw, with units in the order of `unit_weights`."""
    study = Study.read(idata)
    needed = 24 * len(study.points) * study.record.posterior["cliff"][..., 0].size
    require_memory(needed, "Every draw of the unit weights", "Thin the draws, or use unit_weights for their mean.")
    weights = conditional_for(study, [resolve(study, average)[1]]).unit_weights(0)
    return study.record.label(weights, "unit_weight", unit=np.asarray(study.record.index))
