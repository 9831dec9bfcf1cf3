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
    """f(z) = Σ bₚ·xᵖ + Σ lₖ·|x − knotₖ|³, with x the standardised exposure. With no spline it is b₁·x.

    Attributes:
        power_count: The number of coefficients b, which come first.
        knot_count: The number of penalised coefficients l.
        mean_slopes: The slope of each basis function, averaged over the areas.
    """

    def __init__(self, exposure: Array, spline: Spline | None) -> None:
        self.centre = exposure.mean()
        self.sd = exposure.std(ddof=1)
        self._truncated = spline is not None and spline.basis == "truncated"
        self._exponents = np.array([1, 2, 3] if spline else [1])
        self._knots = self._place_knots(exposure, spline.knots) if spline else np.empty(0)
        self.power_count = len(self._exponents)
        self.knot_count = len(self._knots)
        self.mean_slopes = self.slopes(exposure).mean(axis=0)

    def _place_knots(self, exposure: Array, count: int) -> Array:
        distinct = len(np.unique(exposure))
        if distinct < count + 4:
            raise InputError(f"The exposure takes {distinct} values, too few for {count} knots. Use fewer, or a line.")
        levels = np.arange(1, count + 1) / (count + 1)
        return np.unique(np.quantile((exposure - self.centre) / self.sd, levels))

    def _reach(self, z: Array) -> tuple[Array, Array]:
        """x as a column, and how far it is past each knot."""
        x = ((z - self.centre) / self.sd)[:, None]
        past = x - self._knots
        return x, np.maximum(past, 0) if self._truncated else past

    def basis(self, z: Array) -> Array:
        """A row for each exposure, and a column for each coefficient."""
        x, reach = self._reach(z)
        return np.hstack([x**self._exponents, np.abs(reach) ** 3])

    def slopes(self, z: Array) -> Array:
        """The derivative of the basis, per unit of the exposure."""
        x, reach = self._reach(z)
        return np.hstack([self._exponents * x ** (self._exponents - 1), 3 * reach * np.abs(reach)]) / self.sd

    def bends(self, z: Array) -> Array:
        """The basis less each function's average slope, so that f(z) = effect · (z − centre) + bends · (b, l).

        Written so, a change to the effect alone tilts the curve and keeps its shape.
        """
        return self.basis(z) - np.outer(z - self.centre, self.mean_slopes)
