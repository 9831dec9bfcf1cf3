"""The rational quadratic kernel (Rasmussen and Williams 2006, section 4.2), with its shape α fixed at 2."""

from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.gaussian.kernels.base import Kernel
from spatialcausal.jit import compiled


class RationalQuadratic(Kernel):
    """(1 + x²)⁻², with x = distance / (2 · lengthscale). It is smooth, and its correlation fades slowly."""

    name = "rational_quadratic"
    description = "rational quadratic kernel"
    rate = 0.5
    widest_step = 0.25
    ridge_power = 0.0

    @staticmethod
    @compiled
    def apply_formula(values: Array) -> None:
        for i in range(len(values)):
            values[i] = 1 / (1 + values[i]) ** 2

    def variance_above(self, frequencies: Array) -> Array:
        """2u²·K₂(2u): the squared exponential's exp(−u² / 2τ), averaged over τ ~ Gamma(2, rate 2)."""
        return 2 * frequencies**2 * special.kv(2, 2 * frequencies)
