"""From a formula and a design to the checked arrays that a fit stores."""

from collections.abc import Collection
from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.gaussian.solvers.choice import require_room
from spatialcausal.inference.record import Record, index_variables
from spatialcausal.inputs.formulas.covariates import independent_covariates, require_separable
from spatialcausal.inputs.formulas.parsing import ParsedFormula
from spatialcausal.inputs.formulas.treatment import Treatment
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.screening import screen
from spatialcausal.inputs.tables.columns import require_moderate
from spatialcausal.inputs.tables.reading import find_column
from spatialcausal.regression.design import Design
from spatialcausal.regression.spec import RegressionSpec


def prepare(formula: str, design: Design, structures: Collection[str], *, model: str) -> Record[RegressionSpec]:
    for_weighting = model == "spatial_weighting"
    if not for_weighting:  # weighting does this first, since the places decide its default structure
        design = usable(formula, design)
    name = design._treatment_name
    parsed = ParsedFormula(formula, design._table, roles=[*design._role_columns, name])
    y, rows = parsed.outcome(), RowFilter(len(design._table))
    rows.drop(np.isnan(y), "with the outcome missing or infinite")
    rows.drop(~np.isfinite(design._treatment), f"with {name} missing or infinite")
    _drop_unplaced(design, structures, rows)
    cause = Treatment(name, design._treatment, design._binary)
    covariates = parsed.covariates(rows, every_level=for_weighting, treatment=cause)
    rows.announce()
    if for_weighting and covariates.interacting.any():
        raise InputError(
            f"The term {listing(covariates.named(covariates.interacting), 3)} involves the treatment, so no weights "
            "can balance it. Remove it: spatial weighting estimates the effect on the treated however it varies."
        )
    doubts = screen(parsed, rows, {name: design._treatment}, design._places.points if design._places else None)
    keep, treatment = rows.keep, design._treatment[rows.keep]
    if np.ptp(treatment) == 0:
        raise InputError(f"{name} is {treatment[0]:g} for every usable unit, so there is nothing to compare.")
    require_moderate(treatment, name)
    if not for_weighting:
        covariates = independent_covariates(covariates, treatment, "treatment")
    elif covariates.names:
        require_separable(covariates, treatment)
    require_room(len(treatment), 2 + len(covariates.names), None)  # the least need, before the slow graph
    index, index_names = index_variables(design._table.index[keep])
    graph, graph_size, notes = _graph(design, keep, needed="icar" in structures)
    places = design._places.take(keep) if design._places is not None and design._places.known[keep].any() else None
    data = xr.Dataset({
        "treatment": ("unit", treatment),
        "covariates": (("unit", "covariate"), covariates.values),
        **({"group": ("unit", _groups(design, keep))} if "random_effects" in structures else {}),
        **index,
        **graph,
        **(places.variables() if places else {}),
    })  # fmt: skip
    spec = RegressionSpec(
        model=model,
        formula=formula,
        outcome=parsed.outcome_name,
        treatment=name,
        binary_treatment=design._binary,
        covariates=covariates.names,
        interactions=covariates.named(covariates.interacting),
        group=None if design._group_name is None else str(design._group_name),
        graph_size=graph_size,
        plane=places.plane.stored() if places else None,
        index_names=index_names,
        dropped=rows.counts,
        notes=[*notes, *covariates.notes, *doubts],
    )
    return Record.start(data, y[keep], spec)


def usable(formula: str, design: Design) -> Design:
    """The design, without its places if those were guessed from the outcome or the treatment."""
    if not isinstance(design, Design):
        raise InputError("design must be a spatialcausal.regression.Design.")
    if design._places is None or not design._places.guessed:
        return design
    table = design._table
    labels = [*ParsedFormula(formula, table).outcome_columns, find_column(table, design._treatment_name)]
    if both := [label for label in labels if label in design._places.guessed]:
        warn(f"Column {both[0]!r} is the outcome or the treatment, so it was not used as a coordinate. See --x, --y.")
        design = copy(design)
        design._places = design._given.places if design._given else None
    return design


def _drop_unplaced(design: Design, structures: Collection[str], rows: RowFilter) -> None:
    if "random_effects" in structures:
        if design._group is None:
            raise InputError("random_effects needs groups. Name their column in the design with group (--group).")
        rows.drop(design._group.isna().to_numpy(), f"with {design._group_name} missing")
    if "gp" in structures and design._places is None:
        raise InputError("gp needs places. Give the design geometry, or coordinate columns (--x, --y).")
    if design._places is not None and ("gp" in structures or ("icar" in structures and not design._given)):
        rows.drop(~design._places.known, "without coordinates")


def _groups(design: Design, keep: Array) -> Array:
    assert design._group is not None
    labels, codes = np.unique(design._group[keep].to_numpy(str), return_inverse=True)
    if not 1 < len(labels) < len(codes):
        raise InputError(
            f"{design._group_name} has {len(labels):,} groups for {len(codes):,} units. Random effects need "
            "several groups, some of them with several units."
        )
    return codes


def _graph(design: Design, keep: Array, *, needed: bool) -> tuple[dict[str, Any], int, list[str]]:
    """Where the model does not use it, the graph serves only the residuals' Moran's I."""
    try:
        graph, nodes = design._graph(keep)
        notes = graph.described()
    except InputError:
        if needed:
            raise
        return {}, 0, []
    for note in notes * needed:
        warn(note)
    return {"node": ("unit", nodes), **graph.variables()}, graph.adjacency.shape[0], notes * needed
