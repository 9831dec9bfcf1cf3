"""Remembering how a column of numbers was written, since tracts 1.1 and 1.10 are one number and two places.

The reader cannot know whether a column will serve as numbers or as names. So it gives numbers, and keeps the
spellings that they lose in the table's `attrs`, which pandas hands on to columns and to selections of rows. Each
column's entry is one JSON string, because pandas copies `attrs` at every step and writes them into Parquet files.
"""

import json

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.tables import numbers

_KEY = "spatialcausal_spellings"
_LOST_IN_A_NUMBER = r"\d+[.,]\d*[1-9]0+|0\d+(?:[.,]\d+)?|\d+E\d+"  # 1.10, 01.5 and 12E3
_WHOLE = r"\d+(?:\.0*)?"


def remember(table: pd.DataFrame, name: str, text: pd.Series, values: pd.Series) -> None:
    """Note where the column `name`, which was parsed from `text` to `values`, lost its spelling."""
    unusual = numbers.matches(text, _LOST_IN_A_NUMBER)
    if not unusual.any():
        return
    concerned = values.isin(values[unusual])
    written = pd.DataFrame({"value": values[concerned], "text": text[concerned].str.replace(",", ".")})
    written = written[numbers.matches(written["text"], r"[\d.]+(?:E\d+)?")]
    written = written[np.isclose(numbers.parse(written["text"]), written["value"])]  # not a thousands separator

    distinct = written.drop_duplicates()
    shared = distinct["value"].duplicated(keep=False)
    alone = distinct["text"][~shared]
    by_line = written["text"][written["value"].isin(distinct["value"][shared])]
    entry = {
        "alone": alone[~numbers.matches(alone, _WHOLE)].tolist(),  # 06037 is the same id as 6037
        "lines": by_line.index.tolist(),
        "texts": by_line.tolist(),
    }
    if any(entry.values()):
        table.attrs.setdefault(_KEY, {})[name] = json.dumps(entry)


def as_written(column: pd.Series) -> pd.Series:
    """The column with text in place of each number that its file spelled in a way of its own."""
    stored = column.attrs.get(_KEY, {}).get(column.name)
    if stored is None or not is_numeric_dtype(column):
        return column
    entry = json.loads(stored)
    values = column.to_numpy(dtype=float, na_value=np.nan)
    written = column.to_numpy(dtype=object, copy=True)

    alone = np.array(entry["alone"], dtype=object)
    position = pd.Index(alone.astype(float)).get_indexer(values)
    written[position >= 0] = alone[position[position >= 0]]

    by_line = pd.Series(entry["texts"], index=entry["lines"], dtype=object)
    shared = np.isin(values, by_line.to_numpy().astype(float))
    if shared.any():
        written[shared] = _on_their_lines(column[shared], by_line)
    return pd.Series(written, index=column.index, name=column.name, dtype=object)


def _on_their_lines(column: pd.Series, by_line: pd.Series) -> pd.Series:
    """Numbers that were spelled in several ways can be told apart only by their line in the file."""
    if column.index.name == "line":
        found = by_line.reindex(column.index)
        if np.array_equal(found.to_numpy().astype(float), column.to_numpy(dtype=float)):
            return found
    spellings = pd.Series(by_line.unique(), dtype=numbers.TEXT)
    if numbers.matches(spellings, _WHOLE).all():
        return column
    raise InputError(
        f"The file wrote column {column.name!r} with {listing(sorted(spellings), 4)}, which are alike as numbers, and "
        "the table has since lost its index of line numbers. Keep that index, or read the column as text with "
        "pandas.read_csv(..., dtype=str)."
    )


def merges_names(column: pd.Series) -> bool:
    """Whether the column's file had names, such as 1.1 and 1.10, that are one number."""
    stored = column.attrs.get(_KEY, {}).get(column.name)
    if stored is None:
        return False
    texts = pd.Series(json.loads(stored)["texts"], dtype=numbers.TEXT)
    return not numbers.matches(texts, _WHOLE).all()
