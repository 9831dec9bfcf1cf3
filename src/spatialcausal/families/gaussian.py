"""Measurements with normal noise."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.families.base import Family
from spatialcausal.families.links import Identity
from spatialcausal.families.loops import Formulas, Terms, each_unit, never_censored
from spatialcausal.jit import compiled


@compiled
def _exact(y: float, eta: float, sigma: float, size: float) -> Terms:
    """−log σ − z²/2, with z = (y − η)/σ."""
    z = (y - eta) / sigma
    return -math.log(sigma) - 0.5 * z * z, z / sigma, (z * z - 1) / sigma


class Gaussian(Family):
    """y ~ Normal(η, σ²). The scale is σ, which is `sigma_noise`."""

    name = "gaussian"
    link = Identity()
    scale_name = "sigma_noise"
    conjugate = True
    formulas = Formulas(kernel=_exact, in_range=never_censored)

    @staticmethod
    @compiled
    def log_likelihood(eta: Array, scale: Array, table: Array, limits: Array) -> tuple[Array, Array, Array]:
        return each_unit(_exact, never_censored, eta, scale, table, limits)

    def log_constant(self, y: Array, size: Array) -> Array:
        return np.full(len(y), -0.5 * np.log(2 * np.pi))

    def moments(self, eta: Array, scale: Array, size: Array) -> tuple[Array, Array]:
        return eta, np.broadcast_to(scale**2, eta.shape)

    def information(self, mean: Array, scale: Array, size: Array) -> Array:
        return np.broadcast_to(scale**-2.0, mean.shape)

    def linearised(self, y: Array, size: Array) -> tuple[Array, Array]:
        return y, np.ones(len(y))

    def simulate(self, eta: Array, scale: Array, size: Array, rng: np.random.Generator) -> Array:
        return rng.normal(eta, scale)
