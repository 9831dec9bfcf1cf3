"""A fit as plain datasets and a JSON description: the form in which it is stored and read."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.inference import format_1
from spatialcausal.inference.stack import ArvizData, from_groups, to_groups

FORMAT = 2
_KEY = "spatialcausal"
_PACKAGES = ("spatialcausal", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy")


@dataclass(frozen=True)
class Record:
    groups: Mapping[str, xr.Dataset]
    meta: Mapping[str, Any]

    @classmethod
    def start(cls, data: xr.Dataset, observed: xr.Dataset, **meta: Any) -> "Record":
        versions = {name: version(name) for name in _PACKAGES}
        return cls(
            {"constant_data": data, "observed_data": observed},
            {"format": FORMAT, "versions": versions, **meta},
        )

    @classmethod
    def read(cls, idata: ArvizData, question: str | None = None) -> "Record":
        groups = to_groups(idata)
        if "posterior" not in groups or _KEY not in groups.get("constant_data", xr.Dataset()).attrs:
            raise InputError(
                "These draws were not made by spatialcausal.fit. If they come from pm.sample on a "
                "spatialcausal model, call idata = spatialcausal.attach(idata, model) first."
            )
        meta = json.loads(groups["constant_data"].attrs[_KEY])
        if meta["format"] > FORMAT:
            raise InputError(
                f"This fit has format {meta['format']}, and this version reads up to {FORMAT}. Upgrade spatialcausal."
            )
        if question is not None and meta["question"] != question:
            raise InputError(
                f"This is a {meta['question']} fit, not a {question} fit. Use spatialcausal.{meta['question']}."
            )
        return cls(groups, format_1.upgraded(meta) if meta["format"] == 1 else meta)

    def to_arviz(self) -> ArvizData:
        data = self.data.assign_attrs({_KEY: json.dumps(self.meta)})
        return from_groups({**self.groups, "constant_data": data})

    def with_groups(self, **groups: xr.Dataset) -> "Record":
        return replace(self, groups={**self.groups, **groups})

    def with_meta(self, **meta: Any) -> "Record":
        return replace(self, meta={**self.meta, **meta})

    def with_error(self, approximation: str, error: float, tolerance: float) -> "Record":
        """Note how far off an approximation was on this fit."""
        entry = {approximation: {"error": float(error), "tolerance": tolerance}}
        noted = self.with_meta(approximations={**self.meta.get("approximations", {}), **entry})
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
        names = self.meta["index_names"]
        levels = [self.data[f"index_{level}"].values for level in range(len(names))]
        return pd.MultiIndex.from_arrays(levels, names=names) if len(names) > 1 else pd.Index(levels[0], name=names[0])

    def rng(self, stream: int, seed: int | None = None) -> np.random.Generator:
        """Random numbers that are the same each time this fit is opened. `seed` replaces the fit's own."""
        if seed is not None:
            require_count("seed", seed, 0)
        return np.random.default_rng([self.meta["seed"] if seed is None else seed, stream])

    @property
    def draw_count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def stored(self, group: str) -> xr.Dataset:
        """What was computed with the fit, for the draws that the posterior still has."""
        found = self.groups[group]
        return found.sel({dim: self.posterior[dim] for dim in ("chain", "draw") if dim in found.dims})

    def flat(self, name: str, group: str = "posterior") -> Array:
        """A variable with its chains laid end to end."""
        return flatten(self.groups[group][name])

    def label(self, values: Array, name: str, **dims: Sequence[Any] | Array | pd.Index) -> xr.DataArray:
        """The inverse of `flat`. Each further axis is given as `dim=labels`."""
        coords = {"chain": self.posterior["chain"].values, "draw": self.posterior["draw"].values}
        coords |= {dim: np.asarray(labels) for dim, labels in dims.items()}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(np.reshape(values, shape), coords=coords, dims=list(coords), name=name)


def flatten(draws: xr.DataArray) -> Array:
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
        variables[f"index_{level}"] = "unit", values if values.dtype.kind in "biufM" else values.astype(str)
    return variables, [None if name is None else str(name) for name in index.names]
