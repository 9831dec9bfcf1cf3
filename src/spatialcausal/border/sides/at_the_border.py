"""What the units at the border are like, for an effect that varies with the covariates."""

import numpy as np

from spatialcausal.arrays import Array

_NEAREST_SHARE = 1 / 3
_FEWEST_UNITS = 10
_CLEAR_TREND = 3.0  # standard errors


def near_border(distance: Array, treated: Array) -> Array:
    """A mask of the nearest third of each side's units."""
    near = np.zeros(len(distance), dtype=bool)
    for side in (treated, ~treated):
        share = min(max(_NEAREST_SHARE, _FEWEST_UNITS / side.sum()), 1)
        near |= side & (distance <= np.quantile(distance[side], share))
    return near


def mean_at_border(values: Array, distance: Array, treated: Array) -> Array:
    """The mean of each of k columns (n by k) over the nearest third of each side's units, read at the border.

    A column such as the distance itself is never at its mean there, so each side's mean moves along its
    least-squares line to distance 0. The line's slope is first shrunk by max(0, 1 − 3²/t²), with t its t-statistic,
    so a column with no clear trend keeps its plain mean.
    """
    means, counts = [], []
    for side in (treated, ~treated):
        near = side & near_border(distance, treated)
        means.append(_at_distance_zero(values[near], distance[near]))
        counts.append(near.sum())
    return np.average(means, axis=0, weights=counts)


def _at_distance_zero(values: Array, distance: Array) -> Array:
    mean = values.mean(axis=0)
    centred = distance - distance.mean()
    if len(distance) < _FEWEST_UNITS or not centred.std() > 1e-9 * distance.mean():
        return mean
    slope = centred @ values / (centred @ centred)
    residuals = values - mean - np.outer(centred, slope)
    slope_variance = np.sum(residuals**2, axis=0) / (len(distance) - 2) / (centred @ centred)
    kept = np.maximum(1 - _CLEAR_TREND**2 * slope_variance / np.maximum(slope**2, 1e-300), 0)
    return mean - kept * slope * distance.mean()
