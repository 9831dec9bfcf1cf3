"""From the cells of a text file or a spreadsheet to a table whose columns are numbers or text."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_numeric_dtype

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables import layout, numbers, spellings

_LARGEST_EXACT = 2**53  # beyond it, floats skip whole numbers
_HEX_GEOMETRY = "0[01][0-9A-Fa-f]{40,}"  # WKB, which may happen to hold only digits and an E


def table_from_cells(path: Path, rows: Iterable[list[str]], separator: str) -> pd.DataFrame:
    """The table under the header, indexed by line number."""
    cells = _packed(rows)
    start = layout.header_position(path, cells[: layout.ROWS_INSPECTED].to_pylist())
    header = [cell.strip() for cell in cells[start].as_py()]
    body = _body(path, cells, start, len(header), separator)
    body = layout.without_footer(path, body)
    body = layout.without_descriptions(path, body)

    names, texts = [], []
    for position, name in enumerate(header):
        text = numbers.trimmed(body[position])
        if name or text.notna().any():
            names.append(name or f"column_{position + 1}")
            texts.append(text)

    marks = numbers.decimal_marks(texts)
    columns = [_typed(path, name, text, marks, separator) for name, text in zip(names, texts, strict=True)]
    table = pd.concat(columns, axis=1).set_axis(names, axis=1)
    for name, text, column in zip(names, texts, columns, strict=True):
        if is_numeric_dtype(column):
            spellings.remember(table, name, text, column)
    return table


def _packed(rows: Iterable[list[str]]) -> pa.LargeListArray:
    """A few rows at a time, since millions of Python strings are slow and large."""
    kind = pa.large_list(pa.large_string())
    remaining = iter(rows)
    batches = iter(lambda: list(islice(remaining, 500)), [])
    return pa.chunked_array([pa.array(batch, kind) for batch in batches], kind).combine_chunks()


def _body(path: Path, cells: pa.LargeListArray, start: int, width: int, separator: str) -> pd.DataFrame:
    """The rows after `start` that are not blank, as text. Row r is flat[offsets[r] : offsets[r + 1]]."""
    flat = pd.Series(pd.array(cells.values, dtype=numbers.TEXT))
    offsets = cells.offsets.to_numpy()
    is_filled = (flat.str.strip() != "").to_numpy(dtype=bool)
    filled_before = np.append(0, np.cumsum(is_filled))

    rows = np.flatnonzero(np.diff(filled_before[offsets]))
    rows = rows[rows > start]
    first, end = offsets[rows], offsets[rows + 1]

    too_long = filled_before[end] > filled_before[np.minimum(first + width, end)]
    if too_long.any():
        culprit = np.argmax(too_long)
        raise InputError(
            f"Line {rows[culprit] + 1} of {path} has {end[culprit] - first[culprit]} fields, and the header on line "
            f"{start + 1} has {width}. Name every column, and put quotes round any value that holds {separator!r}."
        )

    columns = {}
    for position in range(width):
        wanted = np.where(first + position < end, first + position, -1)  # a short row ends in missing values
        columns[position] = flat.array.take(wanted, allow_fill=True)
    return pd.DataFrame(columns, index=pd.Index(rows + 1, name="line"))


def _typed(path: Path, name: str, text: pd.Series, marks: set[str], separator: str) -> pd.Series:
    """Integers or floats if every value is a number, and otherwise text. `marks` are the file's decimal marks."""
    if numbers.matches(text.dropna().head(100), _HEX_GEOMETRY).any():
        return _as_objects(text)
    if len(marks) > 1:  # the columns disagree, so each must speak for itself
        marks = numbers.decimal_marks([text])
    if not marks:
        _require_unambiguous(path, name, text, separator)

    decimal = "," if marks == {","} else "."
    values = numbers.parse(text, decimal)
    only_words = values.isna().all() and text.notna().any()
    if only_words or numbers.stray(text, values).any():
        if decimal == ",":  # whoever reads this text later expects decimal points
            text = _with_decimal_points(text, values)
        return _as_objects(text)

    if values.abs().max() >= _LARGEST_EXACT:
        are_long_ids = text.str.isdigit().all()
        return text.astype(object) if are_long_ids else values
    are_whole = (values % 1 == 0).all()
    return values.astype(np.int64) if are_whole else values


def _require_unambiguous(path: Path, name: str, text: pd.Series, separator: str) -> None:
    unclear = numbers.ambiguous(text, separator)
    if unclear.any():
        raise InputError(
            f"In {path}, column {name!r}, line {unclear.idxmax()}: {text[unclear].iloc[0]!r} could have a decimal "
            "mark or a thousands separator. Save the file with decimal points and no thousands separators."
        )


def _with_decimal_points(text: pd.Series, values: pd.Series) -> pd.Series:
    """Plain numbers keep their digits, since they may be names."""
    plain = numbers.matches(text, r"\d+(?:,\d+)?")
    respelled = text.where(values.isna(), values.astype(numbers.TEXT))
    return respelled.mask(plain, text.str.replace(",", "."))


def _as_objects(text: pd.Series) -> pd.Series:
    return text.astype(object).where(text.notna(), np.nan)
