"""Telling from their names which columns hold coordinates.

A merge leaves columns such as pop_x and pop_y, so an ending alone proves nothing.
"""

import re
from typing import Any

import pandas as pd

_LONGITUDE = ("lon", "long", "lng", "longitude")
_LATITUDE = ("lat", "latitude")
_EAST = ("x", "easting")
_NORTH = ("y", "northing")

# Words that make coordinates of the x and y that follow them, whatever comes before.
_PLAIN_WORDS = re.compile(
    r"coord(inate)?s?|centroid|utm[a-z]?|gps|wgs|nad|etrs|epsg|osgb|bng|lambert|albers|mercator|stateplane|projected"
)
# Words that do so only by themselves, since dew_point and dist_center are measurements.
_LIKELY_WORDS = re.compile(
    r"point|pt|pos|position|loc|location|cent(er|re)?|ctr|mid|inside|geo|geom|geometry|shape|gis|map|grid|proj|"
    r"planar|state|plane|sp|spcs|rd|lv|site|geocoded?"
)


def is_longitude(label: Any) -> bool:
    return _stem(label, _LONGITUDE) is not None


def is_latitude(label: Any) -> bool:
    return _stem(label, _LATITUDE) is not None


def coordinate_columns(table: pd.DataFrame) -> tuple[Any, Any] | None:
    """The east and north columns, if the names leave no doubt. Longitude and latitude come before x and y."""
    for east_words, north_words in ((_LONGITUDE, _LATITUDE), (_EAST, _NORTH)):
        candidates = [
            (east, north)
            for east in _columns_called(table, east_words)
            for north in _columns_called(table, north_words)
            if _are_coordinates(table, east, north)
        ]
        if len(candidates) == 1:
            return candidates[0]
    return None


def labels_called(table: pd.DataFrame, *names: str | None) -> tuple[Any, ...]:
    """The columns with these names, but for padding and case. A name may be absent, as that of an index is."""
    wanted = {_folded(name) for name in names if name is not None}
    return tuple(label for label in table.columns if _folded(label) in wanted)


def _folded(label: Any) -> str:
    return str(label).strip().casefold()


def _stem(label: Any, endings: tuple[str, ...]) -> str | None:
    """What comes before the ending: "fac" in Fac.Longitude, "" in lon, and None without such an ending."""
    *stem, last = re.split(r"[._ ]", _folded(label))
    return " ".join(stem) if last in endings else None


def _columns_called(table: pd.DataFrame, words: tuple[str, ...]) -> list[Any]:
    """Columns called one of the words or, failing that, ending in one."""
    labels = table.columns.unique()
    exact = [label for label in labels if _folded(label) in words]
    return exact or [label for label in labels if _stem(label, words) is not None]


def _are_coordinates(table: pd.DataFrame, east: Any, north: Any) -> bool:
    east_stem = _stem(east, _LONGITUDE + _EAST) or ""
    north_stem = _stem(north, _LATITUDE + _NORTH) or ""
    if _is_plainly_spatial(east_stem) and _is_plainly_spatial(north_stem):
        return True
    if east_stem != north_stem or table.columns.isin([east, north]).sum() > 2:
        return False
    values = table[[east, north]]
    if _stem(east, ("long",)) is not None:  # also an ordinary word, as in income_long
        sizes = values.apply(pd.to_numeric, errors="coerce").abs()
        return not (sizes.median() > 360).any()
    if _stem(east, ("x",)) is None:
        return True
    is_likely = all(_LIKELY_WORDS.fullmatch(word) for word in _words(east_stem))
    return is_likely and not _looks_merged(table, values)


def _words(stem: str) -> list[str]:
    """The words of a stem, without zones and years such as those of utm18n and nad83."""
    return re.findall(r"[^\W\d_]+", re.sub(r"\d+[ns]?\b", " ", stem))


def _is_plainly_spatial(stem: str) -> bool:
    if not stem:
        return True
    words = _words(stem)
    if not words or {"dist", "distance"} & set(words):
        return False
    return bool(_PLAIN_WORDS.fullmatch(words[-1]))


def _looks_merged(table: pd.DataFrame, values: pd.DataFrame) -> bool:
    """Whether other columns have the suffixes too, or these two are copies or yes-or-no answers."""
    x_stems = {_stem(label, ("x",)) for label in table.columns}
    y_stems = {_stem(label, ("y",)) for label in table.columns}
    paired_stems = (x_stems & y_stems) - {None}
    text = values.dropna().head(1000).astype(str)
    share_equal = (text.iloc[:, 0] == text.iloc[:, 1]).mean()
    return bool(len(paired_stems) > 1 or share_equal > 0.5 or text.nunique().min() <= 2)
