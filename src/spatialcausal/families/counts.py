"""What the families of counts share."""

import math

import numpy as np
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.families.base import Family, SizeOption
from spatialcausal.families.links import Link, Log
from spatialcausal.jit import compiled

LARGEST_ETA = 300.0  # for a censored count, so that its mean stays finite
_RESCALE_ABOVE = 1e100


class Counts(Family):
    """The defaults suit a count with no upper bound, whose log mean is η."""

    link: Link = Log()
    size_option: SizeOption = "expected"
    counts = True

    def log_constant(self, y: Array, size: Array) -> Array:
        return -special.gammaln(y + 1)

    def linearised(self, y: Array, size: Array) -> tuple[Array, Array]:
        return np.log(y + 0.5) - np.log(size), y + 0.5

    def faults(self, y: Array, size: Array, size_name: str | None) -> dict[str, Array]:
        whole = "The outcome must be a whole number, 0 or more (for rates or measurements use the gaussian family)"
        return {whole: (y < 0) | (y % 1 > 0), f"{size_name} must be greater than 0": size <= 0}


def mean_to_draw_from(eta: Array) -> Array:
    """exp(η), kept finite under vague priors."""
    return np.exp(np.minimum(eta, 40))


def poisson_draws(mean: Array, rng: np.random.Generator) -> Array:
    return rng.poisson(np.minimum(mean, 1e18))  # vague priors can ask for more than fits an integer


@compiled
def range_sums(
    lowest: int, limit: int, log_zero: float, odds: float, log_odds: float, base: float, step: float
) -> tuple[float, float, float]:
    """Sums over lowest ≤ k < limit, for a count with log P(0) = `log_zero` and

        P(k + 1) / P(k) = odds · (base + step · k) / (k + 1).

    Returns log ΣP(k); the mean of k within the range; and, if `step` is positive, the mean there of
    Σ_{j<k} 1/(base + step · j), which is the derivative of log(P(k)/P(0)) in `base`.

    The sums are in units of their first term and are rescaled as they grow, so they cannot underflow.
    """
    log_unit = log_zero
    harmonic = 0.0
    for k in range(lowest):
        growth = max(base + step * k, 0.0)
        log_unit += log_odds + math.log(growth / (k + 1))
        if step > 0:
            harmonic += 1 / growth

    term = 1.0
    total = 1.0
    count_sum = float(lowest)
    harmonic_sum = harmonic
    for k in range(lowest, limit - 1):
        growth = max(base + step * k, 0.0)
        term *= odds * growth / (k + 1)
        total += term
        count_sum += term * (k + 1)
        if step > 0:
            harmonic += 1 / growth
            harmonic_sum += term * harmonic
        if total > _RESCALE_ABOVE:
            log_unit += math.log(total)
            term /= total
            count_sum /= total
            harmonic_sum /= total
            total = 1.0
    return log_unit + math.log(total), count_sum / total, harmonic_sum / total
