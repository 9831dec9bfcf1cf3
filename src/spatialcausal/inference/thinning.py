"""Keeping a quantity with a value for every unit at only some of the draws, so that its size stays bounded."""

import xarray as xr

from spatialcausal.errors import InputError
from spatialcausal.inference.record import Record

GROUP = "thinned"

_MOST_VALUES = 32_000_000
_FEWEST_DRAWS = 100


def thinning(draw_count: int, units: int) -> int:
    """The step between the draws that are kept."""
    return max(1, min(-(-draw_count * units // _MOST_VALUES), draw_count // _FEWEST_DRAWS))


def complete_draws(record: Record) -> Record:
    """The record at the draws that have everything, with the thinned variables moved into the posterior."""
    if GROUP not in record.groups:
        return record
    groups = dict(record.groups)
    posterior = xr.merge([record.posterior, groups.pop(GROUP)], join="inner", combine_attrs="override")
    if not posterior.sizes["chain"] * posterior.sizes["draw"]:
        raise InputError("None of these draws has a value for each unit, as only some were kept. Select more draws.")
    kept = {dim: posterior[dim] for dim in ("chain", "draw")}
    groups = {name: group.sel(kept) if "draw" in group.dims else group for name, group in groups.items()}
    return Record(groups | {"posterior": posterior}, record.meta)


def bounded_draws(record: Record) -> Record:
    """`complete_draws`, thinned further if computing a value for each draw and unit would take too much room."""
    if GROUP in record.groups:
        return complete_draws(record)
    step = thinning(record.draw_count, len(record.outcome))
    return record.with_groups(posterior=record.posterior.isel(draw=slice(None, None, step)))
