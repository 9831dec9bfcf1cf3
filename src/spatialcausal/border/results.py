"""What a border fit says, as draws and tables."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.border.adjacent import pairs
from spatialcausal.border.averages import AVERAGES, DEFAULT_AVERAGE, AverageLike
from spatialcausal.border.calibration import default_method, summary_row
from spatialcausal.border.effects import GROUP, conditional_for, draws_for, late_for, name_of, resolve, total_jump
from spatialcausal.border.study import Study, Surfaces
from spatialcausal.inference.checks import mixing_columns
from spatialcausal.inference.comparison import Fits, comparison_table
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.pointwise import with_leave_one_out
from spatialcausal.inference.record import Record, flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import Row, from_moments, hyperparameter_rows, summary_table
from spatialcausal.inference.thinning import bounded_draws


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
    """The jump at each sentinel, in order along the border.

    `lower` and `upper` hold at each sentinel alone. The whole cliff lies between `band_lower` and `band_upper`
    with probability `prob`.
    """
    study = Study.read(idata)
    means, sds = (flatten(study.record.stored(GROUP)[name]).T for name in ("cliff_mean", "cliff_sd"))
    table = pd.DataFrame([from_moments(mean, sd, prob) for mean, sd in zip(means, sds, strict=True)])
    centre, sd = table["mean"].to_numpy(), table["sd"].to_numpy()
    reach = sd * np.quantile(np.max(np.abs(study.record.flat("cliff") - centre) / sd, axis=1), prob)
    table["band_lower"], table["band_upper"] = (
        np.fmin(centre - reach, table["lower"]),
        np.fmax(centre + reach, table["upper"]),
    )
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
    return study.record.label(draws_for(study, average), f"late_{name_of(average)}")


def summary(idata: ArvizData, average: AverageLike | None = None, *, prob: float = 0.95) -> pd.DataFrame:
    """The six averages, or for many regions each border's, and the hyperparameters; or only the `average` given.

    The averages come from their exact moments given each draw. `p_value` and the calibrated interval are those
    of `calibrated_test`. `prob_positive` is the posterior probability of a positive jump, not a p-value.

    With covariates, each average is the jump at equal covariates. `total_jump` adds to the inverse-variance one
    what the covariates' own jumps bring, and `beta[...]` rows give any interaction with the treatment.
    """
    record = Record.read(idata, "border")
    if record.meta["model"] == "many_regions" and average is None:
        table = pairs(idata, prob=prob).drop(columns=["first", "second", "length", "gap", "geometry"])
        rows = {f"late[{name}]": row.to_dict() for name, row in table.iterrows()}
    else:
        study, wanted = Study(record), AVERAGES if average is None else [average]
        rows = {f"late_{name_of(x)}": summary_row(late_for(study, x), default_method(study), prob) for x in wanted}
    if average is not None:
        return summary_table(rows)
    rows |= hyperparameter_rows(record, prob)
    if record.meta["model"] != "many_regions" and record.meta["covariates"]:
        rows |= _covariate_rows(Study(record), prob)
    return mixing_columns(record, summary_table(rows))


def _covariate_rows(study: Study, prob: float) -> dict[str, Row]:
    rows = {"total_jump": from_moments(*total_jump(study), prob)}
    for name in study.record.meta["interactions"]:
        stored = study.record.stored(GROUP).sel(interaction=name)
        rows[f"beta[{name}]"] = from_moments(
            flatten(stored["interaction_mean"]), flatten(stored["interaction_sd"]), prob
        )
    return rows


def compare(fits: Fits, average: AverageLike = DEFAULT_AVERAGE, *, prob: float = 0.95) -> pd.DataFrame:
    """One average of the jump in each of several fits, given as a list or by name."""

    def row(idata: ArvizData) -> Row:
        return summary(idata, average, prob=prob).iloc[0][["mean", "sd", "lower", "upper", "prob_positive"]].to_dict()

    return comparison_table(fits, "border", row, ("outcome", "labels"))


def with_log_likelihood(idata: ArvizData) -> ArvizData:
    """A copy of the fit with each unit's log density given all the others, for `az.loo` and `az.compare`."""
    record = Record.read(idata, "border")
    return with_leave_one_out(record, Surfaces(record).model)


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
    """The unit weights for each draw, with units in the order of `unit_weights`. A large fit's draws are thinned."""
    study = Study(bounded_draws(Record.read(idata, "border")))
    weights = conditional_for(study, log_draws(study.record), resolve(study, average)[1]).unit_weights(0)
    return study.record.label(weights, "unit_weight", unit=np.asarray(study.record.index))
