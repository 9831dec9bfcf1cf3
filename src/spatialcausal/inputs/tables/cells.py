"""From the cells of a text file or a spreadsheet to a table: finding the header, and typing the columns."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.tables import numbers

_TOTAL = r"(?i)(grand )?totals?:?"


def table_from_cells(path: Path, rows: Iterable[list[str]], separator: str) -> pd.DataFrame:
    """The table under the header, indexed by line number."""
    cells = _packed(rows)
    start = _header_position(path, cells[:200].to_pylist())
    header = [cell.strip() for cell in cells[start].as_py()]
    body = _columns(path, cells, start, len(header), separator)
    text = {i: numbers.trimmed(column) for i, column in _without_footer(path, body).items()}
    text = {i: column for i, column in text.items() if header[i] or column.notna().any()}
    marks = numbers.decimal_marks(text.values())
    columns = [_typed(path, header[i], column, marks, separator) for i, column in text.items()]
    return pd.concat(columns, axis=1).set_axis([header[i] or f"column_{i + 1}" for i in text], axis=1)


def _packed(rows: Iterable[list[str]]) -> pa.LargeListArray:
    """A few rows at a time, since millions of Python strings are slow and large."""
    kind, remaining = pa.large_list(pa.large_string()), iter(rows)
    batches = iter(lambda: list(islice(remaining, 500)), [])
    return pa.chunked_array([pa.array(batch, kind) for batch in batches], kind).combine_chunks()


def _header_position(path: Path, rows: list[list[str]]) -> int:
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    if not any(filled):
        raise InputError(f"{path} is empty.")
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    # Titles and comments above the header fill few cells; the header may lack a name for the index.
    return next(
        (i for i, count in enumerate(filled) if count >= max(usual - 1, min(usual, 2)) and rows[i][0][:2] != "# "),
        0,
    )


def _columns(path: Path, cells: pa.LargeListArray, start: int, width: int, separator: str) -> pd.DataFrame:
    """The rows after `start` that are not blank, as text."""
    flat, offsets = pd.Series(pd.array(cells.values, dtype=numbers.TEXT)), cells.offsets.to_numpy()
    before = np.append(0, np.cumsum((flat.str.strip() != "").to_numpy(dtype=bool)))
    rows = np.flatnonzero(np.diff(before[offsets]))
    rows = rows[rows > start]
    first, end = offsets[rows], offsets[rows + 1]
    if (long := before[end] > before[np.minimum(first + width, end)]).any():
        raise InputError(
            f"Line {rows[long][0] + 1} of {path} has {(end - first)[long][0]} fields, and the header on line "
            f"{start + 1} has {width}. Name every column, and put quotes round any value that holds {separator!r}."
        )
    columns = {i: flat.array.take(np.where(first + i < end, first + i, -1), allow_fill=True) for i in range(width)}
    return pd.DataFrame(columns, index=pd.Index(rows + 1, name="line"))


def _without_footer(path: Path, body: pd.DataFrame) -> pd.DataFrame:
    """Notes under a table fill only its first cell, and a row of totals would pass for one more unit."""
    tail = body.iloc[1:].iloc[-200:]
    filled = [[cell.strip() for cell in row if cell.strip()] for row in tail.fillna("").to_numpy()]
    left_out: list[str] = []
    while filled and body.shape[1] > 1:
        words, row = filled.pop(), tail.iloc[len(filled)]
        # In two columns, an id and an empty cell are an island in an edge list.
        if words == [str(row[0]).strip()] and (len(row) > 2 or pd.isna(row[1])):
            left_out.append(words[0])
            continue
        if re.fullmatch(_TOTAL, words[0]) and (body == words[0]).sum().sum() <= words.count(words[0]):
            left_out.append(words[0])
        break
    if left_out:
        warn(
            f"In {path.name}, the totals or notes from line {body.index[-len(left_out)]} on were left out. "
            f"They begin {left_out[-1][:40]!r}."
        )
    return body.iloc[: len(body) - len(left_out)]


def _typed(path: Path, name: str, text: pd.Series, marks: set[str], separator: str) -> pd.Series:
    if len(marks) > 1:  # the columns disagree, so each must speak for itself
        marks = numbers.decimal_marks([text])
    if not marks and (unclear := numbers.ambiguous(text, separator)).any():
        raise InputError(
            f"In {path}, column {name!r}, line {unclear.idxmax()}: {text[unclear].iloc[0]!r} could have a decimal "
            "mark or a thousands separator. Save the file with decimal points and no thousands separators."
        )
    values = numbers.parse(text, "," if marks == {","} else ".")
    failed = numbers.stray(text, values)
    if failed.any() or (values.isna().all() and text.notna().any()):
        if marks == {","}:  # whoever reads this text later expects decimal points
            text = text.where(values.isna(), values.astype("string"))
        return text.astype(object).where(text.notna(), np.nan)
    if values.abs().max() >= 2**53 and text.str.isdigit().all():  # long ids, which floats would merge
        return text.astype(object)
    return values.astype(np.int64) if (values % 1 == 0).all() and values.abs().max() < 2**53 else values
