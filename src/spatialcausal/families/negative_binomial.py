"""Counts that vary more than Poisson ones."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.families.counts import LARGEST_ETA, Counts, mean_to_draw_from, poisson_draws, range_sums
from spatialcausal.families.loops import Formulas, Terms, each_unit
from spatialcausal.jit import compiled


@compiled
def _digamma(x: float) -> float:
    """ψ(x) = ψ(x + 1) − 1/x, until x is large enough for the asymptotic series."""
    total = 0.0
    while x < 8:
        total -= 1 / x
        x += 1
    t = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t / 240)))


@compiled
def _kernel(y: float, eta: float, alpha: float, size: float) -> Terms:
    return y * eta - (alpha + y) * math.log1p(math.exp(eta) / alpha), 0.0, 0.0


@compiled
def _exact(y: float, eta: float, alpha: float, size: float) -> Terms:
    """log Γ(y + α) − log Γ(α) + y · log(μ/α) − (α + y) · log(1 + μ/α)."""
    mean = math.exp(eta)
    excess = math.log1p(mean / alpha)
    logp = math.lgamma(y + alpha) - math.lgamma(alpha) + y * (eta - math.log(alpha)) - (alpha + y) * excess
    deta = alpha * (y - mean) / (alpha + mean)
    dalpha = _digamma(y + alpha) - _digamma(alpha) - excess + (mean - y) / (alpha + mean)
    return logp, deta, dalpha


@compiled
def _in_range(lowest: int, limit: int, eta: float, alpha: float, size: float) -> Terms:
    """With q = μ/(μ + α): P(0) = (1 − q)^α, and P(k + 1) / P(k) = q · (α + k) / (k + 1)."""
    eta = min(eta, LARGEST_ETA)
    mean = math.exp(eta)
    q = mean / (mean + alpha)
    log_q = eta - math.log(mean + alpha)
    rest = alpha / (mean + alpha)  # 1 − q
    logp, count, harmonic = range_sums(lowest, limit, alpha * math.log(rest), q, log_q, alpha, 1.0)
    deta = rest * count - alpha * q
    dalpha = math.log(rest) + q + harmonic - count / (mean + alpha)
    return logp, deta, dalpha


class NegativeBinomial(Counts):
    """The mean is μ = exp(η), and the variance is μ + (overdispersion·μ)². The scale is α = overdispersion⁻²."""

    name = "negative_binomial"
    scale_name = "overdispersion"
    formulas = Formulas(kernel=_kernel, in_range=_in_range)

    @staticmethod
    @compiled
    def log_likelihood(eta: Array, scale: Array, table: Array, limits: Array) -> tuple[Array, Array, Array]:
        return each_unit(_exact, _in_range, eta, scale, table, limits)

    def scale_from(self, parameter: Array) -> Array:
        return parameter**-2

    def moments(self, eta: Array, scale: Array, size: Array) -> tuple[Array, Array]:
        mean = np.exp(eta)
        return mean, mean + mean**2 / scale

    def information(self, mean: Array, scale: Array, size: Array) -> Array:
        return mean * scale / (mean + scale)

    def simulate(self, eta: Array, scale: Array, size: Array, rng: np.random.Generator) -> Array:
        mean = mean_to_draw_from(eta)
        if np.isfinite(scale).all():  # an infinite α is no overdispersion at all
            mean = rng.gamma(scale, mean / scale)
        return poisson_draws(mean, rng)
