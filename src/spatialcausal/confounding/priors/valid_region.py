"""The values of phi_u, phi_z and rho that give a model, one parameter at a time.

With −m the lowest eigenvalue of D^-½ W D^-½, whose highest is 1, the precision of eq 9 and 10 is positive
definite exactly when

    rho² < (1 − phi_u)(1 − phi_z)   and   rho² < (1 + m·phi_u)(1 + m·phi_z).

The restricted models add phi_z < phi_u, and each prior adds its own support. The region is convex, so whichever
parameters are already known, the next one has an interval in which the rest still have room.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

DEPENDENCE = ("phi_u", "phi_z", "rho")

Value: TypeAlias = Any  # a number, an array or a PyTensor variable, to suit the module `xp` that computes with it
Interval: TypeAlias = tuple[Value, Value]

_BISECTIONS = 50


@dataclass(frozen=True)
class ValidRegion:
    """`supports` holds each parameter's own range, which for a fixed one is a single point."""

    supports: Mapping[str, tuple[float, float]]
    m: float
    restricted: bool

    @classmethod
    def of_graph(
        cls, supports: Mapping[str, tuple[float, float]], lowest_eigenvalue: float, restricted: bool
    ) -> "ValidRegion":
        """The limits divide by m, so a graph with no edges gets a small one."""
        return cls(supports, max(-lowest_eigenvalue, 0.01), restricted)

    def limits(self, name: str, known: Mapping[str, Value], xp: ModuleType = np) -> Interval:
        """The interval of `name`, given the `known` values. It is empty if its ends are out of order."""
        if name == "rho":
            reach = self._largest_rho(known, xp)
            lower, upper = -reach, reach
        else:
            lower, upper = self._phi_limits(name, known, xp)
        low, high = self.supports[name]
        if low == high:
            return lower, upper
        return xp.maximum(lower, low), xp.minimum(upper, high)

    def _phi_limits(self, name: str, known: Mapping[str, Value], xp: ModuleType) -> Interval:
        m = self.m
        other = "phi_z" if name == "phi_u" else "phi_u"
        other_low, other_high = (known[other], known[other]) if other in known else self.supports[other]
        rho = known["rho"] if "rho" in known else float(np.clip(0.0, *self.supports["rho"]))

        lower = (rho**2 / (1 + m * other_high) - 1) / m
        upper = 1 - rho**2 / (1 - other_low)
        if self.restricted and name == "phi_u":
            lower = xp.maximum(lower, other_low)
        elif self.restricted:
            upper = xp.minimum(upper, other_high)
        if other in known:
            return lower, upper

        # One value of the other phi must meet both conditions: m·phi² + (1 − m)(1 − rho²)·phi < 1 − rho².
        slack = 1 - rho**2
        middle = -(1 - m) * slack / (2 * m)
        half_width = xp.sqrt(middle**2 + slack / m)
        lower = xp.maximum(lower, middle - half_width)
        upper = xp.minimum(upper, middle + half_width)
        # Under the restriction it must also fit between this phi and the edge.
        if self.restricted and name == "phi_u":
            lower = xp.maximum(lower, (xp.abs(rho) - 1) / m)
        elif self.restricted:
            upper = xp.minimum(upper, 1 - xp.abs(rho))
        return lower, upper

    def _largest_rho(self, known: Mapping[str, Value], xp: ModuleType) -> Value:
        if "phi_u" not in known and "phi_z" not in known:
            return self._largest_rho_anywhere()
        name, other = ("phi_u", "phi_z") if "phi_u" in known else ("phi_z", "phi_u")
        phi = known[name]
        if other in known:
            other_phi = known[other]
        else:
            balanced = -phi / (1 - (1 - self.m) * phi)  # where the two conditions are equally tight
            other_phi = xp.clip(balanced, *self.limits(other, {name: phi, "rho": 0.0}, xp))
        smooth_end = (1 - phi) * (1 - other_phi)
        rough_end = (1 + self.m * phi) * (1 + self.m * other_phi)
        return xp.sqrt(xp.minimum(smooth_end, rough_end))

    def _largest_rho_anywhere(self) -> float:
        possible = 0.0
        impossible = 1.0
        for _ in range(_BISECTIONS):
            rho = (possible + impossible) / 2
            lower, upper = self.limits("phi_u", {"rho": rho})
            if lower < upper:
                possible = rho
            else:
                impossible = rho
        return possible
