"""Keeping a quantity with a value for every unit at only some of the draws, so that its size stays bounded."""

import math

import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.record import Record, SpecT

GROUP = "thinned"

_MOST_VALUES = 32_000_000
_FEWEST_DRAWS = 100


def thinning(draw_count: int, units: int) -> int:
    """The step between the draws that are kept."""
    needed = math.ceil(draw_count * units / _MOST_VALUES)
    affordable = draw_count // _FEWEST_DRAWS
    return max(1, min(needed, affordable))


def complete_draws(record: Record[SpecT]) -> Record[SpecT]:
    """The record at the draws that have everything, with the thinned variables moved into the posterior."""
    if GROUP not in record.groups:
        return record
    groups = dict(record.groups)
    posterior = xr.merge([record.posterior, groups.pop(GROUP)], join="inner", combine_attrs="override")
    if posterior.sizes["chain"] == 0 or posterior.sizes["draw"] == 0:
        raise InputError("None of these draws has a value for each unit, as only some were kept. Select more draws.")
    kept = {dim: posterior[dim] for dim in ("chain", "draw")}
    groups = {name: group.sel(kept) if "draw" in group.dims else group for name, group in groups.items()}
    return Record(groups | {"posterior": posterior}, record.spec)


def at_draws(record: Record[SpecT], picks: Array) -> Record[SpecT]:
    """The record at these positions in each chain."""
    kept = record.posterior["draw"].values[picks]
    by_draw = {name: group for name, group in record.groups.items() if not name.startswith(("prior", "warmup"))}
    return record.with_groups(**{name: group.sel(draw=kept) for name, group in by_draw.items() if "draw" in group.dims})


def bounded_draws(record: Record[SpecT]) -> Record[SpecT]:
    """`complete_draws`, thinned further if computing a value for each draw and unit would take too much room."""
    if GROUP in record.groups:
        return complete_draws(record)
    step = thinning(record.draw_count, len(record.outcome))
    return record.with_groups(posterior=record.posterior.isel(draw=slice(None, None, step)))
