"""Reading both coordinates from one column, such as "(39.95, -75.17)"."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.angles import Coordinate, parse_angle, read_coordinate
from spatialcausal.inputs.geometry.geocodes import is_code
from spatialcausal.inputs.tables import numbers
from spatialcausal.inputs.tables.reading import row_names

_PLACE_NAME = re.compile(
    r"coord|location|position|geo|gps|centroid|lat.*l(on|ng)|l(on|ng).*lat|"
    r"(?<![a-z])(loc|pos|point|place|site|where|address|cent(er|re)|x.?y|y.?x)(?![a-z])"
)
_BRACKETED = re.compile(r"(?s).*[(\[{]([^()\[\]{}]*)[)\]}]")  # the last brackets, which may follow an address
_LETTER = "[NSEWnsew]"
_LAYOUTS = [
    re.compile(layout)
    for layout in (
        r"([^;|/]+)[;|/]([^;|/]+)",
        r"([^,]+),([^,]+)",
        r"(\S+?),?\s+(\S+)",
        rf"(.+?[NSEW])[\s,]*(\d.*{_LETTER})",
        rf"({_LETTER}.+?)[\s,]*([NSEW].+)",
    )
]
_PLAIN = re.compile(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")


def holds_pairs(column: pd.Series) -> bool:
    """Whether most of the first cells are two numbers or angles. "12,5" is one number with a decimal comma."""
    if is_numeric_dtype(column):
        return False
    sample = _as_text(column.dropna().head(50)).dropna()
    is_one_number = numbers.parse(sample, ".").notna() | numbers.parse(sample, ",").notna()
    count = sum(_halves(cell) is not None for cell in sample[~is_one_number.to_numpy()])
    return count > len(sample) / 2


def pair_columns(table: pd.DataFrame) -> list[Any]:
    """The columns of pairs that are named like a place. Other pairs may be intervals or scores."""
    return [
        label
        for label, column in table.items()
        if _PLACE_NAME.search(str(label).lower()) and holds_pairs(column) and not _are_small_integers(column)
    ]


def read_pairs(table: pd.DataFrame, label: Any) -> tuple[Coordinate, Coordinate]:
    """The first and the second value of each cell."""
    text = _as_text(table[label])
    codes, distinct = pd.factorize(text)
    cells = distinct.tolist()
    halves = [_halves(cell) for cell in cells]
    follows_addresses = any(
        half and cell.endswith(")") and cell[0] != "(" for cell, half in zip(cells, halves, strict=True)
    )
    for code, (cell, half) in enumerate(zip(cells, halves, strict=True)):
        is_blank = re.fullmatch(r"(?i)(?:[\s()\[\],;]|nan|na|none|null)*", cell)
        is_bare_address = follows_addresses and "(" not in cell
        if half is None and not is_blank and not is_bare_address:
            raise InputError(
                f"Column {label!r} should hold two coordinates, but {row_names(table.index[codes == code][:1])} has "
                f"{cell!r}. Correct it, or leave it empty."
            )
    # A missing cell has the code -1, and so takes the last row.
    both = np.array([half or ("", "") for half in (*halves, None)], dtype=object)[codes]
    first, second = (read_coordinate(pd.DataFrame({label: half}, table.index), label) for half in both.T)
    return first, second


def east_and_north(first: Coordinate, second: Coordinate, label: Any, *, planar: bool) -> tuple[Coordinate, Coordinate]:
    """The two in order, as their letters, the column's name or their values show. `planar` ones have x first."""
    x_is_first = _order_by_letters(first, second)
    if x_is_first is None:
        x_is_first = _order_by_name(str(label).lower())
    if x_is_first is None:
        x_is_first = True if planar else _order_by_values(first, second)
    if x_is_first is None:
        raise InputError(
            f"Column {label!r} holds two coordinates, but their order is unclear. If latitude (y) comes first, pass "
            f'x="{label}:2" and y="{label}:1" (--x, --y). If longitude does, pass x="{label}:1" and y="{label}:2".'
        )
    return (first, second) if x_is_first else (second, first)


def _order_by_letters(first: Coordinate, second: Coordinate) -> bool | None:
    return None if first.axis is None or second.axis is None else first.axis == "x"


def _order_by_name(name: str) -> bool | None:
    if re.search(r"lat.*l(on|ng)|(?<![a-z])y.?x(?![a-z])|north.*east", name):
        return False
    if re.search(r"l(on|ng).*lat|(?<![a-z])x.?y(?![a-z])|east.*north", name):
        return True
    return None


def _order_by_values(first: Coordinate, second: Coordinate) -> bool | None:
    can_be_latitude = []
    for coordinate in (first, second):
        values = coordinate.values[np.isfinite(coordinate.values) & ~is_code(coordinate.values)]
        values = values[values != 0]
        is_antarctic = np.sum(values < -60) > len(values) / 2
        passes_the_poles = np.sum(np.abs(values) > 90) > len(values) / 10  # fewer may be slips
        can_be_latitude.append(not (is_antarctic or passes_the_poles))
    if can_be_latitude[0] == can_be_latitude[1]:
        return None
    return can_be_latitude[1]


def _are_small_integers(column: pd.Series) -> bool:
    """As a row and a seat are, or a rank such as 3/12."""
    sample = _as_text(column.dropna().head(50)).dropna()
    return all(re.fullmatch(r"\D*\d{1,3}[\s,;/|]+\d{1,3}\D*", cell) for cell in sample)


def _as_text(column: pd.Series) -> pd.Series:
    def spelled(cell: Any) -> Any:
        return f"({', '.join(map(str, cell))})" if isinstance(cell, tuple | list | np.ndarray) else cell

    return numbers.trimmed(column.astype(object).map(spelled))


def _halves(cell: str) -> tuple[str, str] | None:
    bracketed = _BRACKETED.fullmatch(cell)
    inner = (bracketed[1] if bracketed else cell).strip()
    for layout in _LAYOUTS:
        match = layout.fullmatch(inner)
        if match is None:
            continue
        first, second = (re.sub(r"(?<=\d),(?=\d)", ".", half.strip()) for half in match.groups())
        if all(_PLAIN.fullmatch(half) or parse_angle(half) for half in (first, second)):
            return first, second
    return None
