"""Reading one column as numbers, as a yes-or-no, or as identifiers."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.tables import numbers
from spatialcausal.inputs.tables.reading import find_column, row_names

_YES = ["1", "true", "t", "yes", "y", "treated", "treatment", "wahr", "vrai"]
_NO = ["0", "false", "f", "no", "n", "control", "untreated", "falsch", "faux"]


def numeric(table: pd.DataFrame, name: Any, advice: str = "Correct it, or leave it empty.") -> Array:
    """Floats, with NaN where a value is missing."""
    column = table[find_column(table, name)]
    if is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    text = numbers.trimmed(column)
    values = numbers.parse(text)
    if (stray := numbers.stray(text, values)).any():
        others = f" ({stray.sum() - 1:,} more values are not numbers)" if stray.sum() > 1 else ""
        raise InputError(
            f"Column {column.name!r} should hold numbers, but {row_names(table.index[stray][:1])} has "
            f"{text[stray].iloc[0]!r}{others}. {advice}"
        )
    return values.to_numpy(copy=True)


def require_moderate(values: Array, name: Any) -> None:
    """Refuse numbers whose squares overflow or vanish, as some programs' codes for "no data" do."""
    if (size := np.abs(values[np.isfinite(values)]).max(initial=0)) and not 1e-30 < size < 1e30:
        raise InputError(
            f"The largest value of {name} is {size:.3g}, too extreme to compute with. Rescale it or, if that "
            "stands for a missing value, leave it empty."
        )


def looks_numeric(column: pd.Series) -> bool:
    """Whether a column is meant as numbers, even if some of its values are not."""
    if isinstance(column.dtype, pd.CategoricalDtype) or is_bool_dtype(column):
        return False
    if is_numeric_dtype(column):
        return True
    text = numbers.trimmed(column).dropna()
    # Looser than `parse`, so that 12.5% or 3,7 is refused rather than taken for a category.
    like_numbers = text.str.fullmatch(
        r"[-+−(<>$€£¥ ]*[.,]?\d[\d.,' \xa0]*(?:[eE][+-]?\d+)?[-%)$€£ ]*".replace(r"\xa0", "\xa0")
    )
    return bool(like_numbers.mean() > 0.5 or text[like_numbers].nunique() > 20) if len(text) else True


def binary(table: pd.DataFrame, name: Any) -> Array:
    """1 for treated, 0 for control and NaN where the value is missing."""
    labels = identifiers(table[find_column(table, name)]).str.lower()
    levels = sorted(labels.dropna().unique())
    if not set(levels) <= {*_YES, *_NO}:
        raise InputError(
            f"Column {name!r} must have two levels, written as 0/1, true/false or yes/no, but it has "
            f"{len(levels):,}: {listing(levels)}. Recode it, or keep only the rows of two groups."
        )
    return np.where(labels.isna(), np.nan, labels.isin(_YES))


def treatment(table: pd.DataFrame, name: Any) -> tuple[Array, bool]:
    """A yes-or-no or a dose, and whether it is the first."""
    column = table[find_column(table, name)]
    if is_binary(table, name) or not (is_numeric_dtype(column) or looks_numeric(column.astype(object))):
        return binary(table, name), True
    return numeric(table, name), False


def is_binary(table: pd.DataFrame, name: Any) -> bool:
    distinct = _factorized(table[find_column(table, name)])[1]
    return all(identifier(value).lower() in ("", *_YES, *_NO) for value in distinct)


def warn_of_measurements(labels: pd.Series, name: Any) -> None:
    """Dates, and numbers typed with their unit, would each become a category of their own."""
    distinct = pd.Series(labels.dropna().unique(), dtype=numbers.TEXT)
    if distinct.str.match(r"[-+]?\d").sum() > max(12, len(distinct) / 2):
        warn(
            f"Column {name!r} was read as {len(distinct):,} categories, such as {distinct[0]!r}. If it holds "
            f"measurements or dates, convert it to plain numbers; if not, write C({name})."
        )


def warn_of_lookalikes(labels: pd.Series, name: Any) -> None:
    """Labels that differ only in case, accents, spaces or a full stop may be one category typed in two ways."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(labels.dropna().unique()):
        plain = re.sub(r"[\s\u0300-\u036f]|[^\w+-]+$", "", unicodedata.normalize("NFKD", label).casefold())
        spellings.setdefault(plain, []).append(label)
    if alike := [" and ".join(map(repr, each)) for plain, each in spellings.items() if plain and len(each) > 1]:
        warn(
            f"In column {name!r}, these were kept apart but look alike: {listing(alike, 5)}. If they are one, respell."
        )


def categories(table: pd.DataFrame, name: Any) -> pd.Series:
    """A column of groups, as `identifiers`."""
    warn_of_lookalikes(labels := identifiers(table[find_column(table, name)]), name)
    return labels


def identifier(value: Any) -> str:
    """One spelling for 6037, 6037.0 and "06037"."""
    text = unicodedata.normalize("NFC", " ".join(str(value).split()))
    whole = re.fullmatch(r"0*(\d+)(?:\.0*)?", text)
    return whole[1] if whole else text


def _factorized(column: pd.Series) -> tuple[Array, pd.Index]:
    try:
        return pd.factorize(column if is_numeric_dtype(column) else column.astype(object))
    except TypeError:
        raise InputError(f"Column {column.name!r} holds lists or the like. Put one value in each cell.") from None


def identifiers(values: Any) -> pd.Series:
    """`identifier` of each value, on a plain index, with blanks missing."""
    codes, distinct = _factorized(pd.Series(values))
    spelled = pd.Series([identifier(value) for value in distinct.tolist()], dtype="string")
    return pd.Series(spelled.mask(spelled == "").array.take(codes, allow_fill=True))
