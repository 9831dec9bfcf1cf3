"""Counts that a publisher hid for being small: which they are, and the range in which they lie."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.tables.reading import row_names

_WORDS = r"suppressed|supp\.?|censored|withheld|masked|redacted|confidential|\*+|[cdsx]"
_BELOW = r"(?:<|less than|fewer than|under|below)\s*(\d+)"
_AT_MOST = r"(?:<=|≤)\s*(\d+)|(\d+) or (?:less|fewer)"
_RANGE = r"(\d+)\s*(?:-|–|—|to)\s*(\d+)"


@dataclass(frozen=True)
class Marks:
    """The rows whose count is a mark such as Suppressed, and the least count that the marks state, if any does."""

    rows: Array
    lowest: int | None = None


def blank_hidden_counts(
    table: pd.DataFrame, labels: list[Any], censored_below: int | None
) -> tuple[pd.DataFrame, Marks]:
    """The table with the marks in the columns `labels` left empty, and what they said."""
    marked = np.zeros(len(table), dtype=bool)
    starts: set[int] = set()
    for label in labels:
        text = table[label].astype("string")
        plain = text.str.lower().str.strip().str.strip("()[] ")
        is_mark = plain.str.fullmatch(f"(?:{_WORDS}|{_BELOW}|{_AT_MOST}|{_RANGE})")
        hidden = is_mark.fillna(False).to_numpy(dtype=bool)
        if not hidden.any():
            continue
        if censored_below is None:
            raise InputError(
                f"Column {label!r} has {text[hidden].iloc[0]!r} on {row_names(table.index[hidden], 3)}. If such "
                "counts were hidden for being small, give the threshold with censored_below (--censored-below)."
            )
        if len(labels) > 1:
            raise InputError(
                f"Column {label!r} has hidden counts, so an outcome made from {listing(labels)} has no known range. "
                "Use one column as the outcome."
            )
        for mark in plain[hidden].unique():
            start, limit = _stated_range(mark)
            if limit not in (None, censored_below) or (start or 0) >= censored_below:
                raise InputError(
                    f"Column {label!r} has {mark!r}, but censored_below is {censored_below}. Every hidden count "
                    "must have the same range, and censored_below is the first count above it."
                )
            if start is not None:
                starts.add(start)
        table = table.copy()
        table[label] = text.mask(hidden)
        marked |= hidden
    if len(starts) > 1:
        raise InputError(
            f"The ranges of the hidden counts start at {listing(sorted(starts))}. Give them all the same range."
        )
    return table, Marks(marked, min(starts, default=None))


def _stated_range(mark: str) -> tuple[int | None, int | None]:
    """The least count that a mark allows and the first that is too large, each None unless it says."""
    numbers = [int(number) for number in re.findall(r"\d+", mark)]
    if re.fullmatch(_RANGE, mark):
        return numbers[0], numbers[1] + 1
    if re.fullmatch(_AT_MOST, mark):
        return None, numbers[0] + 1
    if re.fullmatch(_BELOW, mark):
        return None, numbers[0]
    return None, None


def lowest_hidden_count(published: Array, marks: Marks, censored_below: int) -> tuple[int, str | None]:
    """The least that a censored count can be, and a sentence for the user if there is something to tell.

    `published` is the outcome in every row of the file, since a zero in a dropped row also shows that zeros
    are not hidden.
    """
    if marks.lowest is not None:
        return marks.lowest, f"As their marks say, each hidden count is {_span(marks.lowest, censored_below)}."
    if not np.any(published == 0):
        return 0, None
    if censored_below > 1:
        return 1, (
            f"The data show their zeros, so each hidden count is taken to be {_span(1, censored_below)}. If some "
            f'may be 0, write them as "0-{censored_below - 1}".'
        )
    if marks.rows.any():
        raise InputError(
            "With censored_below=1 a hidden count can only be 0, yet the data show their zeros. Set "
            "censored_below (--censored-below) to the smallest count above 0 that would be published."
        )
    return 0, (
        "With censored_below=1 each empty count is taken to be 0, although other zeros are written out. If they "
        "are unknown, leave out censored_below (--censored-below)."
    )


def _span(lowest: int, censored_below: int) -> str:
    highest = censored_below - 1
    return f"exactly {lowest}" if lowest == highest else f"at least {lowest} and at most {highest}"
