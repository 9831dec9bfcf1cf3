"""Choosing the columns that give a table's places, and reading them as they stand."""

import re
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.geometry import date_line, encoded, names, pairs
from spatialcausal.inputs.geometry.angles import Coordinate, looks_like_angles, read_coordinate
from spatialcausal.inputs.geometry.crs import DEGREES, could_be_degrees, is_mislabelled, parse_crs
from spatialcausal.inputs.geometry.geocodes import is_code
from spatialcausal.inputs.tables.columns import looks_numeric
from spatialcausal.inputs.tables.reading import find_column


class UnclearPlacesError(InputError):
    """A column that the user did not name seems to hold places, but can be read in two ways or not at all."""


@dataclass(frozen=True)
class Source:
    """The places in a table.

    Attributes:
        points: Shape (n, 2), east then north. Polygons stand at their centroids.
        crs: The user's, or else what the columns state or imply.
        columns: The labels of the columns that were read.
        shapes: The geometry, unless the places are plain coordinates.
        guessed: Columns taken for coordinates by their names alone, as an outcome called y would be.
    """

    points: Array
    crs: pyproj.CRS | None
    columns: tuple[Any, ...]
    shapes: Array | None = None
    guessed: tuple[Any, ...] = ()


def read_source(table: pd.DataFrame, x: Any, y: Any, crs: Any) -> Source | None:
    """The places that `x` and `y` name, or else the first that the table has of these, or else None.

    1. The geometry of a GeoDataFrame.
    2. Two columns with the names of coordinates.
    3. A column of WKT, WKB or GeoJSON.
    4. A column of pairs with the name of a place.
    """
    if x is not None or y is not None:
        return _named(table, x, y, crs)
    if encoded.has_own_geometry(table):
        return _from_shapes(table.geometry, crs)
    labels = names.coordinate_columns(table)
    if labels is not None and all(_holds_coordinates(table[find_column(table, label)]) for label in labels):
        guess = replace(from_two_columns(table, *labels, crs), guessed=labels)
        return _shapes_instead(table, guess, crs) or guess
    try:
        return _from_one_column(table, crs)
    except InputError as error:
        raise UnclearPlacesError(str(error)) from None


def place_columns(table: pd.DataFrame, x: Any, y: Any) -> tuple[Any, ...]:
    """The labels of the columns that give the places, or would if they were needed. Their values are not read."""
    shapes = encoded.shape_columns(table)
    if x is not None or y is not None:
        chosen = [_label_and_position(table, name)[0] for name in (x, y) if name is not None]
    elif encoded.has_own_geometry(table):
        chosen = [table.active_geometry_name]
    else:
        chosen = [*(names.coordinate_columns(table) or ()), *pairs.pair_columns(table)]
    return tuple(dict.fromkeys([*chosen, *shapes]))


def from_two_columns(table: pd.DataFrame, east: Any, north: Any, crs: Any) -> Source:
    if names.is_latitude(east) and names.is_longitude(north):
        raise InputError(f"Longitude and latitude are swapped: x should be {north!r} and y should be {east!r}.")
    x = read_coordinate(table, east)
    y = read_coordinate(table, north)
    return _from_coordinates(x, y, (east, north), crs, named_as_degrees=names.is_longitude(east))


def _from_one_column(table: pd.DataFrame, crs: Any) -> Source | None:
    geometry = encoded.geometry_of(table)
    if geometry is not None:
        return _from_shapes(geometry, crs)
    paired = pairs.pair_columns(table)
    if len(paired) > 1:
        raise InputError(f"Several columns hold coordinates: {listing(paired)}. Name one with x (--x).")
    return _from_pairs(table, paired[0], crs) if paired else None


def _holds_coordinates(column: pd.Series) -> bool:
    return looks_numeric(column) or looks_like_angles(column)


