"""Reading region polygons, and choosing among them by id."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.geometry import date_line
from spatialcausal.inputs.geometry.coordinates import Located
from spatialcausal.inputs.geometry.crs import require_possible, transformed
from spatialcausal.inputs.geometry.plane import Plane
from spatialcausal.inputs.geometry.shapes import as_shapes
from spatialcausal.inputs.tables import columns
from spatialcausal.inputs.tables.reading import TableLike, as_table, find_column


@dataclass(frozen=True)
class RegionMap:
    """Polygons in their own CRS, with the id that `column` gives each. Several may share an id."""

    column: str
    ids: pd.Series
    polygons: Array
    crs: pyproj.CRS | None

    @classmethod
    def read(cls, regions: TableLike, column: str) -> "RegionMap":
        table = as_table(regions)
        polygons, crs = as_shapes(table, "regions")
        ids = columns.identifiers(table[find_column(table, column)])
        if ids.isna().all():
            raise InputError(f"Column {column!r} of the regions is empty. Name the column that identifies them.")
        return cls(column, ids, polygons, crs)

    def rows_of(self, wanted: Any) -> Array:
        """Which polygons have this id, or one of this list of ids."""
        values = wanted if pd.api.types.is_list_like(wanted) else [wanted]
        names = [columns.identifier(value) for value in values]
        known = in_natural_order(self.ids)
        unknown = [name for name in names if name not in known] if names else [wanted]
        if unknown:
            raise InputError(f"No region has {self.column} = {listing(unknown)}. It holds: {listing(known, 40)}.")
        return self.ids.isin(names).to_numpy()

    def plane_for(self, units: Located, rows: Array) -> Plane:
        """A plane centred on these polygons, which a stray unit cannot drag away."""
        if units.crs is None:
            return Plane()
        require_possible(units.points[units.known], units.crs)
        if self.crs is None:
            warn(f"The regions have no CRS, so they were taken to share the units' ({units.crs.name}).")
        crs = self.crs or units.crs
        vertices = shapely.get_coordinates(self.polygons[rows])
        if not len(vertices):
            raise InputError("The chosen regions have no geometry.")
        require_possible(vertices, crs)
        plane = Plane.around(transformed(vertices, crs, units.crs), units.crs)
        if not units.crs.is_geographic:
            return plane
        return replace(plane, west=date_line.least_longitude(units.points))


def in_natural_order(ids: pd.Series) -> list[str]:
    """The distinct ids, with 9 before 10."""
    return sorted(ids.dropna().unique(), key=lambda name: (len(name), name))


def nothing_inside(plane: Plane, located: Array, area: shapely.Geometry) -> InputError:
    if np.any(shapely.intersects_xy(area, plane.project(located[:, ::-1]))):
        return InputError(
            "No unit lies in the regions, but some would with x and y swapped. Longitude is x and latitude is y."
        )
    return InputError("No unit lies in the regions. Check the CRS of both files (--crs), and the regions' ids.")
