"""The shape of the exposure's effect."""

from dataclasses import dataclass

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_choice, require_count


@dataclass(frozen=True)
class Spline:
    """A penalised cubic spline (eq 16), with its knots at quantiles of the exposure.

    Args:
        knots: How many.
        basis: "radial", |z − knot|³, or "truncated", which is zero below each knot.
    """

    knots: int = 10
    basis: str = "radial"

    def __post_init__(self) -> None:
        require_count("knots", self.knots, 1)
        require_choice("spline basis", self.basis, ("radial", "truncated"))


class Curve:
    """f(z) = powers·b + penalised·l, in the standardised exposure. With no spline it is a straight line."""

    def __init__(self, exposure: Array, spline: Spline | None) -> None:
        self.centre, self.sd = exposure.mean(), exposure.std(ddof=1)
        self._spline, self._exponents = spline, np.arange(1, 4 if spline else 2)
        self._knots = np.empty(0)
        if spline:
            if (distinct := len(np.unique(exposure))) < spline.knots + 4:
                raise InputError(
                    f"The exposure takes {distinct} values, too few for {spline.knots} knots. Use fewer, or a line."
                )
            levels = np.arange(1, spline.knots + 1) / (spline.knots + 1)
            self._knots = np.unique(np.quantile((exposure - self.centre) / self.sd, levels))
        self.power_count, self.knot_count = len(self._exponents), len(self._knots)

    def _reach(self, z: Array) -> tuple[Array, Array]:
        x = ((z - self.centre) / self.sd)[:, None]
        truncated = self._spline is not None and self._spline.basis == "truncated"
        return x, np.maximum(x - self._knots, 0) if truncated else x - self._knots

    def basis(self, z: Array) -> Array:
        x, reach = self._reach(z)
        return np.hstack([x**self._exponents, np.abs(reach) ** 3])

    def slopes(self, z: Array) -> Array:
        """The derivative of the basis, per unit of the exposure."""
        x, reach = self._reach(z)
        return np.hstack([self._exponents * x ** (self._exponents - 1), 3 * reach * np.abs(reach)]) / self.sd
