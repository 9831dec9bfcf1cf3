"""Successes among a known number of trials."""

import math

import numpy as np
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.families.counts import LARGEST_ETA, Counts, range_sums
from spatialcausal.families.links import Logit
from spatialcausal.families.loops import Formulas, Terms, each_unit
from spatialcausal.jit import compiled


@compiled
def _softplus(x: float) -> float:
    """log(1 + eˣ), without overflow."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def _kernel(y: float, eta: float, scale: float, trials: float) -> Terms:
    """y·η − trials · log(1 + exp(η))."""
    return y * eta - trials * _softplus(eta), 0.0, 0.0


@compiled
def _exact(y: float, eta: float, scale: float, trials: float) -> Terms:
    mean = trials / (1 + math.exp(-eta))
    return _kernel(y, eta, scale, trials)[0], y - mean, 0.0


@compiled
def _in_range(lowest: int, limit: int, eta: float, scale: float, trials: float) -> Terms:
    """P(0) = (1 + odds)^−trials, and P(k + 1) / P(k) = odds · (trials − k) / (k + 1)."""
    log_odds = min(eta, LARGEST_ETA)
    odds = math.exp(log_odds)
    logp, count, _ = range_sums(lowest, limit, -trials * _softplus(eta), odds, log_odds, trials, -1.0)
    return logp, count - trials * odds / (1 + odds), 0.0


class Binomial(Counts):
    """y ~ Binomial(size, p), with logit p = η."""

    name = "binomial"
    link = Logit()
    size_option = "trials"
    formulas = Formulas(kernel=_kernel, in_range=_in_range)

    @staticmethod
    @compiled
    def log_likelihood(eta: Array, scale: Array, table: Array, limits: Array) -> tuple[Array, Array, Array]:
        return each_unit(_exact, _in_range, eta, scale, table, limits)

    def log_constant(self, y: Array, size: Array) -> Array:
        ordered_ways = special.gammaln(size + 1) - special.gammaln(size - y + 1)
        return ordered_ways - special.gammaln(y + 1)

    def moments(self, eta: Array, scale: Array, size: Array) -> tuple[Array, Array]:
        chance = special.expit(eta)
        return size * chance, size * chance * (1 - chance)

    def information(self, mean: Array, scale: Array, size: Array) -> Array:
        return mean * (1 - mean / size)

    def linearised(self, y: Array, size: Array) -> tuple[Array, Array]:
        share = (y + 0.5) / (size + 1)
        return special.logit(share), size * share * (1 - share)

    def simulate(self, eta: Array, scale: Array, size: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(size.astype(np.int64), special.expit(eta))

    def most_informative(self, size: Array) -> Array:
        return size / 2

    def faults(self, y: Array, size: Array, size_name: str | None) -> dict[str, Array]:
        return super().faults(y, size, size_name) | {
            f"{size_name} must be a whole number": size % 1 > 0,
            "The outcome must be at most the number of trials (trials, --trials; 1 if not given)": y > size,
        }

    def has_fixed_variance(self, size: Array) -> bool:
        """A single trial has no variance other than the one that its mean gives."""
        return bool(size.max() > 1)

    def overdispersion_remedy(self, area_effect: str) -> str:
        return (
            f'{area_effect} or, if the events are rare, use family="negative_binomial" (--family negative_binomial) '
            "with the trials as the expected counts."
        )
