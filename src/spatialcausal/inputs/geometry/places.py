"""The points or polygons of a table's rows, kept with a fit for maps and for results that have a place."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import warn
from spatialcausal.inputs.geometry.coordinates import checked
from spatialcausal.inputs.geometry.plane import Plane, StoredPlane
from spatialcausal.inputs.geometry.shapes import pack, unpack
from spatialcausal.inputs.geometry.sources import UnclearPlacesError, read_source
from spatialcausal.inputs.tables.reading import row_names


@dataclass(frozen=True)
class Places:
    """`shapes` are in the user's CRS, and `points` are their centres on the plane, NaN where there is none.

    `guessed` are the columns that were taken for coordinates by their names alone.
    """

    shapes: Array
    points: Array
    plane: Plane
    guessed: tuple[Any, ...] = ()

    @classmethod
    def of(cls, table: pd.DataFrame, x: Any = None, y: Any = None, crs: Any = None) -> "Places | None":
        """None if the table has neither geometry nor coordinates, or if it is unclear how to read them."""
        try:
            source = read_source(table, x, y, crs)
        except UnclearPlacesError as error:
            warn(f"{error} Until then the table's places are not used.")  # some models need none
            return None
        if source is None:
            return None
        located = checked(source, table.index, crs_was_given=crs is not None)
        if located.failed.any():
            warn(
                f"Failed geocodes, such as (0, 0), lie far from the other units, and were taken as missing "
                f"coordinates: {located.failed.sum():,} in all, on {row_names(table.index[located.failed], 5)}."
            )
        known = located.known
        plane = Plane.around(located.points[known], located.crs)
        points = plane.project(located.points)
        points[~known] = np.nan
        shapes = shapely.points(located.points) if source.shapes is None else source.shapes
        shapes[~known] = None
        return cls(shapes, points, plane, located.guessed)

    @classmethod
    def stored(cls, data: xr.Dataset, plane: StoredPlane | None) -> "Places | None":
        if "location" not in data:
            return None
        return cls(unpack(data, "place"), data["location"].values, Plane.from_stored(plane))

    def variables(self) -> dict[str, Any]:
        return {"location": (("unit", "axis"), self.points), **pack(self.shapes, "place")}

    def take(self, rows: Array) -> "Places":
        return Places(self.shapes[rows], self.points[rows], self.plane, self.guessed)

    @property
    def known(self) -> Array:
        return ~np.isnan(self.points[:, 0])

    @property
    def are_polygons(self) -> bool:
        return bool(np.all(shapely.get_dimensions(self.shapes[self.known]) == 2))


def placed(table: pd.DataFrame, places: Places | None) -> pd.DataFrame:
    """The table as a GeoDataFrame, if its rows have places."""
    if places is None:
        return table
    return gpd.GeoDataFrame(table, geometry=places.shapes, crs=places.plane.user)
