"""The points or polygons of a table's rows, kept with a fit for maps and for results that have a place."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcausal.arrays import Array
from spatialcausal.inputs.geometry.coordinates import Plane, coordinate_columns, geometry_of, locate
from spatialcausal.inputs.geometry.shapes import pack, unpack
from spatialcausal.inputs.tables.columns import looks_numeric
from spatialcausal.inputs.tables.reading import find_column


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
        """None if the table has neither geometry nor coordinate columns."""
        geometry = geometry_of(table) if x is None and y is None else None
        if geometry is None and x is None and y is None:
            names = coordinate_columns(table)
            if names is None or not all(looks_numeric(table[find_column(table, name)]) for name in names):
                return None
        located, found, guessed = locate(table, x, y, crs)
        known = ~np.isnan(located[:, 0])
        plane = Plane.around(located[known], found)
        shapes = shapely.points(located) if geometry is None else geometry.to_numpy(copy=True)
        shapes[~known] = None
        return cls(shapes, np.where(known[:, None], plane.project(located), np.nan), plane, guessed)

    @classmethod
    def stored(cls, data: Any, meta: Any) -> "Places | None":
        if "location" not in data:
            return None
        return cls(unpack(data, "place"), data["location"].values, Plane.from_json(meta["plane"]))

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
    return table if places is None else gpd.GeoDataFrame(table, geometry=places.shapes, crs=places.plane.user)


def labels_called(table: pd.DataFrame, *names: str | None) -> tuple[Any, ...]:
    """The columns with these names, but for padding and case. A name may be absent, as that of an index is."""
    wanted = {str(name).strip().casefold() for name in names if name is not None}
    return tuple(label for label in table.columns if str(label).strip().casefold() in wanted)
