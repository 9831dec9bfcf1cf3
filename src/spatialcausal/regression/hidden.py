"""The spatial covariates that a regression balances unasked, and the bias that a confounder can still cause.

S and the variances are taken at the posterior medians.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, require_count, require_positive
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import tails
from spatialcausal.regression.results import effect_row
from spatialcausal.regression.study import FIELDS, Study


def imbalance(idata: ArvizData, *, count: int = 50, prob: float = 0.95) -> pd.DataFrame:
    """The difference lᵀv between the arms on the leading unit eigenvectors v of S (Proposition 2).

    The columns give it with no weights, with those of ordinary least squares, and with this model's.
    """
    require_count("count", count, 1)
    study = Study.read(idata)
    values, vectors = study.field.eigenpairs(study.model.shape(0, study.typical), count)
    least_squares = np.linalg.pinv(study.model.design)[1] / study.treatment.std()
    weights = {"unweighted": study.equal_weights, "ols": least_squares, "model": study.weights}
    lower, upper = np.quantile(study.weighted_sums(vectors), tails(prob), axis=0)
    columns = {"eigenvalue": values, **{name: w @ vectors for name, w in weights.items()}}
    return pd.DataFrame(
        columns | {"lower": lower, "upper": upper}, pd.RangeIndex(1, len(values) + 1, name="eigenvector")
    )


def _bound(study: Study, morans_i: Array) -> Array:
    """Proposition 3, for a confounder with sd 1 and coefficient 1.

    It holds for any weights that sum to zero, with c₀ = lᵀΣl, and so for those of the posterior mean.
    """
    weights, shape = study.weights, study.model.shape(0, study.typical)
    c0, top, bottom = weights @ weights, 1.0, 1.0  # in units of the noise variance, which cancels
    if study.method in FIELDS:
        c0 += shape[-1] * weights @ study.field.correlate(shape, weights[:, None])[:, 0]
        top += shape[-1] * study.field.eigenpairs(shape, 1)[0][0]
        bottom += shape[-1] * study.field.least_eigenvalue(shape)
    return np.sqrt(len(weights) * c0 * (top + bottom) ** 2 / (4 * top * bottom * (1 + (top - 1) * morans_i)))


def bias_bound(
    idata: ArvizData, strength: float = 1.0, *, morans_i: Sequence[float] | Array | None = None, prob: float = 0.95
) -> pd.DataFrame:
    """The most that an unmeasured confounder U could bias the estimate, by its Moran's I, ŨᵀSŨ / (λ₁ŨᵀŨ).

    Args:
        idata: A regression fit.
        strength: The change in the outcome for one standard deviation of U.
        morans_i: Values from 0 to 1. The default is a grid.
        prob: The probability of the interval in the last column.

    Returns:
        The `bound` at this strength, and the least strengths at which the bound reaches the estimate
        (`strength_to_explain_away`) and the end of its interval nearest 0 (`strength_to_reach_interval`).
    """
    require_positive("strength", strength)
    grid = np.linspace(0, 1, 101) if morans_i is None else np.asarray(morans_i, dtype=float).ravel()
    if not ((grid >= 0) & (grid <= 1)).all():
        raise InputError(f"morans_i must lie between 0 and 1; got {listing(grid)}.")
    study = Study.read(idata)
    bound, row = _bound(study, grid), effect_row(study, prob)
    columns = {
        "bound": strength * bound,
        "strength_to_explain_away": abs(row["mean"]) / bound,
        "strength_to_reach_interval": max(row["lower"], -row["upper"], 0) / bound,
    }
    return pd.DataFrame(columns, pd.Index(grid, name="morans_i"))


def bias(idata: ArvizData, confounder: pd.Series | Sequence[float] | Array, coefficient: float = 1.0) -> xr.DataArray:
    """Draws of the exact bias from leaving out a given confounder, which moves the outcome by `coefficient` a unit.

    A Series is matched by index; anything else needs a value for each unit that was used, in order. For a
    spatial regression, `attrs` holds the confounder's `morans_i` and the `bound` that goes with it.
    """
    study = Study.read(idata)
    u = _aligned(confounder, study.record.index)
    source = study.bounded if study.is_weighting else study
    draws, centred = source.record.label(coefficient * source.weighted_sums(u[:, None]), "bias"), u - u.mean()
    if study.method not in FIELDS or not np.ptp(u):
        return draws
    shape = study.model.shape(0, study.typical)
    morans_i = centred @ study.field.correlate(shape, centred[:, None])[:, 0]
    morans_i /= study.field.eigenpairs(shape, 1)[0][0] * (centred @ centred)
    return draws.assign_attrs(morans_i=morans_i, bound=abs(coefficient) * u.std() * _bound(study, morans_i))


def _aligned(confounder: pd.Series | Sequence[float] | Array, index: pd.Index) -> Array:
    if isinstance(confounder, pd.Series) and not confounder.index.equals(index):
        if not confounder.index.is_unique:
            raise InputError("The confounder's index repeats, so it cannot be matched. Pass one value for each unit.")
        confounder = confounder.reindex(index)
    values = np.asarray(pd.to_numeric(np.ravel(confounder), errors="coerce"), dtype=float)
    if len(values) != len(index):
        raise InputError(f"The confounder has {len(values):,} values for {len(index):,} units. Pass a Series.")
    if not np.isfinite(values).all():
        raise InputError(f"The confounder has no finite number for {listing(index[~np.isfinite(values)])}.")
    return values
