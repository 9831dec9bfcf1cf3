"""Choosing rows with a pandas expression."""

import keyword
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, suggestion
from spatialcausal.inputs.formulas.placeholders import STRING
from spatialcausal.inputs.tables import columns, labels

_TOKEN = rf"{STRING}|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<name>[^\W\d][\w.]*+)(?!\()"
# pandas 2 takes anything with an `ndim` for an array.
_NUMPY = SimpleNamespace(**{name: value for name, value in vars(np).items() if name != "ndim"})


def matching_rows(table: pd.DataFrame, query: str) -> Array:
    """The rows for which a pandas expression, which may use `np`, is true."""
    expression = _with_exact_names(table, query)
    try:
        with np.errstate(all="ignore"):
            result = _as_compared(table, expression).eval(expression, engine="python", resolvers=[{"np": _NUMPY}])
    except Exception as error:  # the user's own expression can raise anything
        raise InputError(f"The query {query!r} cannot be evaluated: {_reason(table, expression, error)}") from None
    if not (isinstance(result, pd.Series) and pd.api.types.is_bool_dtype(result)):
        raise InputError(f'The query must be true or false for each row, as "price > 0" is; got {query!r}.')
    return result.to_numpy(dtype=bool, na_value=False)


def _with_exact_names(table: pd.DataFrame, query: str) -> str:
    """The query with each column's name as the table spells it, in backticks."""
    by_folded_name = {str(label).strip().casefold(): label for label in table.columns}

    def exact(match: re.Match[str]) -> str:
        name = match["quoted"] or match["name"]
        if not name or keyword.iskeyword(match[0]):
            return match[0]
        label = name if name in table.columns else by_folded_name.get(name.strip().casefold())
        return match[0] if label is None else f"`{label}`"

    return re.sub(_TOKEN, exact, query)


def _as_compared(table: pd.DataFrame, expression: str) -> pd.DataFrame:
    """The table with numbers for each labelled or yes-or-no column that the query compares with a number or True."""
    compared = pd.DataFrame(table)
    value = r"[\[(]?\s*(-?\d|True\b|False\b)"
    for label in table.columns:
        name = re.escape(f"`{label}`")
        if not re.search(rf"{name}\s*([=!<>]=?|in\b|not in\b|\.isin\()\s*{value}", expression):
            continue
        numbers = labels.codes(table[label])
        if numbers is None and not pd.api.types.is_numeric_dtype(table[label]) and columns.is_binary(table, label):
            numbers = columns.binary(table, label)
        if numbers is not None:
            compared = compared.copy()
            compared[label] = numbers
    return compared


def _reason(table: pd.DataFrame, expression: str, error: Exception) -> str:
    unknown = re.search(r"name '(?:BACKTICK_QUOTED_STRING_)?(.+)' is not defined", str(error))
    if unknown:
        return f"there is no column {unknown[1]!r}. {suggestion(unknown[1], table.columns)}"
    for label in table.columns:
        if str(label) in expression and columns.looks_numeric(table[label]):
            columns.numeric(table, label)  # names any stray word, which makes a column text that cannot be compared
    return str(error)
