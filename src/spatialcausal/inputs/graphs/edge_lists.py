"""Reading a table with one row for each pair of neighbours."""

import re
from collections.abc import Hashable
from itertools import permutations

import numpy as np
import pandas as pd

from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.graphs.edge_weights import pooled_periods, real_edges
from spatialcausal.inputs.graphs.ends import Column, Pair, find_ends, is_mutual
from spatialcausal.inputs.graphs.headings import Heading
from spatialcausal.inputs.graphs.links import Links, distinct_edges, from_pairs, from_spelled_pairs, mutual_share
from spatialcausal.inputs.tables.columns import identifier, identifiers


def from_edge_list(edges: pd.DataFrame, ids: pd.Index, id_column: str | None) -> Links:
    """`ids` are the data's, and serve as evidence of which columns are the ends."""
    if isinstance(edges.index, pd.MultiIndex) or _index_is_a_column(edges):
        edges = edges.reset_index()
    if edges.shape[1] < 2:
        raise InputError(
            "An edge list needs two columns of ids, and the neighbours were read as one. Give one row for each pair "
            "of neighbours, in columns called from and to."
        )
    headerless = _header_is_an_edge(edges, ids)
    columns = [_column(edges, position, ids, headerless) for position in range(edges.shape[1])]
    ends = find_ends(columns, Heading.of(id_column))
    further = [column for column in columns if column not in ends]
    _refuse_lists_in_cells(ends)

    first = _first_end(ends)
    second = ends[1].cells
    listed = from_spelled_pairs(first, second)
    is_edge, notes = real_edges(further, len(first), _lists_every_pair(listed))
    notes += pooled_periods(further, first, second)
    notes += _half_edges(first, second)
    if headerless:
        edge = ", ".join(str(edges.columns[columns.index(end)]) for end in ends)
        notes.insert(0, f"The edge list seems to have no header, so {edge} was read as an edge.")
    complete = (first.notna() & second.notna()).to_numpy()
    return listed.only(is_edge[complete]).noting(*notes)


def _index_is_a_column(edges: pd.DataFrame) -> bool:
    return edges.index.name not in (None, "line") and edges.index.name not in edges.columns


def _column(edges: pd.DataFrame, position: int, ids: pd.Index, headerless: bool) -> Column:
    label = edges.columns[position]
    cells = identifiers(edges.iloc[:, position])
    if not headerless:
        return Column(label, Heading.of(label), cells, ids)
    top = identifiers([None if _is_placeholder(label) else label])
    return Column(f"column {position + 1}", Heading(()), pd.concat([top, cells], ignore_index=True), ids)


def _is_placeholder(label: Hashable) -> bool:
    """Whether this is the name that a reader gives to a blank in the header."""
    return re.fullmatch(r"column_\d+|Unnamed: \d+", str(label)) is not None


def _header_is_an_edge(edges: pd.DataFrame, ids: pd.Index) -> bool:
    """Whether the table had no header, so that its first row was taken for one."""
    if not all(isinstance(label, str) for label in edges.columns):
        return False
    labels = [identifier(label) for label in edges.columns if not _is_placeholder(label)]
    if labels == [str(position) for position in range(len(labels))]:  # pandas writes these for unnamed columns
        return len(labels) == edges.shape[1] and _could_start_with_zero_and_one(edges)
    if sum(label in ids for label in labels) >= 2:
        return True
    if any(Heading.of(area).pairs_with(Heading.of(neighbor)) for area, neighbor in permutations(edges.columns, 2)):
        return False
    is_an_island = len(labels) == 1 and labels[0] in ids
    leaves_the_data = sum(label in ids or label.isdecimal() for label in labels) >= 2  # as on a wider map
    return is_an_island or leaves_the_data


def _could_start_with_zero_and_one(edges: pd.DataFrame) -> bool:
    """Whether 0,1 can be an edge: both are areas, and the other rows are not complete without it."""
    links = from_pairs(edges.iloc[:, 0], edges.iloc[:, 1])
    zero, one = links.areas.get_indexer(["0", "1"])
    already_listed = ((links.first == zero) & (links.second == one)).any()
    return one >= 0 and not already_listed and mutual_share(links.first, links.second) < 1


def _first_end(ends: Pair) -> pd.Series:
    """The left column, filled downwards if it names each area only on the first of its rows."""
    left, right = ends
    if left.is_grouped and is_mutual(ends):
        return left.filled
    orphans = left.cells.isna() & right.cells.notna()
    if (orphans & right.cells.duplicated(keep=False)).any():  # an island would stand on one row only
        raise InputError(
            f"In the edge list, {left.label} is empty on {orphans.sum():,} rows that name a neighbour. Give both ids "
            "on every row. An id is carried down to the rows below only if that lists each edge both ways."
        )
    return left.cells


def _half_edges(first: pd.Series, second: pd.Series) -> list[str]:
    """A row with one id names an island. If that area has edges too, the row may instead have lost an id."""
    complete = first.notna() & second.notna()
    alone = first.fillna(second)[~complete].dropna()
    linked = pd.Index(pd.concat([first[complete], second[complete]]).unique())
    doubtful = alone[linked.get_indexer(alone) >= 0]
    if doubtful.empty:
        return []
    return [
        f"In the edge list, {len(doubtful):,} rows with only one id were left out, though they name no island: "
        f"{listing(doubtful.unique())}. If they are edges, fill in the other id."
    ]


def _refuse_lists_in_cells(ends: Pair) -> None:
    for end in ends:
        for cell in end.values.difference(end.ids, sort=False)[:100]:
            parts = re.split(r"[\s,;|]+", cell.strip("[]()"))
            if len(parts) > 1 and all(identifier(part.strip("'\"")) in end.ids for part in parts):
                raise InputError(
                    f"Column {end.label!r} of the edge list holds several ids in a cell, such as {cell!r}. Give one "
                    "row for each pair of neighbours, or pass a dictionary of lists."
                )


def _lists_every_pair(links: Links) -> bool:
    """Whether the rows are all pairs of areas, one way or both, so that another column must pick the neighbours."""
    different = links.first != links.second
    lower = np.minimum(links.first, links.second)[different]
    upper = np.maximum(links.first, links.second)[different]
    pairs, _ = distinct_edges(lower, upper)
    size = len(links.areas)
    return len(pairs) == size * (size - 1) // 2
