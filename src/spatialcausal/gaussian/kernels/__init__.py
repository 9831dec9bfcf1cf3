"""Correlation as a function of distance. A new kernel is a subclass of `Kernel`, listed in `_REGISTERED`."""

from spatialcausal.gaussian.kernels.base import Kernel
from spatialcausal.gaussian.kernels.matern import Matern12, Matern32, Matern52, SquaredExponential
from spatialcausal.gaussian.kernels.rational_quadratic import RationalQuadratic

__all__ = ["DEFAULT_KERNEL", "KERNELS", "Kernel"]

_REGISTERED = (
    SquaredExponential(),
    Matern12(),
    Matern32(),
    Matern52(),
    RationalQuadratic(),
)

KERNELS: dict[str, Kernel] = {kernel.name: kernel for kernel in _REGISTERED}
DEFAULT_KERNEL = Matern12.name
