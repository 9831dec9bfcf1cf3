"""The spatial covariates that a regression balances unasked, and the bias that a confounder can still cause.

S and the variances are taken at the posterior medians.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, require_count, require_positive
from spatialcausal.inference.marginal.coefficients import warn_of_flat_prior
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import from_moments, tails
from spatialcausal.regression.linear import EFFECT, Regression, SpatialRegression
from spatialcausal.regression.reading import WEIGHTS, read_regression, read_spatial_regression, read_weights


def imbalance(idata: ArvizData, *, count: int = 50, prob: float = 0.95) -> pd.DataFrame:
    """The difference lᵀv between the arms on the leading unit eigenvectors v of S (Proposition 2).

    The columns give it with no weights, with those of ordinary least squares, and with this model's.
    """
    require_count("count", count, 1)
    fit = read_spatial_regression(idata)
    warn_of_flat_prior(fit.spec, WEIGHTS)
    eigenvalues, vectors = fit.covariance.eigenpairs(fit.typical_shape, count)
    least_squares_weights = np.linalg.pinv(fit.model.design)[EFFECT] / fit.treatment.std()
    columns = {
        "eigenvalue": eigenvalues,
        "unweighted": fit.equal_weights @ vectors,
        "ols": least_squares_weights @ vectors,
        "model": fit.weights @ vectors,
    }
    columns["lower"], columns["upper"] = np.quantile(fit.weighted_columns(vectors), tails(prob), axis=0)
    return pd.DataFrame(columns, pd.RangeIndex(1, len(eigenvalues) + 1, name="eigenvector"))


def _bound(fit: Regression, morans_i: Array | float) -> Array:
    """Proposition 3, for a confounder with sd 1 and coefficient 1, at each value I of `morans_i`.

        |bias|² ≤ n·c₀·(a + b)² / (4ab·(1 + (a − 1)·I))

    Here a and b are the largest and least eigenvalues of Σ = Var(ε), and c₀ = lᵀΣl, all in units of the noise
    variance, which cancels. It holds for any weights l that sum to zero, and so for those of the posterior mean.

    The proof (the inequalities of Cauchy and Schwarz, and of Kantorovich) does not need Σ = I + rS to be the model's
    own. So under uneven noise l stays the fit's, and r is taken against the geometric mean of the noise variances.
    """
    weights = fit.weights
    c0 = weights @ weights
    largest = least = 1.0
    if isinstance(fit, SpatialRegression):
        typical_variance = np.exp(np.log(fit.covariance.noise_variances(fit.typical_shape)).mean())
        variance_ratio = fit.typical_shape[-1] / typical_variance
        c0 += variance_ratio * fit.quadratic_form(weights)
        largest += variance_ratio * fit.top_eigenvalue
        least += variance_ratio * fit.covariance.least_eigenvalue(fit.typical_shape)
    kantorovich = (largest + least) ** 2 / (4 * largest * least)
    confounder_variance = 1 + (largest - 1) * morans_i  # ŨᵀΣŨ / ŨᵀŨ
    return np.sqrt(len(weights) * c0 * kantorovich / confounder_variance)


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
    fit = read_regression(idata)
    warn_of_flat_prior(fit.spec, WEIGHTS)
    bound = _bound(fit, grid)
    row = fit.effect_row(prob)
    if fit.spec.given_coefficients:
        mean, sd = fit.flat_moments
        row = from_moments(np.array([mean]), np.array([sd]), prob)
    interval_from_zero = max(row["lower"], -row["upper"], 0)
    columns = {
        "bound": strength * bound,
        "strength_to_explain_away": abs(row["mean"]) / bound,
        "strength_to_reach_interval": interval_from_zero / bound,
    }
    return pd.DataFrame(columns, pd.Index(grid, name="morans_i"))


def bias(idata: ArvizData, confounder: pd.Series | Sequence[float] | Array, coefficient: float = 1.0) -> xr.DataArray:
    """Draws of the exact bias from leaving out a given confounder, which moves the outcome by `coefficient` a unit.

    A Series is matched by index; anything else needs a value for each unit that was used, in order. For a
    spatial regression, `attrs` holds the confounder's `morans_i` and the `bound` that goes with it.
    """
    fit = read_weights(idata)
    u = _aligned(confounder, fit.record.index)
    draws = coefficient * fit.weighted_sum(u, "bias")
    if not isinstance(fit, SpatialRegression) or not np.ptp(u):
        return draws
    centred = u - u.mean()
    morans_i = fit.quadratic_form(centred) / (fit.top_eigenvalue * (centred @ centred))
    strength = abs(coefficient) * u.std()
    return draws.assign_attrs(morans_i=morans_i, bound=strength * _bound(fit, morans_i))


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
