"""A fit as plain datasets and a typed description: the form in which it is stored and read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.inference.joining import joinable, require_one_fit, with_plain_variables
from spatialcausal.inference.spec import Approximation, Spec
from spatialcausal.inference.stack import ArvizData, from_groups, to_groups

SpecT = TypeVar("SpecT", bound=Spec)
SpecT_co = TypeVar("SpecT_co", bound=Spec, covariant=True)
Labels: TypeAlias = Sequence[Any] | Array | pd.Index

_SPEC_ATTRIBUTE = "spatialcausal"
_JOINED_ATTRIBUTE = f"combined_{_SPEC_ATTRIBUTE}"  # where `az.concat` lists descriptions that differ


@dataclass(frozen=True)
class Record(Generic[SpecT_co]):
    """The units and, once it is fitted, the draws, as ArviZ groups by name; and the `spec` that describes them."""

    groups: Mapping[str, xr.Dataset]
    spec: SpecT_co

    @staticmethod
    def start(data: xr.Dataset, outcome: Array, spec: SpecT) -> "Record[SpecT]":
        """A record with no draws yet. `data` holds the covariates, places and whatever else the units have."""
        observed = xr.Dataset({"y": ("unit", outcome)}, coords={"unit": np.arange(len(outcome))})
        return Record({"constant_data": data, "observed_data": observed}, spec)

    @staticmethod
    def read(idata: ArvizData, spec_type: type[SpecT]) -> "Record[SpecT]":
        """The record in the ArviZ data that a user holds. With the type `Spec`, it may be of any question."""
        groups = to_groups(idata)
        specs = stored_specs(groups, spec_type)
        if not specs or "posterior" not in groups:
            raise InputError(
                "These draws were not made by spatialcausal.fit. If they come from pm.sample on a "
                "spatialcausal model, call idata = spatialcausal.attach(idata, model) first."
            )
        groups = {name: by_chain_and_draw(group) for name, group in groups.items()}
        require_one_fit(groups, specs)
        return Record(with_plain_variables(groups), specs[0])

    def to_arviz(self) -> ArvizData:
        if self.spec.QUESTION is None:
            raise TypeError(
                "This record was read with only the fields that all questions share, so it would lose some."
            )
        data = self.data.assign_attrs({_SPEC_ATTRIBUTE: self.spec.to_json()})
        data.attrs.pop(_JOINED_ATTRIBUTE, None)
        return from_groups(joinable({**self.groups, "constant_data": data}, self.spec))

    def with_groups(self, **groups: xr.Dataset) -> Self:
        return replace(self, groups={**self.groups, **groups})

    def with_spec(self, spec: SpecT) -> "Record[SpecT]":
        return Record(self.groups, spec)

    def with_note(self, note: str) -> Self:
        return replace(self, spec=replace(self.spec, notes=[*self.spec.notes, note]))

    def with_error(self, approximation: str, error: float, tolerance: float) -> Self:
        """Note how far off an approximation was on this fit."""
        approximations = {**self.spec.approximations, approximation: Approximation(float(error), tolerance)}
        noted = replace(self, spec=replace(self.spec, approximations=approximations))
        return noted.with_groups(posterior=self.posterior.assign_attrs({f"{approximation}_error": float(error)}))

    @property
    def data(self) -> xr.Dataset:
        return self.groups["constant_data"]

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def outcome(self) -> Array:
        return self.groups["observed_data"]["y"].values

    @property
    def index(self) -> pd.Index:
        """The user's own labels for the rows that were used."""
        names = self.spec.index_names
        levels = [self.data[f"index_{level}"].values for level in range(len(names))]
        if len(names) > 1:
            return pd.MultiIndex.from_arrays(levels, names=names)
        return pd.Index(levels[0], name=names[0])

    @property
    def draw_count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def rng(self, stream: int, seed: int | None = None) -> np.random.Generator:
        """Random numbers that are the same each time this fit is opened. `seed` replaces the fit's own.

        Each use within a question has its own `stream`, so that no two share their numbers.
        """
        if seed is None:
            seed = self.spec.seed
        require_count("seed", seed, 0)
        return np.random.default_rng([seed, stream])

    def stored(self, group: str) -> xr.Dataset:
        """What was computed with the fit, for the draws that the posterior still has."""
        found = self.groups[group]
        return found.sel({dim: self.posterior[dim] for dim in ("chain", "draw") if dim in found.dims})

    def flat(self, name: str) -> Array:
        """A variable of the posterior, with its chains laid end to end."""
        return flatten(self.posterior[name])

    def label(self, values: Array, name: str, **dims: Labels) -> xr.DataArray:
        """The inverse of `flat`. Each further axis is given as `dim=labels`."""
        coords = {"chain": self.posterior["chain"].values, "draw": self.posterior["draw"].values}
        coords |= {dim: np.asarray(labels) for dim, labels in dims.items()}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(np.reshape(values, shape), coords=coords, dims=list(coords), name=name)


def stored_specs(groups: Mapping[str, xr.Dataset], spec_type: type[SpecT]) -> list[SpecT]:
    """The description that these groups carry: none for other draws, and several for fits that were joined."""
    attributes = groups.get("constant_data", xr.Dataset()).attrs
    texts = attributes.get(_JOINED_ATTRIBUTE, attributes.get(_SPEC_ATTRIBUTE, []))
    return [spec_type.from_json(text) for text in ([texts] if isinstance(texts, str) else texts)]


def by_chain_and_draw(group: xr.Dataset) -> xr.Dataset:
    """The group with both dimensions, of which `sel(chain=0)` or `sel(draw=0)` leaves only one."""
    for dim, other in (("chain", "draw"), ("draw", "chain")):
        if dim not in group.coords or dim in group.dims:
            continue
        if other not in group.dims:
            raise InputError("One draw alone cannot be read. Select with lists, as in sel(chain=[0]).")
        label = [group[dim].item()]
        group = group.drop_vars(dim)
        drawn = {name: values.expand_dims({dim: label}) for name, values in group.items() if other in values.dims}
        group = group.assign({name: values.transpose("chain", "draw", ...) for name, values in drawn.items()})
    return group


def flatten(draws: xr.DataArray) -> Array:
    """The draws with their chains laid end to end."""
    values = draws.transpose("chain", "draw", ...).values
    return values.reshape(-1, *values.shape[2:])


def repeated(values: Mapping[str, float], chains: int, draws: int) -> xr.Dataset:
    """A posterior in which every draw has these values."""
    return xr.Dataset(
        {name: (("chain", "draw"), np.full((chains, draws), value)) for name, value in values.items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
    )


def index_variables(index: pd.Index) -> tuple[dict[str, tuple[str, Array]], list[str | None]]:
    """An index as variables that netCDF can hold, and the names of its levels."""
    variables = {}
    for level in range(index.nlevels):
        values = np.asarray(index.get_level_values(level))
        is_number_or_date = values.dtype.kind in "biufM"
        variables[f"index_{level}"] = "unit", values if is_number_or_date else values.astype(str)
    return variables, [None if name is None else str(name) for name in index.names]
