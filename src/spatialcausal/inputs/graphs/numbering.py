"""Matching the data to a graph whose areas are only numbered, as in INLA, GeoBUGS and a bare matrix.

With ids, they must be the areas' numbers. Without ids, row k is area k, provided that no row is missing and the
index shows no sign of reordering. The match is silent only when the ids and the order of the rows agree.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.graphs.adjacency import Neighbors
from spatialcausal.inputs.graphs.links import Links, counted
from spatialcausal.inputs.graphs.matching import by_id, data_ids, has_ids, on_rows

ROW_NUMBERS_NOTE = (
    "The neighbours were matched to the data's row numbers. If the areas have ids, name them with id (--id)."
)
_NUMBER_COLUMN = "give each row its area's number in a column, and name that column with id (--id)"


def first_number(labels: pd.Index) -> int | None:
    """0 or 1, if the labels are just the numbers counted from there, in any order."""
    for start in (0, 1):
        if counted(len(labels), start).isin(labels).all():
            return start
    return None


def is_numbered(links: Links, id_column: str | None) -> bool:
    """Whether the labels may be positions. They are ids if the source names the data's id column as its own."""
    if links.numbered:
        return True
    if links.key is not None and links.key.casefold() == str(id_column).casefold():
        return False
    return links.maybe_numbered and links.unlisted == 0 and first_number(links.areas) is not None


def by_number(links: Links, table: pd.DataFrame, id_column: str | None) -> Neighbors:
    """The graph in the order of the table's rows, by the rule above."""
    if has_ids(table, id_column):
        return _by_ids(links, data_ids(table, id_column), id_column or "the index")
    if links.maybe_numbered and _index_counts_from_zero(links, table.index):
        return by_id(links, data_ids(table, None)).after(ROW_NUMBERS_NOTE)
    return _by_row_order(links, table.index)


def _doubts_of_row_order(table: pd.DataFrame, id_column: str | None) -> list[str]:
    """A note for a matrix that follows the rows, if the ids or the index count the areas in another order."""
    try:
        ids = data_ids(table, id_column)
    except InputError:  # a matrix needs no ids, so faulty ones are no obstacle
        return []
    start = first_number(ids)
    if start is None or (ids == counted(len(ids), start)).all():
        return []
    name = id_column or "the index"
    return [
        f"The neighbour matrix was matched to the order of the rows, but {name} numbers the areas in another order. "
        f"If the matrix follows {name}, sort the data by it."
    ]


def _index_counts_from_zero(links: Links, index: pd.Index) -> bool:
    """pandas and PySAL both count from 0, and the index keeps its numbers when rows are shuffled or dropped."""
    return index.name is None and first_number(links.areas) == 0 and index.isin(range(len(links.areas))).all()


def _by_row_order(links: Links, index: pd.Index) -> Neighbors:
    size = len(links.areas)
    if len(index) != size:
        raise InputError(
            f"The neighbours number {size:,} areas by position, and the data have {len(index):,} rows. Keep a row for "
            f"every area, with its outcome empty if need be, or {_NUMBER_COLUMN}."
        )
    if not index.is_monotonic_increasing:
        raise InputError(
            "The neighbours number the areas by position, and the data's index shows that its rows were reordered. "
            "Use sort_index() if the neighbours follow the original order, or reset_index(drop=True) if they follow "
            f"the present one, or {_NUMBER_COLUMN}."
        )
    note = (
        "The neighbours number the areas by position, so they were matched to the order of the data's rows. If the "
        f"rows have been sorted since, {_NUMBER_COLUMN}."
    )
    return by_id(links, counted(size, first_number(links.areas) or 0)).after(note)


def _by_ids(links: Links, ids: pd.Index, name: str) -> Neighbors:
    size = len(links.areas)
    start = first_number(links.areas) or 0
    id_start = _start_of_ids(links, ids, name)
    numbers = counted(size, id_start)
    strangers = ids.difference(numbers, sort=False)
    if len(strangers):
        raise InputError(
            f"The neighbours number their areas from {start} to {start + size - 1:,}, and {len(strangers):,} values "
            f"of {name} match nothing in the neighbours: {listing(strangers)}. Either {_NUMBER_COLUMN}, or, if the "
            "rows are the same areas in the same order, give no id and a plain index."
        )
    position = counted(size, start).get_indexer(links.areas)
    graph = by_id(replace(links, areas=numbers[position]), ids)
    if len(ids) == size and (ids == numbers).all():
        return graph
    note = (
        f"The neighbours number the areas by position, and were matched by {name}, with {id_start} as the first area."
    )
    if len(ids) == size:
        return graph.after(f"{note} The rows are in another order: if the neighbours follow the rows, give no id.")
    return graph.after(f"{note} That is right only if the areas were numbered before any row was dropped.")


def _start_of_ids(links: Links, ids: pd.Index, name: str) -> int:
    """Whether the data count the areas from 0 or from 1, which need not be as the graph does."""
    size = len(links.areas)
    if "0" in ids:
        return 0
    if str(size) in ids or first_number(links.areas) == 1:
        return 1
    if links.numbered and ids.isin(counted(size, 1)).all():
        raise InputError(
            f"The neighbours number their areas from 0, and {name} holds neither 0 nor {size:,}, so it could count "
            "them from 0 or from 1. Keep a row for the first and the last area, with the outcome empty if need be."
        )
    return 0


def in_row_order(links: Links, table: pd.DataFrame, id_column: str | None) -> Neighbors:
    """For an array in memory, whose row k belongs to the table's row k."""
    graph = on_rows(links, np.arange(len(table)), len(table))
    return graph.after(*_doubts_of_row_order(table, id_column))
