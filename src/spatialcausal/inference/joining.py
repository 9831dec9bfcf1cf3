"""Fits that were joined, as by `az.concat`.

Their draws join, but what was computed from all the draws of one fit, such as its weights, does not. So a joined fit
must be noticed, and `attach` must compute that again.
"""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from spatialcausal.errors import InputError
from spatialcausal.inference.spec import Spec

DERIVED_GROUPS = {"border": "border_effects", "regression": "regression_effects"}

_DATA_GROUPS = ("constant_data", "observed_data")
_RUN, _POSTERIOR = "run_id", "posterior_id"  # for each draw, which fit made it and which posterior it is from
_JOINED = (
    "These draws seem to be several fits joined, as by az.concat, and what was computed with each does not join. Call "
    "idata = spatialcausal.attach(idata, model) to compute it again, or fit once with more chains."
)
_MIXED = (
    "These draws join fits with different models, priors, data or held values, so they are of no one posterior. "
    "Read each fit alone."
)


def joinable(groups: Mapping[str, xr.Dataset], spec: Spec) -> dict[str, xr.Dataset]:
    """The groups as a user holds them. `az.concat` refuses a variable with no chain, but accepts a coordinate."""
    groups = dict(groups)
    for name in groups.keys() & DERIVED_GROUPS.values():
        group = groups[name]
        by_draw = [values for values in group.values() if "chain" in values.dims]
        if _RUN not in group:
            marks = {_RUN: zlib.crc32(by_draw[0].values.tobytes(), spec.seed), _POSTERIOR: _posterior_id(spec)}
            shape = group.sizes["chain"], group.sizes["draw"]
            group = group.assign({key: (("chain", "draw"), np.full(shape, x, np.uint32)) for key, x in marks.items()})
        # Two fits can differ in the length of a dimension, and only one with labels can be padded.
        labels = {dim: np.arange(size) for dim, size in group.sizes.items() if dim not in group.coords}
        shared = [key for key, values in group.items() if "chain" not in values.dims]
        groups[name] = group.assign_coords(labels).set_coords(shared)
    statistics = groups.get("sample_stats")
    if spec.question not in DERIVED_GROUPS and statistics is not None and _POSTERIOR not in statistics:
        mark = np.full((statistics.sizes["chain"], statistics.sizes["draw"]), _posterior_id(spec), np.uint32)
        groups["sample_stats"] = statistics.assign({_POSTERIOR: (("chain", "draw"), mark)})
    return groups


def with_plain_variables(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Undo the coordinates of `joinable`."""
    return {name: group.reset_coords() if name in DERIVED_GROUPS.values() else group for name, group in groups.items()}


def require_one_fit(groups: Mapping[str, xr.Dataset], specs: Sequence[Spec]) -> None:
    """Refuse joined fits, unless they are of one posterior and hold nothing but draws."""
    _require_one_posterior(groups, specs)
    derived = [groups[name] for name in groups.keys() & DERIVED_GROUPS.values()]
    several_runs = any(len(specs) > 1 or _varies(group, _RUN) or _repeated_labels(group) for group in derived)
    if several_runs or any(_sample_dims(groups[name]) for name in groups.keys() & _DATA_GROUPS):
        raise InputError(_JOINED)


def as_one_run(groups: Mapping[str, xr.Dataset], specs: Sequence[Spec]) -> dict[str, xr.Dataset]:
    """For `attach`: one copy of the data, a label of its own for each chain and draw, and nothing derived."""
    _require_one_posterior(groups, specs)
    kept = {name: group for name, group in groups.items() if name not in DERIVED_GROUPS.values()}
    for name, group in kept.items():
        if name in _DATA_GROUPS:
            first = group.isel(dict.fromkeys(_sample_dims(group), 0), drop=True)
            if _sample_dims(group) and not all(values.broadcast_equals(first[key]) for key, values in group.items()):
                raise InputError(_MIXED)
            kept[name] = first
        else:
            kept[name] = group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in _repeated_labels(group)})
    return kept


def _require_one_posterior(groups: Mapping[str, xr.Dataset], specs: Sequence[Spec]) -> None:
    """`az.concat` keeps the descriptions of only the first and the last fit, so the draws' own marks count too."""
    if len({_posterior_id(spec) for spec in specs}) > 1 or any(_varies(each, _POSTERIOR) for each in groups.values()):
        raise InputError(_MIXED)


def _posterior_id(spec: Spec) -> int:
    fixed = sorted((name, float(value)) for name, value in spec.fixed.items())
    return zlib.crc32(repr((spec.model, spec.formula, spec.model_id, fixed)).encode())


def _varies(group: xr.Dataset, mark: str) -> bool:
    return mark in group and len(np.unique(group[mark])) > 1


def _sample_dims(group: xr.Dataset) -> list[str]:
    return [dim for dim in ("chain", "draw") if dim in group.dims]


def _repeated_labels(group: xr.Dataset) -> list[str]:
    return [dim for dim in _sample_dims(group) if not group.get_index(dim).is_unique]
