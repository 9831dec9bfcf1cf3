"""Which rows of an edge list are edges, going by the columns beside its ends."""

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.graphs.ends import Column
from spatialcausal.inputs.graphs.links import WEIGHTS_NOTE

_ZERO = ["0", "false", "no"]


def real_edges(further: list[Column], rows: int, lists_every_pair: bool) -> tuple[Array, list[str]]:
    """For each row whether it is an edge, and notes on how that was decided.

    A zero or a blank in a weight, or in a 0/1 column that marks neighbours, means no edge. A zero distance or
    length does not: such areas touch.
    """
    deciding = [column for column in further if _decides(column, lists_every_pair)]
    verdicts = [~(_is_zero(column) | column.cells.isna().to_numpy()) for column in deciding]
    if any((verdict != verdicts[0]).any() for verdict in verdicts):
        raise InputError(
            f"In the edge list, the columns {listing(column.label for column in deciding)} disagree on which pairs "
            "are neighbours. Keep only one of them."
        )
    if not deciding:
        return np.ones(rows, dtype=bool), _unused_zeros(further)

    notes = []
    if not all(column.is_zero_or_one for column in deciding):
        notes.append(WEIGHTS_NOTE)
    if not deciding[0].heading.is_weight and not lists_every_pair and not verdicts[0].all():
        notes.append(f"In the edge list, {np.sum(~verdicts[0]):,} rows where {deciding[0].label} is 0 are not edges.")
    return verdicts[0], notes


def pooled_periods(further: list[Column], first: pd.Series, second: pd.Series) -> list[str]:
    """A note if the edges differ between years or the like, since the graph holds those of all."""
    for column in further:
        if column.heading.is_period and len(column.values) > 1:
            dated = pd.DataFrame({"first": first, "second": second, "period": column.cells}).dropna()
            periods = dated.groupby(["first", "second"])["period"].nunique()
            if periods.min() < len(column.values):
                return [f"The edges differ by {column.label}, and all were used. To use fewer, keep only their rows."]
    return []


def _is_zero(column: Column) -> Array:
    return column.cells.str.lower().isin(_ZERO).to_numpy(dtype=bool)


def _decides(column: Column, lists_every_pair: bool) -> bool:
    if len(column.values) == 0:
        return False
    if column.heading.is_weight:
        _require_numbers(column)
        return True
    if column.is_zero_or_one and _is_zero(column).any() and not _is_zero(column).all():
        return lists_every_pair or column.heading.is_yes_or_no or not column.heading.words
    # A melted matrix keeps its weights under a name such as `value`.
    return lists_every_pair and not column.is_zero_or_one and _is_zero(column).mean() > 0.5


def _require_numbers(column: Column) -> None:
    stray = column.values[pd.isna(pd.to_numeric(column.values.astype(object), errors="coerce"))]
    if len(stray) and not column.is_zero_or_one:
        raise InputError(f"Column {column.label!r} should hold numbers, but has {stray[0]!r}. Correct it.")


def _unused_zeros(further: list[Column]) -> list[str]:
    """A column with another name may mark the neighbours, or something else, such as a shared state."""
    notes = []
    for column in further:
        zeros = _is_zero(column)
        if zeros.any() and _could_be_a_weight(column):
            notes.append(
                f"Every row of the edge list was read as an edge, including {zeros.sum():,} where {column.label} is "
                "0. If those pairs are not neighbours, call that column weight."
            )
    return notes


def _could_be_a_weight(column: Column) -> bool:
    if column.heading.is_yes_or_no:
        return True
    if column.heading.is_measure:
        return False
    numbers_the_rows = len(column.values) == len(column.cells)
    return column.is_zero_or_one or column.has_fractions or not (column.heading.words or numbers_the_rows)
