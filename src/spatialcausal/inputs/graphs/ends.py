"""Finding which two columns of an edge list are the ends of its edges.

The evidence is taken in order: the columns' names, then whether the edges are listed both ways, then whether any
other column could hold areas at all. If it does not single out one pair, the user is asked.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd

from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.graphs.headings import Heading
from spatialcausal.inputs.graphs.links import from_spelled_pairs, mutual_share

MUTUAL = 0.9  # the share of edges listed both ways that marks a pair of ends; unrelated columns give nearly 0
_EDGES_PER_AREA = 1.4  # fewer than a map has, even with each edge listed once


@dataclass(frozen=True, eq=False)
class Column:
    """One column of an edge list. `cells` are spelled by `identifiers`, and `ids` are the data's."""

    label: Hashable
    heading: Heading
    cells: pd.Series
    ids: pd.Index

    @cached_property
    def values(self) -> pd.Index:
        return pd.Index(self.cells.dropna().unique())

    @cached_property
    def areas(self) -> pd.Index:
        """The data's ids that occur in the column."""
        return self.ids[self.values.get_indexer(self.ids) >= 0]

    @cached_property
    def is_zero_or_one(self) -> bool:
        return len(self.values) <= 2 and self.values.str.lower().isin(["0", "1", "true", "false", "yes", "no"]).all()

    @cached_property
    def has_fractions(self) -> bool:
        return _has_fractions(self.values)

    @cached_property
    def is_grouped(self) -> bool:
        """Whether each value stands only on the first of its rows, as in the US Census's adjacency file."""
        blank = self.cells.isna()
        return not blank.iloc[0] and blank.mean() > 0.25 and len(self.values) == (~blank).sum()

    @cached_property
    def filled(self) -> pd.Series:
        return self.cells.ffill() if self.is_grouped else self.cells


Pair: TypeAlias = tuple[Column, Column]


def find_ends(columns: list[Column], id_name: Heading) -> Pair:
    """The two columns of ids, in the order in which they stand."""
    if len(columns) == 2:
        return _only_pair(columns, id_name)
    distinct = _without_copies(columns)
    candidates = [column for column in distinct if len(column.areas) and not _is_measure(column, id_name)]
    named = [pair for pair in combinations(columns, 2) if _named_as_ends(pair)]

    by_name = [pair for pair in named if _holds_the_data(pair)]
    by_symmetry = [pair for pair in combinations(candidates, 2) if _holds_the_data(pair) and is_mutual(pair)]
    if by_name:
        ends = _one_of(by_name, id_name)
        if by_symmetry and not is_mutual(ends):
            _ask(candidates)
    elif by_symmetry:
        ends = _one_of(by_symmetry, id_name)
    elif named:  # they hold few of the data's ids, and the matching will list those that are missing
        ends = max(named, key=_areas_held)
    else:
        ends = _by_elimination(columns, candidates, id_name)
    _refuse_rows_of_neighbors(ends, candidates)
    return ends


def is_mutual(pair: Pair) -> bool:
    """Whether nearly every edge is listed both ways, leaving aside those that lead off the listed map."""
    links = from_spelled_pairs(pair[0].filled, pair[1].cells)
    in_data = pair[0].ids.get_indexer(links.areas) >= 0
    positions = np.arange(len(links.areas))
    on_both_sides = np.isin(positions, links.first) & np.isin(positions, links.second)
    on_the_map = in_data | on_both_sides
    inside = links.only(on_the_map[links.first] & on_the_map[links.second])
    return mutual_share(inside.first, inside.second) >= MUTUAL


def _only_pair(columns: list[Column], id_name: Heading) -> Pair:
    pair = (columns[0], columns[1])
    measures = [column.label for column in columns if _is_measure(column, id_name)]
    if measures and not _named_as_ends(pair) and not is_mutual(pair):
        raise InputError(
            f"An edge list needs two columns of ids, and {measures[0]!r} seems to be a quantity. If it does hold "
            "ids, call the two columns from and to."
        )
    return pair


def _without_copies(columns: list[Column]) -> list[Column]:
    distinct: list[Column] = []
    for column in columns:
        if not any(column.cells.equals(other.cells) for other in distinct):
            distinct.append(column)
    return distinct


def _is_measure(column: Column, id_name: Heading) -> bool:
    return column.heading.is_measure and not column.heading.mentions(id_name)


