"""Graphs that other libraries hold in memory. They are known by their attributes, so none has to be installed."""

from typing import Protocol, runtime_checkable

import pandas as pd
from scipy import sparse

from spatialcausal.inputs.graphs.links import Links, from_lists
from spatialcausal.inputs.graphs.matrices import from_matrix
from spatialcausal.inputs.tables.columns import identifiers


@runtime_checkable
class PysalGraph(Protocol):
    unique_ids: pd.Index
    sparse: sparse.sparray


@runtime_checkable
class PysalWeights(Protocol):
    id_order: list[object]
    sparse: sparse.sparray


@runtime_checkable
class NetworkxGraph(Protocol):
    adj: dict[object, dict[object, dict[str, object]]]

    def is_directed(self) -> bool: ...


def from_object(source: object) -> Links | None:
    """The links of a libpysal graph or W or a networkx graph, and None for anything else."""
    if isinstance(source, pd.DataFrame | pd.Series):  # their columns pass for attributes
        return None
    if isinstance(source, PysalGraph):
        return from_matrix(source.sparse, pd.Index(identifiers(list(source.unique_ids))))
    if isinstance(source, PysalWeights):
        return from_matrix(source.sparse, pd.Index(identifiers(list(source.id_order))))
    if isinstance(source, NetworkxGraph):
        weights = {
            area: {other: attributes.get("weight", 1) for other, attributes in others.items()}
            for area, others in source.adj.items()
        }
        return from_lists(weights)
    return None
