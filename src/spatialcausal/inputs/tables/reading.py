"""Getting a table from whatever the user passed, and finding its columns and rows by name."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from narwhals.typing import IntoFrame
from pandas.api.types import is_hashable

from spatialcausal.errors import InputError, listing, suggestion
from spatialcausal.inputs.tables.formats.files import is_geodatabase, read_file
from spatialcausal.inputs.tables.frames import from_other_library

TableLike: TypeAlias = pd.DataFrame | IntoFrame | str | os.PathLike[str]


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read delimited text, a spreadsheet, Parquet, Feather, a Stata, SPSS, SAS or R file, or a map. It may be zipped.

    A file with geometry gives a GeoDataFrame. Rows of text files and spreadsheets are indexed by their line number.
    """
    path = Path(path)
    if not (path.is_file() or is_geodatabase(path)):
        raise InputError(f"There is no file at {path}.")
    try:
        if path.is_file() and path.stat().st_size == 0:
            raise InputError(f"{path} is empty.")
        table = read_file(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise InputError(f"{path} cannot be read as a {path.suffix} file: {error}") from None
    if table.empty:
        raise InputError(f"{path} has no rows.")
    return table


def as_table(data: TableLike) -> pd.DataFrame:
    """A pandas table with at least one row. One that the user passed is not copied."""
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    table = data if isinstance(data, pd.DataFrame) else from_other_library(data)
    if table.empty:
        raise InputError("The table has no rows.")
    return table


def find_column(table: pd.DataFrame, name: Hashable) -> Any:
    """The label of the column called `name`, forgiving padding and case when only one column fits."""
    if not is_hashable(name):
        raise InputError(f"Expected the name of one column; got a {type(name).__name__}. Put the values in the table.")
    matches = [label for label in table.columns if label == name]
    if not matches:
        matches = [label for label in table.columns if _folded(label) == _folded(name)]
    if not matches:
        raise InputError(f"There is no column {name!r}. {suggestion(name, table.columns)}")
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    return matches[0]


def row_names(index: pd.Index, most: int = 10) -> str:
    """For example "lines 4, 9", in the terms in which the user would look for them."""
    noun = "line" if index.name == "line" else "row"
    if len(index) > 1:
        noun += "s"
    return f"{noun} {listing(index, most)}"


def _folded(name: Hashable) -> str:
    return str(name).strip().casefold()
