"""The weights that a fit puts on each unit's outcome (Proposition 1), and whom they represent."""

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import from_draws, tails
from spatialcausal.inputs.geometry.places import placed
from spatialcausal.regression.study import Study


def _within_arms(study: Study) -> Array:
    return study.sign * study.weighted_sums()


def unit_weight_draws(idata: ArvizData) -> xr.DataArray:
    """The signed weights for each draw, with units in the order of `unit_weights`. A large fit's draws are thinned."""
    study = Study.read(idata).bounded
    return study.record.label(study.sign * _within_arms(study), "unit_weight", unit=np.asarray(study.record.index))


def unit_weights(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """Each unit's weight, with its uncertainty, as a GeoDataFrame if the units have places.

    The estimate is the sum of the outcomes times `weight`, which sums to 1 over the treated and to −1 over the
    controls. `arm_weight` drops that sign; where it is still negative, the unit is used to extrapolate.
    """
    study = Study.read(idata)
    draws = study.bounded.weighted_sums()
    lower, upper = np.quantile(draws, tails(prob), axis=0)
    columns = {"treated": study.treated, "weight": study.weights, "sd": draws.std(axis=0), "lower": lower}
    table = pd.DataFrame(columns | {"upper": upper, "arm_weight": study.sign * study.weights}, study.record.index)
    return placed(table, study.places)


def weight_statistics(weights: Array) -> dict[str, Array]:
    negative = weights < -1e-12
    return {
        "effective sample size": 1 / np.sum(weights**2, axis=-1),
        "share of units with a negative weight": negative.mean(axis=-1),
        "total negative weight": np.sum(np.abs(weights) * negative, axis=-1),
    }


def weight_summary(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """For each arm, Kish's effective sample size and the negative weights: of the estimate, and over the draws."""
    study, rows = Study.read(idata), {}
    draws = _within_arms(study.bounded)
    for arm, units in (("treated", study.treated), ("control", ~study.treated)):
        estimates = weight_statistics((study.sign * study.weights)[units])
        for name, values in weight_statistics(draws[:, units]).items():
            rows[f"{arm}: {name}"] = {"units": units.sum(), "estimate": estimates[name], **from_draws(values, prob)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")


def balance(idata: ArvizData) -> pd.DataFrame:
    """Each covariate's mean in each arm, before and after weighting.

    The weighted means describe the population that the estimate is about: compare them with `treated` and
    `all`. The last three columns are in standard deviations over all units: the difference between the arms
    before and after, and the distance of the implied population from the treated.
    """
    study = Study.read(idata)
    values, names, treated = study.covariates, study.record.spec.covariates, study.treated
    if study.is_weighting:
        values, names = study.stored["balanced"].values, study.record.spec.constraints
    weights, sd = study.sign * study.weights, values.std(axis=0)
    table = pd.DataFrame(
        {
            "all": values.mean(axis=0),
            "treated": values[treated].mean(axis=0),
            "control": values[~treated].mean(axis=0),
            "treated_weighted": weights[treated] @ values[treated],
            "control_weighted": weights[~treated] @ values[~treated],
        },
        index=pd.Index(names, name="covariate"),
    )
    table["difference_before"] = (table["treated"] - table["control"]) / sd
    table["difference_after"] = ((table["treated_weighted"] - table["control_weighted"]) / sd).round(10) + 0.0
    table["shift_from_treated"] = ((table["treated_weighted"] - table["treated"]) / sd).round(10) + 0.0
    return table.assign(tolerance=study.stored["tolerance"].values) if study.is_weighting else table
