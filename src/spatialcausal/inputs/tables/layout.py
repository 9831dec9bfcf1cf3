"""Finding the table among a file's cells: the titles above it, further header rows, and the notes below."""

import re
from collections import Counter
from pathlib import Path

import pandas as pd

from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.tables import numbers

ROWS_INSPECTED = 200

_TOTAL = r"(?i)(grand )?totals?:?"
_NO_VALUE = r"(?i)^(suppress\w*|unreliable|withheld|censored|missing|unknown|not \w+|#.+[!?])$"
_UNIT_SIGNS = {"$", "€", "£", "¥", "%", "°"}
_MOST_DESCRIPTION_ROWS = 3


def header_position(path: Path, rows: list[list[str]]) -> int:
    """The first row that is about as full as most. Titles and comments fill few cells."""
    filled = [len(_words(row)) for row in rows]
    if not any(filled):
        raise InputError(f"{path} is empty.")
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    enough = usual - 1 if usual > 2 else usual  # the header may lack a name for the index
    for position, row in enumerate(rows):
        if filled[position] >= enough and not row[0].startswith("# "):
            return position
    return 0


def without_descriptions(path: Path, body: pd.DataFrame) -> pd.DataFrame:
    """The body without further header rows, such as a census's descriptions or a row of units."""
    head = [numbers.trimmed(column) for _, column in body.head(ROWS_INSPECTED).items()]
    count = 0
    while count < min(_MOST_DESCRIPTION_ROWS, len(body) - 2) and _describes([text.iloc[count:] for text in head]):
        count += 1
    if count:
        first_words = ", ".join(_words(body.iloc[0].fillna("").tolist()))
        lines = f"line {body.index[0]}" if count == 1 else f"lines {body.index[0]} to {body.index[count - 1]}"
        warn(f"In {path.name}, the descriptions of the columns on {lines} were left out: {first_words[:60]!r}.")
    return body.iloc[count:]


def without_footer(path: Path, body: pd.DataFrame) -> pd.DataFrame:
    """Notes under a table fill only its first cell, and a row of totals would pass for one more unit."""
    if body.shape[1] < 2:
        return body
    tail = body.iloc[1:].tail(ROWS_INSPECTED)
    left_out = []
    for row in reversed(tail.to_numpy(dtype=object, na_value=None).tolist()):
        words = _words([cell or "" for cell in row])
        if _is_note(row, words):
            left_out.append(words[0])
            continue
        if _is_total(words, body):
            left_out.append(words[0])
        break
    if left_out:
        warn(
            f"In {path.name}, the totals or notes from line {body.index[-len(left_out)]} on were left out. "
            f"They begin {left_out[-1][:40]!r}."
        )
    return body.iloc[: len(body) - len(left_out)]


def _words(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _describes(columns: list[pd.Series]) -> bool:
    """Whether the first row has words of its own above the columns of numbers, and no number there.

    A row of data whose values are all hidden has a known mark, a single mark, or one that is found further down.
    """
    top = pd.Series([text.iloc[0] for text in columns], dtype=numbers.TEXT)
    is_number = _is_number(top)
    words = set()
    # Columns that start with a number come first, since one of them settles it for an ordinary table.
    for position in is_number[top.notna()].sort_values(ascending=False).index:
        below = columns[position].iloc[1:].dropna()
        if below.empty or _is_number(below).mean() <= 0.5:
            continue
        if is_number[position] or (below == top[position]).any():
            return False
        if re.search(_NO_VALUE, top[position]):
            return False
        words.add(top[position])
    descriptions = [word for word in words if re.search(r"[^\W\d_]", word)]
    return len(descriptions) >= 2 or not words.isdisjoint(_UNIT_SIGNS)


def _is_number(text: pd.Series) -> pd.Series:
    return numbers.parse(text, ".").notna() | numbers.parse(text, ",").notna()


def _is_note(row: list[str | None], words: list[str]) -> bool:
    only_first_cell = words == [(row[0] or "").strip()]
    could_be_island = len(row) == 2 and row[1] is not None  # an id and an empty cell, in an edge list
    return only_first_cell and not could_be_island


def _is_total(words: list[str], body: pd.DataFrame) -> bool:
    """A category called Total, unlike a row of totals, is found in other rows too."""
    if not re.fullmatch(_TOTAL, words[0]):
        return False
    return bool((body == words[0]).sum().sum() <= words.count(words[0]))