def _named(table: pd.DataFrame, x: Any, y: Any, crs: Any) -> Source:
    east, east_position = _label_and_position(table, y if x is None else x)
    north, north_position = _label_and_position(table, x if y is None else y)
    if east_position is not None or north_position is not None:
        if east != north or east_position is None or north_position is None or east_position == north_position:
            raise InputError(f'Name one half of the pair as x and the other as y, as in x="{east}:2", y="{east}:1".')
        halves = pairs.read_pairs(table, east)
        return _from_coordinates(halves[east_position], halves[north_position], (east,), crs, named_as_degrees=True)
    if east != north:
        return from_two_columns(table, east, north, crs)
    if encoded.holds_shapes(table[east]):
        return _from_shapes(encoded.decode(table, east), crs)
    if pairs.holds_pairs(table[east]):
        return _from_pairs(table, east, crs)
    if x is None or y is None:
        raise InputError("Give both the x and the y column, or neither.")
    raise InputError(f"x and y are both the column {east!r}. Name one column for each.")


def _label_and_position(table: pd.DataFrame, name: Any) -> tuple[Any, int | None]:
    """The column that a name means and, for a name such as "Location:2", which half of its pairs."""
    half = re.fullmatch(r"(.+):([12])", name) if isinstance(name, str) else None
    if half is None or names.labels_called(table, name):
        return find_column(table, name), None
    return find_column(table, half[1]), int(half[2]) - 1


def _from_pairs(table: pd.DataFrame, label: Any, crs: Any) -> Source:
    first, second = pairs.read_pairs(table, label)
    planar = crs is not None and not could_be_degrees(np.column_stack([first.values, second.values]))
    x, y = pairs.east_and_north(first, second, label, planar=planar)
    named_as_x_and_y = re.search(r"(?i)(?<![a-z])(x.?y|y.?x)(?![a-z])", str(label))
    return _from_coordinates(x, y, (label,), crs, named_as_degrees=not named_as_x_and_y)


def _from_coordinates(
    x: Coordinate, y: Coordinate, columns: tuple[Any, ...], crs: Any, *, named_as_degrees: bool
) -> Source:
    if x.axis == "y" or y.axis == "x":
        raise InputError(
            f"Longitude and latitude are swapped in {listing(columns)}: x should hold E or W, and y should hold N or S."
        )
    points = np.column_stack([x.values, y.values])
    found = parse_crs(crs)
    written_as_angles = x.in_degrees or y.in_degrees
    if written_as_angles and found is not None and not found.is_geographic:
        raise InputError(f"The coordinates are written as degrees, which {found.name} is not in. Leave the CRS out.")
    largest = np.nanmax(np.abs(points[~is_code(points)]), initial=0)
    if crs is None and (written_as_angles or (named_as_degrees and largest <= 1000)):
        found = DEGREES
    return Source(points, found, columns)


def _from_shapes(geometry: gpd.GeoSeries, crs: Any) -> Source:
    shapes = geometry.to_numpy(copy=True)
    found = geometry.crs if crs is None else parse_crs(crs)
    points = date_line.centres(shapes, found)
    conflicts = geometry.crs is not None and not geometry.crs.equals(found, ignore_axis_order=True)
    if found is not None and conflicts and not is_mislabelled(points, geometry.crs):
        raise InputError(f"The data are already in {geometry.crs.name}, not {found.name}. Leave the CRS option out.")
    return Source(points, found, (geometry.name,), shapes)


def _shapes_instead(table: pd.DataFrame, guess: Source, crs: Any) -> Source | None:
    """The table's column of shapes, if its columns x and y are unrelated to them and so are ordinary variables."""
    labels = encoded.shape_columns(table)
    if len(labels) != 1 or set(guess.columns) != set(names.labels_called(table, "x", "y")):
        return None
    try:
        geometry = encoded.decode(table, labels[0])
    except InputError:  # then x and y are the only reading
        return None
    centres = pd.DataFrame(date_line.centres(geometry.to_numpy(), geometry.crs))
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant column has no correlation
        agreement = centres.rank().corrwith(pd.DataFrame(guess.points).rank())
    if not agreement.min() < 0.5:
        return None
    warn(
        f"The places were read from column {labels[0]!r}, and not from {listing(guess.columns)}, which do not match "
        "it. To choose, name the column or columns with x and y (--x, --y)."
    )
    return _from_shapes(geometry, crs)
