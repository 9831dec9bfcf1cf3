"""Counts whose variance is their mean."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.families.counts import LARGEST_ETA, Counts, mean_to_draw_from, poisson_draws, range_sums
from spatialcausal.families.loops import Formulas, Terms, each_unit
from spatialcausal.jit import compiled


@compiled
def _exact(y: float, eta: float, scale: float, size: float) -> Terms:
    """y·η − μ."""
    mean = math.exp(eta)
    return y * eta - mean, y - mean, 0.0


@compiled
def _in_range(lowest: int, limit: int, eta: float, scale: float, size: float) -> Terms:
    """P(0) = exp(−μ), and P(k + 1) / P(k) = μ / (k + 1)."""
    eta = min(eta, LARGEST_ETA)
    mean = math.exp(eta)
    logp, count, _ = range_sums(lowest, limit, -mean, mean, eta, 1.0, 0.0)
    return logp, count - mean, 0.0


class Poisson(Counts):
    """y ~ Poisson(μ), with μ = exp(η)."""

    name = "poisson"
    formulas = Formulas(kernel=_exact, in_range=_in_range)

    @staticmethod
    @compiled
    def log_likelihood(eta: Array, scale: Array, table: Array, limits: Array) -> tuple[Array, Array, Array]:
        return each_unit(_exact, _in_range, eta, scale, table, limits)

    def moments(self, eta: Array, scale: Array, size: Array) -> tuple[Array, Array]:
        mean = np.exp(eta)
        return mean, mean

    def information(self, mean: Array, scale: Array, size: Array) -> Array:
        return mean

    def simulate(self, eta: Array, scale: Array, size: Array, rng: np.random.Generator) -> Array:
        return poisson_draws(mean_to_draw_from(eta), rng)

    def has_fixed_variance(self, size: Array) -> bool:
        return True

    def overdispersion_remedy(self, area_effect: str) -> str:
        return 'Use family="negative_binomial" (--family negative_binomial).'
