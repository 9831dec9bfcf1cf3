"""The weights that a fit puts on each unit's outcome (Proposition 1), and whom they represent."""

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import from_draws, tails
from spatialcausal.inputs.geometry.places import placed
from spatialcausal.regression.estimator import NEGATIVE
from spatialcausal.regression.reading import read_weights


def unit_weight_draws(idata: ArvizData) -> xr.DataArray:
    """The signed weights for each draw, with units in the order of `unit_weights`. A large fit's draws are thinned."""
    fit = read_weights(idata).thinned
    fit.require_arms()
    return fit.record.label(fit.weight_draws(), "unit_weight", unit=np.asarray(fit.record.index))


def unit_weights(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """Each unit's weight, with its uncertainty, as a GeoDataFrame if the units have places.

    The estimate is the sum of the outcomes times `weight`, which sums to 1 over the treated and to −1 over the
    controls. `arm_weight` drops that sign; where it is still negative, the unit is used to extrapolate.
    """
    fit = read_weights(idata)
    draws = fit.thinned.weight_draws()
    lower, upper = np.quantile(draws, tails(prob), axis=0)
    columns = {
        "treated": fit.treated,
        "weight": fit.weights,
        "sd": draws.std(axis=0),
        "lower": lower,
        "upper": upper,
        "arm_weight": fit.arm_weights,
    }
    return placed(pd.DataFrame(columns, fit.record.index), fit.places)


def weight_statistics(weights: Array) -> dict[str, Array]:
    """Of one arm's weights w, which sum to 1 along the last axis. Kish's effective sample size is 1 / Σw²."""
    negative = weights < NEGATIVE
    return {
        "effective sample size": 1 / np.sum(weights**2, axis=-1),
        "share of units with a negative weight": negative.mean(axis=-1),
        "total negative weight": np.sum(np.where(negative, -weights, 0.0), axis=-1),
    }


def weight_summary(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """For each arm, Kish's effective sample size and the negative weights: of the estimate, and over the draws."""
    fit = read_weights(idata)
    arm_weight_draws = fit.sign * fit.thinned.weight_draws()
    rows = {}
    for arm, units in (("treated", fit.treated), ("control", ~fit.treated)):
        estimates = weight_statistics(fit.arm_weights[units])
        for name, draws in weight_statistics(arm_weight_draws[:, units]).items():
            rows[f"{arm}: {name}"] = {"units": units.sum(), "estimate": estimates[name], **from_draws(draws, prob)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")


def balance(idata: ArvizData) -> pd.DataFrame:
    """Each covariate's mean in each arm, before and after weighting.

    The weighted means describe the population that the estimate is about: compare them with `treated` and
    `all`. The last three columns are in standard deviations over all units: the difference between the arms
    before and after, and the distance of the implied population from the treated.
    """
    fit = read_weights(idata)
    names, values, tolerances = fit.balanced
    treated = fit.treated
    weights = fit.arm_weights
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
    sd = values.std(axis=0)
    table["difference_before"] = (table["treated"] - table["control"]) / sd
    table["difference_after"] = _rounded((table["treated_weighted"] - table["control_weighted"]) / sd)
    table["shift_from_treated"] = _rounded((table["treated_weighted"] - table["treated"]) / sd)
    if tolerances is not None:
        table["tolerance"] = tolerances
    return table


def _rounded(differences: pd.Series) -> pd.Series:
    """So that exact balance shows as 0. Adding 0 turns −0 into 0."""
    return differences.round(10) + 0.0
