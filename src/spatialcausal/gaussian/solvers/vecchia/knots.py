"""Choosing and thinning knots, compiled. Points are rows that begin with x and y."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

_FAR = 1e150


@compiled
def _note_knot(nearest: Array, x: Array, y: Array, east: float, north: float) -> None:
    """Update each candidate's squared distance to its nearest knot, for a new knot at (east, north)."""
    for i in range(len(x)):
        squared = (x[i] - east) ** 2 + (y[i] - north) ** 2
        nearest[i] = squared if squared < nearest[i] else nearest[i]


@compiled
def spread_knots(x: Array, y: Array, slack: Array, taken: Array, most: int) -> Array:
    """The positions of up to `most` new knots among the candidates (x, y), beside the points already `taken`.

    Each in turn is the candidate whose distance to the nearest knot most exceeds its `slack`, until none does.
    Without slack this is the maximin ordering of Guinness (2018).
    """
    nearest = np.full(len(x), _FAR)
    for knot in range(len(taken)):
        _note_knot(nearest, x, y, taken[knot, 0], taken[knot, 1])

    chosen = np.empty(most, dtype=np.int64)
    for count in range(most):
        has_knots = count > 0 or len(taken) > 0
        best = 0
        best_excess = -np.inf
        for i in range(len(x)):
            distance = np.sqrt(nearest[i]) if has_knots else 0.0
            excess = distance - slack[i]
            if excess > best_excess:
                best = i
                best_excess = excess
        if has_knots and best_excess <= 0:
            return chosen[:count]
        chosen[count] = best
        _note_knot(nearest, x, y, x[best], y[best])
    return chosen


@compiled
def thin_knots(knots: Array, points: Array, thinning: float) -> Array:
    """Whether to keep each knot: all within the points' bounding box, and ever fewer outside it.

    From the nearest outward, a knot at distance d from a box of diagonal w is dropped if one that is kept lies
    within thinning · d · (1 + d/w) of it.
    """
    left, right = points[:, 0].min(), points[:, 0].max()
    bottom, top = points[:, 1].min(), points[:, 1].max()
    diagonal = np.hypot(right - left, top - bottom) + 1e-300

    away = np.empty(len(knots))
    for i in range(len(knots)):
        east, north = knots[i, 0], knots[i, 1]
        across = max(left - east, east - right, 0.0)
        along = max(bottom - north, north - top, 0.0)
        away[i] = np.hypot(across, along)

    keep = np.zeros(len(knots), dtype=np.bool_)
    for i in np.argsort(away):
        spacing = thinning * away[i] * (1 + away[i] / diagonal)
        crowded = False
        for j in range(len(knots)):  # with no branch, so that it compiles to vector instructions
            squared = (knots[i, 0] - knots[j, 0]) ** 2 + (knots[i, 1] - knots[j, 1]) ** 2
            crowded |= keep[j] & (squared < spacing**2)
        keep[i] = not crowded
    return keep
