"""Neighbour graphs from any of the forms people have them in, matched to the data by id."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pandas.api.types import is_integer_dtype, is_list_like
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.geometry.coordinates import geometry_of
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.graphs.gal import read_gal
from spatialcausal.inputs.tables.columns import identifier, identifiers, numeric
from spatialcausal.inputs.tables.reading import as_table, find_column, row_names

# Gaps between polygons, as shares of a typical polygon's width. The wide one is bridged only to join components.
_HAIRLINE_GAP, _WIDE_GAP = 1e-4, 1e-2


@dataclass(frozen=True)
class Neighbors:
    """A symmetric 0/1 matrix in the order of the data's rows, and what was done to get it."""

    adjacency: sparse.csr_array
    notes: tuple[str, ...] = ()
    places: Places | None = None

    def take(self, rows: Array) -> "Neighbors":
        return Neighbors(self.adjacency[rows][:, rows], self.notes, self.places and self.places.take(rows))

    def described(self) -> list[str]:
        """The notes, and a last one on islands and components. A graph with no edge, or all, is refused."""
        if not self.adjacency.nnz:
            raise InputError("No area has a neighbour. Check the neighbours, and that their ids match the data's.")
        if (size := self.adjacency.shape[0]) > 10 and self.adjacency.nnz == size * (size - 1):
            raise InputError(
                "Every area is a neighbour of every other, which leaves no spatial pattern. If the neighbours are "
                "distances or weights, keep only the close pairs."
            )
        components = connected_components(self.adjacency, return_labels=False)
        islands = int(np.sum(self.adjacency.sum(axis=1) == 0))
        pieces = (
            f"The neighbour graph has {components:,} components, of which {islands:,} are islands with no neighbour."
        )
        return [*self.notes, *([pieces] if components > 1 else [])]

    def variables(self) -> dict[str, Any]:
        return {"edges": (("edge", "end"), np.column_stack(sparse.triu(self.adjacency, format="csr").nonzero()))}


def from_edges(first: Array, second: Array, size: int) -> sparse.csr_array:
    different = first != second
    matrix = sparse.csr_array((np.ones(different.sum()), (first[different], second[different])), shape=(size, size))
    return ((matrix + matrix.T) > 0).astype(float)


def stored_adjacency(data: Any, size: int) -> sparse.csr_array:
    edges = data["edges"].values
    return from_edges(edges[:, 0], edges[:, 1], size)


def read_neighbors(source: Any, table: pd.DataFrame, id_column: str | None, crs: Any = None) -> Neighbors:
    """`source` is polygons, a libpysal graph or W, a sparse matrix in row order, an edge list, or a file.

    Without it the table's own polygons are used, and `crs` is theirs.
    """
    if source is None:
        if geometry_of(table) is None:
            raise InputError("The data have no polygons, so give neighbors (--neighbors) and the id column (--id).")
        return contiguity(Places.of(table, crs=crs), table.index)
    if sparse.issparse(source) or isinstance(source, np.ndarray):
        if source.shape != (len(table), len(table)):
            raise InputError(
                f"The neighbour matrix has shape {source.shape}, and the data have {len(table):,} rows. A matrix "
                "follows the order of the rows; to match by id, pass an edge list or a libpysal graph."
            )
        nodes = pd.Index(np.arange(len(table)))
        return _matched(nodes, nodes, *_weighted_edges(source))
    found = _by_id(source, _data_ids(table, id_column), id_column)
    if id_column is None and table.index.name is None and is_integer_dtype(table.index):
        note = "The neighbours were matched to the data's row numbers. If the areas have ids, name them with id (--id)."
        return replace(found, notes=(note, *found.notes))
    return found


def _by_id(source: Any, ids: pd.Index, id_column: str | None) -> Neighbors:
    if isinstance(source, Mapping) and all(map(is_list_like, source.values())):
        source = [(area, other) for area, others in source.items() for other in list(others) or [None]]
    if isinstance(source, list | tuple):
        source = pd.DataFrame(source, dtype=object)
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".gal":
        source = read_gal(Path(source))
    if not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "sparse"):
        nodes = pd.Index(identifiers(list(source.unique_ids if hasattr(source, "unique_ids") else source.id_order)))
        return _matched(ids, nodes, *_weighted_edges(source.sparse))
    other = as_table(source.to_frame() if isinstance(source, pd.Series) else source)
    if geometry_of(other) is not None:
        return _from_polygons(other, ids, id_column)
    if len(other) > 3 and other.shape[1] - len(other) in (0, 1) and ids.isin(identifiers(other.columns)).mean() > 0.5:
        return _from_labelled_matrix(other, ids)
    return _from_edge_list(other, ids)


