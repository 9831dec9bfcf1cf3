"""A user's priors and fixed values for phi_u, phi_z and rho, truncated to the valid region.

The density is the product of the three priors, and zero outside the region. Each parameter is sampled on the
logit of its place in the interval that the earlier ones leave it, so the sampler never meets a wall.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.confounding.priors.valid_region import DEPENDENCE, ValidRegion, Value
from spatialcausal.confounding.variants import Variant
from spatialcausal.errors import InputError
from spatialcausal.inference.priors import REAL, Priors, Support

_CORRELATION = Support(-1, 1)
_DRAWS = 20_000
_STORED_DRAWS = 1000
_LEAST_MASS = 0.001
_TIGHT_RHO = 0.1  # a prior sd below which rho is placed before the phi, rather than as a share of their room


class TruncatedPrior:
    """Creates both phi, and rho if the user gave it, in the current model."""

    def __init__(self, variant: Variant, priors: Priors, lowest_eigenvalue: float) -> None:
        self._priors = priors
        self._paper = priors.preset != "default"
        self._restricted = variant.restricted
        self._fixed = {name: priors.fixed[name] for name in DEPENDENCE if name in priors.fixed}
        for name, value in self._fixed.items():
            if not _CORRELATION.holds(value):
                raise InputError(f"{name} must be finite and {_CORRELATION}; got {value:g}.")
        if not variant.models_exposure:
            self._fixed["phi_z"] = 0.0

        own = [name for name in DEPENDENCE if name in priors.overrides and name not in self._fixed]
        self._distributions = {name: priors.distribution(name) for name in own}
        self._draws = {name: priors.draws(name, _DRAWS, seed) for seed, name in enumerate(own)}
        self._defaults = [name for name in ("phi_z", "phi_u") if name not in own and name not in self._fixed]
        # Tight priors go first. Placed within a moving interval, they would lie on a narrow, curved ridge.
        self._order = sorted([*own, *self._defaults], key=self._looseness)

        supports = {name: self._support(name) for name in DEPENDENCE}
        self._region = ValidRegion.of_graph(supports, lowest_eigenvalue, variant.restricted)
        self._mass = self._valid_mass(with_rho=True)
        if self._mass < _LEAST_MASS:
            raise InputError(self._contradiction())

    def create(self) -> None:
        for name in self._fixed:
            if name in self._priors.fixed:
                self._priors.create(name, pt.zeros, "", _CORRELATION)
        draws, weights = self._weighted_draws(self._fixed, np.random.default_rng(0))
        earlier: dict[str, TensorVariable] = {}
        for name in self._order:
            start = float(np.average(draws[name][weights > 0], weights=weights[weights > 0]))
            earlier[name] = self._variable(name, dict(earlier), start)
            self._describe(name)

    def _looseness(self, name: str) -> float:
        if name in self._defaults:
            return 1.0
        sd = float(np.clip(self._draws[name], -1, 1).std())
        return 2.0 if name == "rho" and sd > _TIGHT_RHO else sd

    def _support(self, name: str) -> tuple[float, float]:
        if name in self._fixed:
            return self._fixed[name], self._fixed[name]
        if name in self._draws:
            return self._own_support(name)
        follows_phi_z = name == "phi_u" and self._restricted and "phi_z" in self._priors.overrides
        return (-1.0, 1.0) if name == "rho" or self._paper or follows_phi_z else (0.0, 1.0)

    def _own_support(self, name: str) -> tuple[float, float]:
        inside = self._draws[name][np.abs(self._draws[name]) < 1]
        if len(inside) < _LEAST_MASS * _DRAWS:
            raise InputError(f"The prior for {name} must allow values {_CORRELATION}; hardly any of its draws are.")
        if self._distributions[name] is None:
            return -1.0, 1.0
        density = self._priors.log_density(name)
        return _edge(density, inside.min(), -1.0), _edge(density, inside.max(), 1.0)

    def _valid_mass(self, *, with_rho: bool) -> float:
        """The probability, under what the user gave, that the other parameters have room."""
        given: dict[str, Value] = {**self._fixed, **self._draws}
        known: dict[str, Value] = {}
        if not with_rho:
            given.pop("rho", None)
            known["rho"] = 0.0
        valid = np.ones(_DRAWS, dtype=bool)
        with np.errstate(all="ignore"):  # a draw outside the region may give NaN, which is not valid either
            for name in sorted(given):
                lower, upper = self._region.limits(name, known)
                valid &= (lower < given[name]) & (given[name] < upper)
                known[name] = given[name]
        return float(valid.mean())

    def _contradiction(self) -> str:
        if self._restricted and self._valid_mass(with_rho=False) < _LEAST_MASS:
            floor = f"{self._region.supports['phi_z'][0]:g} < " if "phi_z" in self._defaults else ""
            return (
                f"The restricted model needs {floor}phi_z < phi_u, which these priors or values all but rule out. "
                "Change those, or use the unrestricted model."
            )
        return (
            "rho² must be less than (1 − phi_u)(1 − phi_z), which these priors or values all but rule out. "
            "Bring rho or the phi closer to 0."
        )

    def _partner_range(self, name: str, value: Value) -> Value:
        """Under the restriction, a default phi is uniform on its side of the user's. This is that side's length."""
        if self._paper or not self._restricted or len(self._defaults) != 1 or name in (*self._defaults, "rho"):
            return 1.0
        return value if name == "phi_u" else 1 - value

    def _weighted_draws(self, known: Mapping[str, Value], rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """An importance sample of the parameters that are not `known`."""
        draws = dict(known)
        weights = np.ones(_DRAWS)
        with np.errstate(all="ignore"):
            for name in (name for name in self._order if name not in known):
                lower, upper = self._region.limits(name, draws)
                if name in self._defaults:
                    draws[name] = lower + (upper - lower) * rng.uniform(size=_DRAWS)
                    weights = weights * (upper - lower)
                else:
                    draws[name] = self._draws[name]
                    weights = weights / self._partner_range(name, draws[name])
                weights = np.where((lower < draws[name]) & (draws[name] < upper), weights, 0.0)
        return draws, weights

    def _variable(self, name: str, earlier: Mapping[str, TensorVariable], start: float) -> TensorVariable:
        limits = self._region.limits(name, {**self._fixed, **earlier}, pt)
        lower, upper = (pt.as_tensor(limit).astype("float64") for limit in limits)
        if name in self._draws and self._distributions[name] is None:
            return self._walled(name, lower, upper)

        def logp(value: TensorVariable, *_: TensorVariable) -> TensorVariable:
            if name in self._defaults:
                return -pt.log1p(-(value**2)) if self._paper else pt.zeros_like(value)
            return pm.logp(self._distributions[name], value) - pt.log(self._partner_range(name, value))

        def random(*parameters: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
            columns = [np.broadcast_to(parameter, size or ()).ravel() for parameter in parameters]
            values = [
                self._draw(name, dict(zip(earlier, given, strict=True)), (low, high), rng)
                for *given, low, high in zip(*columns, strict=True)
            ]
            return np.reshape(values, size or ())

        def support_point(rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
            low, high = parameters[-2:]
            return pt.switch((low < start) & (start < high), start, (low + high) / 2)

        return pm.CustomDist(
            name,
            *earlier.values(),
            lower,
            upper,
            logp=logp,
            random=random,
            support_point=support_point,
            default_transform=Interval(bounds_fn=lambda *inputs: inputs[-2:]),
            class_name="Truncated",
        )

    def _draw(
        self, name: str, earlier: Mapping[str, float], limits: tuple[float, float], rng: np.random.Generator
    ) -> float:
        draws, weights = self._weighted_draws({**self._fixed, **earlier}, rng)
        if not weights.any():  # an interval so narrow that the prior is flat across it
            return rng.uniform(*limits)
        return float(rng.choice(draws[name], p=weights / weights.sum()))

    def _walled(self, name: str, lower: TensorVariable, upper: TensorVariable) -> TensorVariable:
        """A prior made of several variables keeps its own coordinates, and values outside are rejected."""
        value = self._priors.create(name, pt.zeros, "", REAL)
        inside = (lower < value) & (value < upper)
        pm.Potential(f"{name}_truncation", pt.switch(inside, -pt.log(self._partner_range(name, value)), -np.inf))
        return value

    def _describe(self, name: str) -> None:
        descriptions = self._priors.descriptions
        if name in self._defaults:
            shape = f"flat on logit((1 + {name})/2)" if self._paper else "uniform"
            descriptions[name] = f"{shape}, where the others leave room"
            return
        self._priors.samples[name] = self._draws[name][:_STORED_DRAWS]
        if self._mass < 1:
            descriptions[name] += f", truncated to the valid region ({self._mass:.1%} of the joint prior)"


def _edge(density: Callable[[Array], Array], inside: float, bound: float) -> float:
    """The last point, on the way from `inside` to `bound`, at which the log density is finite."""
    for _ in range(6):  # each pass gains three digits
        points = np.linspace(inside, bound, 1001)
        outside = np.flatnonzero(~np.isfinite(density(points[1:])))
        if not len(outside):
            return bound
        inside, bound = points[outside[0]], points[outside[0] + 1]
    return float(inside)
