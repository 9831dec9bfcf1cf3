"""A graph as its source gives it, before it is matched to the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.columns import identifiers

Label = TypeVar("Label")

WEIGHTS_NOTE = "Neighbour weights were read as yes or no."


@dataclass(frozen=True)
class Links:
    """Areas and the directed edges between them.

    Attributes:
        areas: Each area's label, spelled by `identifiers`. Islands are included.
        first: For each edge, the position in `areas` of the area that lists it.
        second: The position of the neighbour.
        notes: What the reader assumed.
        numbered: Whether the format has no ids, so that the labels only count the areas from 0 or from 1.
        maybe_numbered: Whether the format holds ids or such a count, and does not say which.
        key: The id column that the source says it was made from.
        unlisted: How many further areas the source declares without naming them.
        rows_end: Where the file ends, if it stops before every area has listed its neighbours.
    """

    areas: pd.Index
    first: Array
    second: Array
    notes: tuple[str, ...] = ()
    numbered: bool = False
    maybe_numbered: bool = False
    key: str | None = None
    unlisted: int = 0
    rows_end: str | None = None

    def noting(self, *notes: str) -> "Links":
        return replace(self, notes=(*self.notes, *notes))

    def only(self, edges: Array) -> "Links":
        """The same areas with some of the edges."""
        return replace(self, first=self.first[edges], second=self.second[edges])


def counted(size: int, start: int) -> pd.Index:
    """The labels of areas that are numbered from `start`."""
    return pd.Index(np.arange(start, start + size).astype(str), dtype="string")


def from_pairs(first: Iterable[object], second: Iterable[object]) -> Links:
    """Links from the labels at the two ends of each edge. A pair with one end blank names an island."""
    return from_spelled_pairs(identifiers(first), identifiers(second))


def from_spelled_pairs(first: pd.Series, second: pd.Series) -> Links:
    """The same, for labels that have been through `identifiers`."""
    codes, areas = pd.factorize(pd.concat([first, second], ignore_index=True))
    first_code, second_code = codes.reshape(2, -1)
    complete = (first_code >= 0) & (second_code >= 0)
    return Links(pd.Index(areas), first_code, second_code).only(complete)


def from_lists(neighbors: Mapping[Label, Iterable[object]]) -> Links:
    """Links from each area's list of neighbours, or its dictionary of their weights."""
    first: list[object] = []
    second: list[object] = []
    for area, listed in neighbors.items():
        if isinstance(listed, Mapping):
            listed = [other for other, weight in listed.items() if weight != 0]
        for other in list(listed) or [None]:
            first.append(area)
            second.append(other)
    return from_pairs(pd.Series(first, dtype=object), pd.Series(second, dtype=object))


def from_weights(weights: Array | sparse.sparray, areas: pd.Index) -> Links:
    """Links wherever a square matrix is neither zero nor blank."""
    if weights.dtype.kind not in "biuf":
        raise InputError("A neighbour matrix must hold numbers: 1 for neighbours and 0 for the rest.")
    entries = sparse.coo_array(weights)
    real = (entries.data != 0) & ~np.isnan(entries.data)  # a pivoted edge list is blank where there is no edge
    links = Links(areas, entries.row[real], entries.col[real])
    if (entries.data[real] != 1).any():
        return links.noting(WEIGHTS_NOTE)
    return links


def distinct_edges(first: Array, second: Array) -> tuple[Array, Array]:
    """The directed edges between positions, each once."""
    size = max(first.max(initial=0), second.max(initial=0)) + 1
    keys = np.unique(first.astype(np.int64) * size + second)
    return np.divmod(keys, size)


def mutual_share(first: Array, second: Array) -> float:
    """The share of the distinct edges (i, j), i ≠ j, for which (j, i) is listed too. It is 0 without edges."""
    different = first != second
    first, second = distinct_edges(first[different], second[different])
    if len(first) == 0:
        return 0.0
    size = max(first.max(), second.max()) + 1
    return float(np.isin(second * size + first, first * size + second).mean())


def looks_aligned(links: Links) -> bool:
    """Whether most edges are mutual, or all lie on one side of the diagonal.

    Neither is so once the rows of a matrix have slipped against its columns.
    """
    triangular = (links.first <= links.second).all() or (links.first >= links.second).all()
    return bool(triangular) or mutual_share(links.first, links.second) >= 0.4