def _data_ids(table: pd.DataFrame, id_column: str | None) -> pd.Index:
    if id_column is None and table.index.name == "line":
        raise InputError("Name the column that identifies the areas with id (--id), so that neighbours can be matched.")
    is_index = id_column is None or (id_column == table.index.name and id_column not in table.columns)
    ids = identifiers(table.index.to_flat_index() if is_index else table[find_column(table, id_column)])
    if ids.isna().any():
        raise InputError(
            f"There is no id on {row_names(table.index[ids.isna().to_numpy()])}. Fill it in or remove the row."
        )
    if ids.duplicated().any():
        raise InputError(f"Each area needs one row, but these ids repeat: {listing(ids[ids.duplicated()].unique())}.")
    return pd.Index(ids)


def _weighted_edges(matrix: Any) -> tuple[Array, Array, list[str]]:
    if matrix.dtype.kind not in "biuf":
        raise InputError("A neighbour matrix must hold numbers: 1 for neighbours and 0 for the rest.")
    entries = sparse.coo_array(matrix)
    real = (entries.data != 0) & ~np.isnan(entries.data)  # a pivoted edge list is blank where there is no edge
    notes = ["Neighbour weights were read as yes or no."] * bool((entries.data[real] != 1).any())
    return entries.row[real], entries.col[real], notes


def _require_found(ids: pd.Index, nodes: pd.Index, advice: str) -> None:
    if len(lost := ids.difference(nodes, sort=False)):
        raise InputError(
            f"{len(lost):,} ids in the data match nothing in the neighbours: {listing(lost, 20)}. {advice}"
        )


def _matched(ids: pd.Index, nodes: pd.Index, first: Array, second: Array, notes: list[str]) -> Neighbors:
    _require_found(ids, nodes, "Check the id column. In an edge list, name an island as its own neighbour.")
    position = ids.get_indexer(nodes)
    first, second = position[first], position[second]
    inside = (first >= 0) & (second >= 0)
    pairs = np.column_stack(np.divmod(np.unique(first[inside] * len(ids) + second[inside]), len(ids)))
    adjacency, loops = from_edges(pairs[:, 0], pairs[:, 1], len(ids)), np.sum(pairs[:, 0] == pairs[:, 1])
    counts = {
        "self-loops removed": loops,
        "edges listed one way only made mutual": adjacency.nnz - (len(pairs) - loops),
        "areas that are not in the data left out": np.sum(position < 0),
    }
    if cleaned := "; ".join(f"{count:,} {what}" for what, count in counts.items() if count):
        notes = [*notes, f"In the neighbours: {cleaned}."]
    return Neighbors(adjacency, tuple(notes))


def _from_labelled_matrix(table: pd.DataFrame, ids: pd.Index) -> Neighbors:
    """A column for each area. Rows are named by a first column or the index, or else follow the columns."""
    labels = table.columns[-len(table) :]
    nodes = pd.Index(identifiers(labels))
    rows = pd.Index(identifiers(table.iloc[:, 0] if table.shape[1] > len(table) else table.index))
    if table.shape[1] == len(table) and (table.index.name == "line" or isinstance(table.index, pd.RangeIndex)):
        rows = nodes
    if nodes.has_duplicates or set(rows) != set(nodes):
        raise InputError("The rows and the columns of a neighbour matrix must name the same areas, once each.")
    matrix = np.column_stack([numeric(table, label) for label in labels])
    return _matched(ids, nodes, *_weighted_edges(matrix[rows.get_indexer(nodes)]))


