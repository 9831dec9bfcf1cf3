"""What each unit's own outcome adds to what the other units say of its linear predictor η.

The cavity N(μ, S²) is η's posterior given the other units. Times the unit's likelihood, it is the tilted distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.families import Outcome

_NODES, _WEIGHTS = special.roots_hermitenorm(24)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2  # of a rule for plain integrals
_MOST_RECENTRINGS = 30
_UNITS_AT_ONCE = 20_000
_FASTEST_NARROWING = 16  # of a rule's variance, in one recentring


class Normal(NamedTuple):
    """Independent normals, one for each unit."""

    mean: Array
    variance: Array

    def log_density(self, values: Array) -> Array:
        return -0.5 * (np.log(2 * np.pi * self.variance) + (values - self.mean) ** 2 / self.variance)


class Tilted(NamedTuple):
    """For each unit, log Z = log ∫ p(y | η)·N(η; μ, S²) dη, and the first three cumulants of η."""

    log_normaliser: Array
    mean: Array
    variance: Array
    third: Array


def tilted(outcome: Outcome, scales: Array, cavity: Normal, guess: Normal) -> Tilted:
    """By Gauss-Hermite quadrature about the `guess`, which is moved for any unit whose result lies elsewhere.

    η leaves out the offset. `scales` are those of `Family`, one for each unit.
    """
    size = len(scales)
    results = np.empty((4, size))
    for pending in np.array_split(np.arange(size), 1 + size // _UNITS_AT_ONCE):
        rule = Normal(guess.mean[pending], guess.variance[pending])
        for _ in range(_MOST_RECENTRINGS):
            found = _quadrature(outcome, scales, cavity, pending, rule)
            results[:, pending] = found
            moved = (found.mean - rule.mean) ** 2 > rule.variance / 4
            resized = (found.variance > 2 * rule.variance) | (found.variance < rule.variance / 2)
            again = moved | resized
            if not again.any():
                break
            variance = np.maximum(
                found.variance, np.where(moved, rule.variance / 2, rule.variance / _FASTEST_NARROWING)
            )
            rule = Normal(found.mean[again], variance[again])
            pending = pending[again]
    return Tilted(*results)


def _quadrature(outcome: Outcome, scales: Array, cavity: Normal, rows: Array, rule: Normal) -> Tilted:
    """For the r units in `rows`. Arrays inside have a row for each node and a column for each unit."""
    sds = np.sqrt(rule.variance)
    offsets = _NODES[:, None] * sds
    eta = rule.mean + offsets
    count = len(_NODES)
    log_likelihood, _, _ = outcome.family.log_likelihood(
        (eta + outcome.offset[rows]).ravel(),
        np.tile(scales[rows], count),
        np.ascontiguousarray(np.tile(outcome.table[:, rows], count)),
        outcome.limits,
    )
    log_likelihood = np.nan_to_num(log_likelihood, nan=-np.inf).reshape(eta.shape)  # where the mean overflows
    log_cavity = Normal(cavity.mean[rows], cavity.variance[rows]).log_density(eta)
    log_terms = _LOG_WEIGHTS[:, None] + log_likelihood + log_cavity

    peak = log_terms.max(axis=0)
    shares = np.exp(log_terms - peak)
    total = shares.sum(axis=0)
    shares /= total
    shift = np.sum(shares * offsets, axis=0)
    centred = offsets - shift
    squares = shares * centred**2
    return Tilted(peak + np.log(total * sds), rule.mean + shift, squares.sum(axis=0), np.sum(squares * centred, axis=0))
