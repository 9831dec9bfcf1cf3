"""Values that a user held with `pm.do` or `pm.observe`, in a copy of a builder's model or in draws of one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.record import SpecT
from spatialcausal.inference.spec import Spec

if TYPE_CHECKING:
    import pymc as pm


def held_values(model: "pm.Model", names: Iterable[str]) -> dict[str, Array]:
    """The value of each named variable that is observed, or that depends on no random variable."""
    from pytensor.graph import ancestors  # slow to import, and reading a saved fit does not need it
    from pytensor.tensor.random.type import RandomType

    random = set(model.basic_RVs)
    values = {}
    for name in names:
        if name not in model.named_vars:
            continue
        variable = model[name]
        if variable in model.observed_RVs:
            variable = model.rvs_to_values[variable]
        sources = list(ancestors([variable]))
        if not random.isdisjoint(sources):
            continue
        if any(isinstance(source.type, RandomType) for source in sources):
            raise InputError(f"{name} is set to a distribution, not a value. Give that to the builder in priors.")
        values[name] = np.asarray(variable.eval(mode="FAST_COMPILE"), dtype=float)
        if not np.isfinite(values[name]).all():
            raise InputError(f"{name} must be finite; got {values[name]}.")
    return values


def held_in_draws(groups: Mapping[str, xr.Dataset], names: Iterable[str]) -> dict[str, Array]:
    """The same for the result of `pm.sample`, which keeps such values with the data and not with the draws."""
    values = {}
    for name in names:
        for group in ("constant_data", "observed_data"):
            if name in groups.get(group, ()) and name not in groups["posterior"]:
                values[name] = groups[group][name].values.astype(float)
    return values


def held_in_fits(specs: Iterable[Spec], model: "pm.Model", names: Iterable[str]) -> dict[str, Array]:
    """The same for what `fit` made of a copy of `model`, which says in its description what it held."""
    free = {rv.name for rv in model.free_RVs}.intersection(names)
    return {
        name: np.asarray(value)
        for spec in specs
        for name, value in spec.fixed.items()
        if name in free and spec.priors.get(name, "").startswith("fixed at")  # and not by `best_fit`
    }


def with_held(spec: SpecT, values: Mapping[str, Array]) -> SpecT:
    """The description with these values in place of their priors. One that the builder fixed keeps its words."""
    numbers = {name: value.item() for name, value in values.items() if value.size == 1}
    words = {name: "held at given values" for name in values if name not in numbers}
    words |= {name: f"fixed at {value:g}" for name, value in numbers.items() if spec.fixed.get(name) != value}
    return replace(spec, fixed=spec.fixed | numbers, priors=spec.priors | words)


def as_constant_draws(posterior: xr.Dataset, values: Mapping[str, Array], model: "pm.Model") -> xr.Dataset:
    """The posterior with each held value repeated at every draw, on the dims that it has in the model."""
    for name, value in values.items():
        dims = model.named_vars_to_dims.get(name, ())
        coords = {dim: list(model.coords[dim]) for dim in dims}
        shape = [len(labels) for labels in coords.values()]
        held = xr.DataArray(
            np.broadcast_to(value if dims else value.item(), shape),
            {dim: list(model.coords[dim]) for dim in dims},
            dims,
        )
        posterior = posterior.assign({name: held.expand_dims(chain=posterior["chain"], draw=posterior["draw"]).copy()})
    return posterior
