"""Merging a user's priors with the defaults. This is the only place that does so."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.shape_utils import change_dist_size
from pymc.printing import str_for_dist
from pytensor.tensor import TensorVariable, as_tensor, dvector

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_choice

PriorSpec = str | Mapping[str, Any] | None
PRESETS = ("default", "published")


@dataclass(frozen=True)
class Support:
    low: float
    high: float

    def holds(self, values: Any) -> bool:
        return bool(np.all((values > self.low) & (values < self.high)))

    def __str__(self) -> str:
        return f"between {self.low:g} and {self.high:g}" if self.high < np.inf else f"greater than {self.low:g}"


POSITIVE = Support(0, np.inf)
REAL = Support(-np.inf, np.inf)


class Priors:
    """Creates each parameter in the current model, and remembers in words what it was given."""

    def __init__(self, spec: PriorSpec, names: Collection[str], presets: Collection[str] = PRESETS) -> None:
        if not (spec is None or isinstance(spec, str | Mapping)):
            raise InputError(f'priors must be "published" or a dictionary by parameter name; got {spec!r}.')
        self.overrides = dict(spec) if isinstance(spec, Mapping) else {"preset": spec or "default"}
        self.preset = self.overrides.pop("preset", "default")
        require_choice("set of priors", self.preset, presets)
        for name in self.overrides:
            require_choice("parameter", name, names)
        self.fixed = {name: float(value) for name, value in self.overrides.items() if isinstance(value, Real)}
        self.descriptions: dict[str, str] = {}
        self.samples: dict[str, Array] = {}  # prior draws of each parameter that the user gave a distribution
        self.auxiliary: set[str] = set()  # the further variables that those distributions are made of

    @property
    def published(self) -> bool:
        return self.preset == "published"

    def create(
        self, name: str, default: Callable[[], TensorVariable], description: str, support: Support = POSITIVE
    ) -> TensorVariable:
        if name not in self.overrides:
            self.descriptions[name] = description
            return default()
        if name in self.fixed:
            if not support.holds(self.fixed[name]):
                raise InputError(f"{name} must be finite and {support}; got {self.fixed[name]:g}.")
            self.descriptions[name] = f"fixed at {self.fixed[name]:g}"
            # A sum, since PyMC 5 cannot predict from a copy of a model in which a variable is a bare constant.
            return pm.Deterministic(name, as_tensor(np.array([self.fixed[name]])).sum())
        model = pm.modelcontext(None)
        before = set(model.named_vars)
        variable = self._from_distribution(name)
        self.auxiliary |= set(model.named_vars) - before - {name}
        try:
            self.samples[name] = pm.draw(variable, draws=400, random_seed=0, mode="FAST_COMPILE")
        except NotImplementedError:
            raise InputError(f"The prior for {name} must be proper. Use a wide distribution instead.") from None
        if not support.holds(self.samples[name]):
            raise InputError(f"The prior for {name} must only allow values {support}; its draws do not.")
        return variable

    def distribution(self, name: str) -> TensorVariable | None:
        """The user's prior for `name`, outside any model. None if it is made of several random variables."""
        variable, alone = self._outside_model(name)
        return variable if alone else None

    def draws(self, name: str, count: int, seed: int) -> Array:
        """Draws from the user's prior for `name`, whatever values the parameter can take."""
        variable, alone = self._outside_model(name)
        try:
            if alone:
                return pm.draw(change_dist_size(variable, (count,)), random_seed=seed, mode="FAST_COMPILE")
            return pm.draw(variable, draws=count, random_seed=seed, mode="FAST_COMPILE")
        except NotImplementedError:
            raise InputError(f"The prior for {name} must be proper. Use a wide distribution instead.") from None

    def log_density(self, name: str) -> Callable[[Array], Array]:
        """The user's log prior density, as a function of a vector of values.

        A prior made of several random variables has none in closed form, so it gets that of a matching normal.
        """
        distribution = self.distribution(name)
        if distribution is None:
            distribution = pm.Normal.dist(self.samples[name].mean(), self.samples[name].std())
        values = dvector("values")
        function = pytensor.function([values], pm.logp(distribution, values), mode="FAST_COMPILE")

        def evaluate(points: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(function(points))

        return evaluate

    def _outside_model(self, name: str) -> tuple[TensorVariable, bool]:
        """The user's variable, and whether it is the only one that its prior creates."""
        with pm.Model(model=None) as scratch:
            variable = self._from_distribution(name)
        return variable, scratch.free_RVs == [variable]

    def _from_distribution(self, name: str) -> TensorVariable:
        given = self.overrides[name]
        if hasattr(given, "create_variable"):
            variable = given.create_variable(name)
            self.descriptions[name] = str(given)
        elif isinstance(given, TensorVariable) and given.owner is not None:
            # A copy, so that one distribution can serve several parameters and models.
            variable = pm.modelcontext(None).register_rv(change_dist_size(given, (), expand=True), name)
            self.descriptions[name] = str_for_dist(variable).split("~", 1)[-1].strip()
        else:
            raise InputError(
                f"The prior for {name} must be a number, a distribution such as pm.LogNormal.dist(...), "
                f"or an object with create_variable(name); got {given!r}."
            )
        if variable.ndim or not variable.dtype.startswith("float"):
            raise InputError(f"The prior for {name} must describe one continuous number.")
        return variable