def _from_edge_list(edges: pd.DataFrame, ids: pd.Index) -> Neighbors:
    if isinstance(edges.index, pd.MultiIndex):
        edges = edges.reset_index()
    if edges.shape[1] < 2:
        raise InputError("An edge list needs two columns of ids.")
    notes = []
    if weights := [label for label in edges.columns if str(label).lower() == "weight"]:
        weight = pd.Series(numeric(edges, weights[0]))
        edges = edges.drop(columns=weights)
    spelled = [identifiers(edges.iloc[:, i]) for i in range(edges.shape[1])]
    # Row numbers also match ids, but unlike a column of edges they never repeat.
    scores = [np.mean(ids.get_indexer(column) >= 0) - 0.5 * column.is_unique for column in spelled]
    ends = max(combinations(range(len(spelled)), 2), key=lambda pair: scores[pair[0]] + scores[pair[1]])
    first, second = (spelled[i] for i in ends)
    names = [edges.columns[i] for i in ends]
    if not weights and all(isinstance(name, str) and identifier(name) in ids for name in names):
        notes.append(f"The edge list seems to have no header, so {names[0]}, {names[1]} was read as an edge.")
        first, second = (pd.concat([spelled[i], identifiers([edges.columns[i]])], ignore_index=True) for i in ends)
    codes, nodes = pd.factorize(pd.concat([first, second]))
    first_code, second_code = codes.reshape(2, -1)
    real = (first_code >= 0) & (second_code >= 0)
    if weights:
        real &= (weight != 0).to_numpy()
        notes += ["Neighbour weights were read as yes or no."] * (not weight.isin([0, 1]).all())
    return _matched(ids, pd.Index(nodes), first_code[real], second_code[real], notes)


def _from_polygons(polygons: pd.DataFrame, ids: pd.Index, id_column: str | None) -> Neighbors:
    notes = []
    candidates = [label for label in polygons.columns if label != polygons.active_geometry_name]
    named = [label for label in candidates if str(label).strip().casefold() == str(id_column).strip().casefold()]
    if id_column is None:
        labels = identifiers(polygons.index.to_flat_index())
    elif named:
        labels = identifiers(polygons[named[0]])
    else:
        fitting = [label for label in candidates if ids.isin(identifiers(polygons[label]).dropna()).all()]
        if len(fitting) != 1:
            raise InputError(
                f"The polygons have no column {id_column!r}. Rename their id column; they have: "
                f"{listing(candidates, 20)}."
            )
        labels = identifiers(polygons[fitting[0]])
        notes.append(f"The polygons were matched to {id_column} by their column {fitting[0]}.")
    _require_found(ids, pd.Index(labels.dropna()), "Check the id column.")
    shapes = polygons[[polygons.active_geometry_name]].set_axis(pd.Index(labels))
    shapes = shapes[shapes.index.isin(ids)]
    if spare := len(polygons) - len(shapes):
        notes.append(f"In the neighbours: {spare:,} areas that are not in the data left out.")
    if shapes.index.has_duplicates:
        shapes = shapes.set_geometry(shapes.make_valid()).dissolve(level=0)
    found = contiguity(Places.of(shapes.loc[ids]), ids)
    return replace(found, notes=(*notes, *found.notes))


def contiguity(places: Places | None, labels: pd.Index) -> Neighbors:
    """Polygons that touch anywhere are neighbours, and so are those that miss by a sliver."""
    if places is None or not places.are_polygons:
        raise InputError("Neighbours need polygons, and these are points or lines. Give neighbors (--neighbors).")
    if not places.known.all():
        raise InputError(f"There is no polygon for {row_names(labels[~places.known])}. Add it or remove the row.")
    shapes = shapely.make_valid(places.plane.project_shapes(places.shapes))
    width = np.sqrt(np.median(shapely.area(shapes)))
    reach = shapely.bounds(shapes) + _WIDE_GAP * width * np.array([-1, -1, 1, 1])
    pairs = shapely.STRtree(shapes).query(shapely.box(*reach.T))
    first, second = pairs[:, pairs[0] < pairs[1]]
    shapely.prepare(shapes)
    apart, gaps = ~shapely.intersects(shapes[first], shapes[second]), np.zeros(len(first))
    gaps[apart] = shapely.length(shapely.shortest_line(shapes[first[apart]], shapes[second[apart]]))
    shapely.destroy_prepared(shapes)

    def within(gap: float) -> sparse.csr_array:
        return from_edges(first[gaps <= gap], second[gaps <= gap], len(shapes))

    # The narrower gap wins a tie.
    gap = min(width * np.array([_HAIRLINE_GAP, _WIDE_GAP]), key=lambda gap: connected_components(within(gap))[0])
    adjacency, bridged = within(gap), np.sum(apart & (gaps <= gap))
    note = (
        f"Bridged {bridged:,} pair{'s' * int(bridged != 1)} of polygons that miss each other by up to "
        f"{gap:.2g} {places.plane.unit}."
    )
    return Neighbors(adjacency, (note,) * bool(bridged), places)
