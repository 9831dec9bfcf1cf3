"""The Matérn kernels of half-integer smoothness ν, and the squared exponential that is their limit.

The formulas and spectra are those of Rasmussen and Williams (2006), section 4.2.
"""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.kernels.base import Kernel
from spatialcausal.jit import compiled

_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_LARGEST_EXPONENT = 70.0  # exp(−70) is zero for every purpose, and stopping there avoids slow subnormal arithmetic


@compiled
def _capped(x: float) -> float:
    return x if x < _LARGEST_EXPONENT else _LARGEST_EXPONENT


@compiled
def _decay(x: float) -> float:
    """exp(−x) to rounding, for a capped x ≥ 0. Unlike the C library's, it compiles to vector instructions.

    With h the whole number nearest x / log 2, exp(−x) = 2⁻ʰ · exp(h·log 2 − x), and the last exponent is small
    enough for a Taylor series.
    """
    halvings = np.int32(x / math.log(2) + 0.5)
    rest = halvings * math.log(2) - x
    series = 0.0
    for i in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[i]
    power_of_two = np.int64((1023 - halvings) << 52).view(np.float64)  # written straight into the exponent's bits
    return series * power_of_two


class _Matern(Kernel):
    """All that follows from the smoothness ν."""

    smoothness: float

    def __init__(self) -> None:
        self.rate = math.sqrt(2 * self.smoothness)
        self.ridge_power = 2 * self.smoothness  # Zhang (2004)

    def variance_above(self, frequencies: Array) -> Array:
        """(1 + u² / 2ν)^−ν."""
        return (1 + frequencies**2 / (2 * self.smoothness)) ** -self.smoothness


class Matern12(_Matern):
    """exp(−x), with x = distance / lengthscale. Its surfaces are continuous, but have no slope."""

    name = "matern12"
    description = "Matérn 1/2 (exponential) kernel"
    smoothness = 0.5
    widest_step = 1.0

    @staticmethod
    @compiled
    def apply_formula(values: Array) -> None:
        for i in range(len(values)):
            x = _capped(math.sqrt(values[i]))
            values[i] = _decay(x)


class Matern32(_Matern):
    """(1 + x) · exp(−x), with x = √3 · distance / lengthscale. Its surfaces have one derivative."""

    name = "matern32"
    description = "Matérn 3/2 kernel"
    smoothness = 1.5
    widest_step = 0.5

    @staticmethod
    @compiled
    def apply_formula(values: Array) -> None:
        for i in range(len(values)):
            x = _capped(math.sqrt(values[i]))
            values[i] = (1 + x) * _decay(x)


class Matern52(_Matern):
    """(1 + x + x²/3) · exp(−x), with x = √5 · distance / lengthscale. Its surfaces have two derivatives."""

    name = "matern52"
    description = "Matérn 5/2 kernel"
    smoothness = 2.5
    widest_step = 0.5

    @staticmethod
    @compiled
    def apply_formula(values: Array) -> None:
        for i in range(len(values)):
            x = _capped(math.sqrt(values[i]))
            values[i] = (1 + x * (1 + x / 3)) * _decay(x)


class SquaredExponential(Kernel):
    """exp(−x²), with x² = distance² / (2 · lengthscale²). Its surfaces have every derivative."""

    name = "se"
    description = "squared exponential kernel"
    rate = math.sqrt(0.5)
    widest_step = 0.25
    ridge_power = 0.0

    @staticmethod
    @compiled
    def apply_formula(values: Array) -> None:
        for i in range(len(values)):
            values[i] = _decay(_capped(values[i]))

    def variance_above(self, frequencies: Array) -> Array:
        """exp(−u² / 2)."""
        return np.exp(-(frequencies**2) / 2)
