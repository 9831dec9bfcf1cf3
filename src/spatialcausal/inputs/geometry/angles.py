"""Reading a coordinate that is written as an angle, such as 40°26′46″N."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.tables import numbers
from spatialcausal.inputs.tables.columns import numeric
from spatialcausal.inputs.tables.reading import row_names

_NUMBER = r"\d+(?:[.,]\d+)?"
_HEMISPHERE = r"north|south|east|west|[nsew]"
_DEGREE_MARK = r"â?[°º˚\ufffd]|deg(?:rees?)?|d"
_MINUTE_MARK = r"['′’´`]|min(?:utes?)?"
_SECOND_MARK = r"""["″”“]|['′’´]{2}|sec(?:onds?)?"""
# A final s means seconds after an m for minutes, and otherwise south.
_ANGLE = re.compile(
    rf"""
    (?:(?P<before>{_HEMISPHERE})\.?\s*)?
    (?P<sign>[-+−–])?\s*
    (?P<degrees>{_NUMBER})\s*(?P<mark>{_DEGREE_MARK})?
    (?:
        [\s:_-]*(?<![\d.,])(?P<minutes>{_NUMBER})\s*(?:{_MINUTE_MARK}|(?P<m>m))?
        (?:[\s:_-]*(?<![\d.,])(?P<seconds>{_NUMBER})\s*(?:{_SECOND_MARK}|(?(m)s))?)?
    )?
    [\s,]*(?:(?P<after>{_HEMISPHERE})\.?)?
    """,
    re.VERBOSE,
)


class Angle(NamedTuple):
    """Signed degrees; "n", "s", "e", "w" or ""; whether it has a degree sign or a letter; and whether minutes."""

    degrees: float
    hemisphere: str
    is_marked: bool
    has_minutes: bool


class Coordinate(NamedTuple):
    """One column's values, whether they were written as angles, and "x" or "y" if their letters tell which."""

    values: Array
    in_degrees: bool = False
    axis: str | None = None


def parse_angle(text: str) -> Angle | None:
    """±(degrees + minutes / 60 + seconds / 3600), negative to the south and west. None if it is no angle."""
    match = _ANGLE.fullmatch(text.strip().lower())
    if match is None or (match["before"] and match["after"]):
        return None
    hemisphere = (match["before"] or match["after"] or "")[:1]
    written = [part.replace(",", ".") for part in match.group("degrees", "minutes", "seconds") if part]
    if hemisphere and len(written) == 1:
        written = _unpacked(written[0], hemisphere)
    parts = [float(part) for part in written]
    has_early_fraction = any(part % 1 for part in parts[:-1])
    if has_early_fraction or parts[0] > 360 or max(parts[1:], default=0) > 60:
        return None
    has_minus = match["sign"] not in (None, "+")
    if has_minus and hemisphere in ("n", "e"):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    is_negative = has_minus or hemisphere in ("s", "w")
    return Angle(-size if is_negative else size, hemisphere, bool(hemisphere or match["mark"]), len(parts) > 1)


def _unpacked(number: str, hemisphere: str) -> list[str]:
    """The parts of DDMM and DDMMSS, in which a longitude has three digits of degrees."""
    width = 2 if hemisphere in ("n", "s") else 3
    digits = len(number.partition(".")[0])
    if digits == width + 2:
        return [number[:width], number[width:]]
    if digits == width + 4:
        return [number[:width], number[width : width + 2], number[width + 2 :]]
    return [number]


def looks_like_angles(column: pd.Series) -> bool:
    """Whether most of the first cells are angles, and not plain numbers."""
    sample = numbers.trimmed(column.dropna().head(200)).dropna()
    angles = [parse_angle(text) for text in sample]
    count = sum(angle is not None and (angle.is_marked or angle.has_minutes) for angle in angles)
    return count > len(sample) / 2


def read_coordinate(table: pd.DataFrame, label: Any) -> Coordinate:
    """A column of numbers, or of angles in any mixture of spellings. Missing values are NaN."""
    try:
        return Coordinate(numeric(table, label))
    except InputError:
        text = numbers.trimmed(table[label])
        codes, distinct = pd.factorize(text)
        angles = [parse_angle(cell) for cell in distinct.tolist()]
        is_marked = any(angle is not None and angle.is_marked for angle in angles)
        if not (is_marked or looks_like_angles(text)):
            raise

    degrees = np.array([np.nan if angle is None else angle.degrees for angle in angles])
    values = np.append(degrees, np.nan)[codes]  # a missing cell has the code -1
    values = np.where(np.isnan(values), numbers.parse(text), values)
    unreadable = numbers.stray(text, pd.Series(values, index=text.index))
    if unreadable.any():
        raise InputError(
            f"Column {label!r} should hold angles such as 40°26'46\"N, but {row_names(table.index[unreadable][:1])} "
            f"has {text[unreadable].iloc[0]!r}. Correct it, or leave it empty."
        )
    return Coordinate(values, True, _axis([angle for angle in angles if angle is not None], label))


def _axis(angles: list[Angle], label: Any) -> str | None:
    letters = {angle.hemisphere for angle in angles} - {""}
    is_longitude = bool(letters & {"e", "w"})
    if is_longitude and letters & {"n", "s"}:
        raise InputError(f"Column {label!r} mixes latitudes (N, S) with longitudes (E, W). Give each its own column.")
    has_unlettered = any(not angle.hemisphere and angle.degrees > 0 for angle in angles)
    if has_unlettered and letters in ({"w"}, {"s"}):
        raise InputError(
            f"Some values of column {label!r} are marked {letters.pop().upper()}, and others have neither a letter "
            "nor a minus sign, so their hemisphere is unclear. Mark them all."
        )
    if not letters:
        return None
    return "x" if is_longitude else "y"