def _named_as_ends(pair: Pair) -> bool:
    left, right = pair
    if left.is_zero_or_one and right.is_zero_or_one:
        return False
    return left.heading.pairs_with(right.heading) or right.heading.pairs_with(left.heading)


def _areas_held(pair: Pair) -> int:
    return len(pair[0].areas.union(pair[1].areas, sort=False))


def _holds_the_data(pair: Pair) -> bool:
    return _areas_held(pair) > len(pair[0].ids) / 2


def _could_hold_areas(column: Column, candidates: list[Column]) -> bool:
    """Not if it has fractions unlike the ids, or too few of the ids, or numbers the rows."""
    if column.is_zero_or_one or (column.has_fractions and not _has_fractions(column.ids)):
        return False
    most_areas = max(len(other.areas) for other in candidates)
    if len(column.areas) < most_areas / 4:
        return False
    repeating = [len(other.values) for other in candidates if len(other.values) < len(other.cells)]
    never_repeats = len(column.values) == len(column.cells)
    return not (never_repeats and repeating and len(column.cells) >= _EDGES_PER_AREA * max(repeating))


def _has_fractions(labels: pd.Index) -> bool:
    return bool(labels.str.fullmatch(r"-?\d*\.\d+").any())


def _one_of(pairs: list[Pair], id_name: Heading) -> Pair:
    """The only pair, or the only one named after the data's id column, or the first of several that agree."""
    after_the_id = [pair for pair in pairs if all(column.heading.mentions(id_name) for column in pair)]
    pairs = after_the_id or pairs
    left, right = pairs[0]
    if not all(left.cells.equals(pair[0].cells) and right.cells.equals(pair[1].cells) for pair in pairs):
        _ask(list(dict.fromkeys(column for pair in pairs for column in pair)))
    return left, right


def _by_elimination(columns: list[Column], candidates: list[Column], id_name: Heading) -> Pair:
    """The two columns that are left when names and symmetry do not settle it, if nothing speaks against them."""
    plausible = [column for column in candidates if _could_hold_areas(column, candidates)]
    neighbors = [column for column in plausible if column.heading.is_neighbor]
    areas = [column for column in plausible if column.heading.names_an_area(id_name)]
    if len(neighbors) == 1 and len(areas) == 1 and neighbors != areas:
        plausible = [column for column in plausible if column in neighbors + areas]
    if len(plausible) < 2 and not any(_holds_the_data((column, column)) for column in candidates):
        raise InputError(
            f"The ids in the data, such as {listing(columns[0].ids[:3])}, match nothing in the neighbours, or too "
            f"little to tell which of these columns hold them: {listing(column.label for column in columns)}. "
            "Check the id column."
        )
    if len(plausible) != 2:
        _ask(plausible if len(plausible) > 2 else columns)

    left, right = plausible
    others = [column for column in columns if column not in plausible and not column.is_zero_or_one]
    neighbor_is_elsewhere = not neighbors and any(column.heading.is_neighbor for column in others)
    ends_are_elsewhere = any(is_mutual(pair) for pair in combinations(columns, 2))
    shared = len(left.values.intersection(right.values))
    unlike = shared < min(len(left.values), len(right.values)) / 2
    if neighbor_is_elsewhere or ends_are_elsewhere or unlike:
        _ask(columns)
    return left, right


def _refuse_rows_of_neighbors(ends: Pair, candidates: list[Column]) -> None:
    """In a table with a row for each area and columns neighbor1, neighbor2 and so on, no pair is the whole graph."""
    one_row_each = any(len(end.values) == len(end.cells) for end in ends) and not _named_as_ends(ends)
    for other in candidates:
        if other in ends:
            continue
        holds_only_ids = not other.is_zero_or_one and len(other.areas) == len(other.values)
        for end in ends:
            same_name = bool(end.heading.words) and other.heading.unnumbered == end.heading.unnumbered
            if same_name or (one_row_each and holds_only_ids):
                raise InputError(
                    f"The neighbours seem to be spread over several columns, such as {end.label!r} and "
                    f"{other.label!r}. Give one row for each pair of neighbours, in columns called from and to."
                )


def _ask(columns: list[Column]) -> NoReturn:
    raise InputError(
        "It is unclear which two columns of the edge list are the ends of an edge: "
        f"{listing(column.label for column in columns)}. Keep only the two that hold the data's ids, or give them, "
        "and no others, the headers from and to. Each row should be one pair of neighbours."
    )
