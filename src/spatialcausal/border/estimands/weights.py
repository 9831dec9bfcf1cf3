"""Weights along a border."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.border.one_border import OneBorder
from spatialcausal.errors import InputError
from spatialcausal.gaussian.solvers.sites import distinct_rows

_RIDGE = 1e-6  # times the mean variance. It is fixed because with `se` the answer drifts a little with it.
_CELL_OFFSET = 0.318  # of no round size, so that evenly spaced points do not fall on the cells' edges


class Weights(NamedTuple):
    """Weights that sum to 1, at distances along the border."""

    distances: Array
    values: Array


def on_sentinels(border: OneBorder, values: Sequence[float] | Array) -> Weights:
    """One value for each sentinel, scaled to sum to 1."""
    try:
        weights = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"An average is a name, an Average, or a weight for each sentinel; got {values!r}.") from None
    if weights.shape != border.sentinels.shape:
        raise InputError(
            f"Give one weight for each of the {len(border.sentinels)} sentinels; got shape {weights.shape}."
        )
    if not (np.isfinite(weights).all() and weights.sum() > 1e-12 * np.abs(weights).sum()):
        raise InputError("The weights must be finite and have a positive sum.")
    return Weights(border.sentinels, weights / weights.sum())


def regularised(covariance: Array) -> Array:
    """Σ + εI, with ε a millionth of Σ's mean diagonal."""
    return covariance + _RIDGE * covariance.diagonal().mean() * np.eye(len(covariance))


def least_variance(covariance: Array) -> Array:
    """The r weights Σ⁻¹1 / 1ᵀΣ⁻¹1 for a cliff whose covariance Σ is r by r (eq 15)."""
    weights = linalg.solve(regularised(covariance), np.ones(len(covariance)), assume_a="sym")
    return weights / weights.sum()


def default_reach(border: OneBorder) -> float:
    """Twice the lengthscale, or if no unit on one side is that close, twice the distance to the first."""
    gap = max(border.away[side].min() for side in border.sides.values())
    reach = 2 * border.parameter(border.typical, "lengthscale")
    return reach if reach > gap else 2 * gap


def pooled(border: OneBorder, along: Array, masses: Array) -> Weights:
    """Masses at distances along the border, pooled at their centre where they are far closer than the lengthscale."""
    along, masses = along[masses > 0], masses[masses > 0]
    lengthscale = border.parameter(border.typical, "lengthscale")
    extent = np.hypot(*np.ptp(border.line.at(along), axis=0)) or lengthscale
    cell_width = np.clip(lengthscale / 50, extent / 1500, extent / 300)
    part_and_cell = np.column_stack([border.line.part_at(along), np.floor(along / cell_width + _CELL_OFFSET)])
    _, cell, _ = distinct_rows(part_and_cell)
    totals = np.bincount(cell, masses)
    return Weights(np.bincount(cell, masses * along) / totals, totals)
