"""Finding where the units are, and in which CRS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.geometry import names
from spatialcausal.inputs.geometry.crs import assume_crs, could_be_degrees, parse_crs
from spatialcausal.inputs.geometry.encoded import geometry_of, has_own_geometry
from spatialcausal.inputs.geometry.geocodes import doubtful_geocodes, failed_geocodes
from spatialcausal.inputs.geometry.plane import Plane
from spatialcausal.inputs.geometry.sources import Source, from_two_columns, read_source
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.tables.columns import require_moderate
from spatialcausal.inputs.tables.reading import row_names

__all__ = ["Located", "Plane", "checked", "geometry_of", "locate", "locate_beside"]


@dataclass(frozen=True)
class Located:
    """Where each row of a table is.

    Attributes:
        points: Shape (n, 2), in `crs`, and NaN where a row has no place.
        crs: None for plain x and y.
        failed: The rows that have no place because theirs was a failed geocode.
        guessed: Columns taken for coordinates by their names alone.
    """

    points: Array
    crs: pyproj.CRS | None
    failed: Array
    guessed: tuple[Any, ...]

    @property
    def known(self) -> Array:
        return ~np.isnan(self.points[:, 0])

    def placed_rows(self) -> RowFilter:
        """A filter from which the rows with no place have been dropped."""
        rows = RowFilter(len(self.points))
        rows.drop(~self.known & ~self.failed, "without coordinates")
        rows.drop(self.failed, "whose coordinates are a failed geocode, such as (0, 0)")
        return rows


def locate(table: pd.DataFrame, x: Any, y: Any, crs: Any, companion_crs: pyproj.CRS | None = None) -> Located:
    """The places of a table that must have them. `companion_crs` is that of the regions or border."""
    source = read_source(table, x, y, crs)
    if source is None:
        labels = names.coordinate_columns(table)
        if labels is None:
            raise InputError(
                f"Name the coordinate columns with x and y (--x, --y). The columns are: {listing(table.columns, 40)}."
            )
        source = from_two_columns(table, *labels, crs)  # which names the value that is no coordinate
    return checked(source, table.index, crs_was_given=crs is not None, companion_crs=companion_crs)


def locate_beside(
    table: pd.DataFrame, x: Any, y: Any, crs: Any, shapes: Array, shapes_crs: pyproj.CRS | None
) -> tuple[Located, pyproj.CRS | None]:
    """The places of a table that comes with regions or a border, and the CRS of those shapes.

    If the units are plainly in degrees and the shapes are projected and have no CRS, `crs` can only be the shapes'.
    """
    given = parse_crs(crs)
    shapes_need_it = shapes_crs is None and not could_be_degrees(shapely.get_coordinates(shapes))
    if given is not None and given.is_projected and shapes_need_it and _is_in_degrees(table, x, y):
        return locate(table, x, y, None), given
    return locate(table, x, y, crs, shapes_crs), shapes_crs


def _is_in_degrees(table: pd.DataFrame, x: Any, y: Any) -> bool:
    if x is None and y is None and not has_own_geometry(table):
        x, y = names.coordinate_columns(table) or (None, None)
        if x is None:
            return False
    source = read_source(table, x, y, None)
    if source is None or source.crs is None:
        return False
    return source.crs.is_geographic and could_be_degrees(source.points)


def checked(
    source: Source, index: pd.Index, *, crs_was_given: bool, companion_crs: pyproj.CRS | None = None
) -> Located:
    """The source's points without failed geocodes, and with a CRS assumed if nothing gave one."""
    points = source.points.copy()
    points[~np.isfinite(points).all(axis=1)] = np.nan
    require_moderate(points, "the coordinates")

    failed = np.zeros(len(points), dtype=bool)
    if source.shapes is None or np.all(shapely.get_dimensions(source.shapes) < 1):
        failed = failed_geocodes(points, source.crs)
        doubtful = doubtful_geocodes(points, source.crs)
        if doubtful.any():
            warn(
                f"The place on {row_names(index[doubtful], 5)} is (0, 0) or the like, apart from the other units. "
                "It was used as it is. If it stands for a failed geocode, leave the coordinates empty."
            )
    points[failed] = np.nan
    if np.isnan(points).all():
        raise InputError("No row has coordinates.")

    crs = source.crs
    if crs is None and not crs_was_given:
        crs = assume_crs(points, companion_crs)
    return Located(points, crs, failed, source.guessed)
