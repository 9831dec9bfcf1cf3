"""Finding where the units are, and a plane in which distances between them are true."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.tables.columns import numeric, require_moderate
from spatialcausal.inputs.tables.reading import find_column

_LONGITUDE = ("lon", "long", "lng", "longitude")
_LATITUDE = ("lat", "latitude")
_MOST_DISTORTION = 0.02  # a projection is kept if it is this close to true scale across the data


@dataclass(frozen=True)
class Plane:
    """The user's CRS and the one we measure in, where one unit is `metres` long. Both may be absent."""

    user: pyproj.CRS | None = None
    working: pyproj.CRS | None = None
    metres: float = 1.0

    @classmethod
    def around(cls, points: Array, crs: pyproj.CRS | None) -> "Plane":
        if crs is None:
            return cls()
        if not (crs.is_geographic or crs.is_projected):
            return cls(crs, crs, crs.axis_info[0].unit_conversion_factor)
        cls.require_possible(points, crs)
        lon, lat = _transformer(crs, pyproj.CRS(4326)).transform(*points.T)
        if crs.is_geographic and lat.max() < -60:
            warn("Every unit is in Antarctica. If that is wrong, longitude and latitude are swapped: x is longitude.")
        if crs.is_projected and _is_true_to_scale(crs, lon, lat):
            return cls(crs, crs, crs.axis_info[0].unit_conversion_factor)
        return cls(crs, _projection_for(lon, lat))

    @staticmethod
    def require_possible(points: Array, crs: pyproj.CRS) -> None:
        if crs.is_geographic and (impossible := (np.abs(points) > [360, 90]).any(axis=1)).any():
            swapped = np.all(np.abs(points) <= [90, 360])
            hint = "Longitude and latitude look swapped: x is longitude." if swapped else "Check them, and the CRS."
            x, y = points[impossible][0]
            raise InputError(f"Coordinates such as x = {x:g}, y = {y:g} are impossible in {crs.name}. {hint}")
        if crs.is_projected and np.all(np.abs(points) <= [180, 90]) and np.ptp(points, axis=0).max() < 10:
            warn(f"The coordinates look like degrees, but their CRS is {crs.name}. Is it EPSG:4326?")

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Plane":
        user, working = (pyproj.CRS.from_wkt(stored[key]) if stored[key] else None for key in ("user", "working"))
        return cls(user, working, stored["metres"])

    def to_json(self) -> dict[str, Any]:
        user, working = (crs.to_wkt() if crs else None for crs in (self.user, self.working))
        return {"user": user, "working": working, "metres": self.metres}

    @property
    def unit(self) -> str:
        return "m" if self.working else "map units"

    def project(self, points: Array, crs: pyproj.CRS | None = None) -> Array:
        if self.working is None:
            return points
        return np.column_stack(_transformer(crs or self.user, self.working).transform(*points.T)) * self.metres

    def unproject(self, points: Array) -> Array:
        if self.working is None:
            return points
        return np.column_stack(_transformer(self.working, self.user).transform(*(points / self.metres).T))

    def project_shapes(self, shapes: Array, crs: pyproj.CRS | None = None) -> Array:
        crs = crs or self.user
        if crs is not None and crs.is_geographic:
            self.require_possible(shapely.get_coordinates(shapes), crs)
            shapes = shapely.segmentize(shapes, 0.02)  # an edge along a parallel is curved on the plane
        projected = shapely.transform(shapes, lambda points: self.project(points, crs))
        if not np.isfinite(shapely.get_coordinates(projected)).all():
            raise InputError(
                "Some shapes have coordinates that are impossible in their CRS. Check the CRS of that file."
            )
        return projected

    def frame(self, columns: Any, points: Array, index: pd.Index | None = None) -> gpd.GeoDataFrame:
        """Values at points of the plane, in the user's CRS."""
        return gpd.GeoDataFrame(columns, geometry=shapely.points(self.unproject(points)), crs=self.user, index=index)


def _transformer(source: pyproj.CRS | None, target: pyproj.CRS | None) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def _is_true_to_scale(crs: pyproj.CRS, lon: Array, lat: Array) -> bool:
    if "pseudo" in crs.name.lower():  # Web Mercator mixes a sphere with an ellipsoid, even at the equator
        return False
    extremes = [lon.argmin(), lon.argmax(), lat.argmin(), lat.argmax()]
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"Some coordinates are impossible in {crs.name}. Check them, and the CRS.")
    factors = pyproj.Proj(crs).get_factors(lon[extremes], lat[extremes])
    return bool(np.abs(np.array([factors.tissot_semimajor, factors.tissot_semiminor]) - 1).max() < _MOST_DISTORTION)


def _projection_for(lon: Array, lat: Array) -> pyproj.CRS:
    """Azimuthal equidistant about the data's centre, or the national standard across the United States."""
    if np.ptp(lon) > 20 and lon.min() > -126 and lon.max() < -66 and lat.min() > 24 and lat.max() < 50:
        return pyproj.CRS(5070)
    east, north = np.radians(lon), np.radians(lat)
    directions = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    x, y, z = centre = directions.mean(axis=1)
    reach = np.arccos(np.clip(centre @ directions / np.linalg.norm(centre), -1, 1)).max()
    if (stretch := 1 / np.sinc(reach / np.pi) - 1) > 0.1:
        warn(
            f"Some units are {6371 * reach:,.0f} km from the centre of the data, where a flat map stretches "
            f"distances by {stretch:.0%}. Check for misplaced coordinates, such as (0, 0)."
        )
    centre_lat, centre_lon = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return pyproj.CRS(f"+proj=aeqd +lat_0={centre_lat:.4f} +lon_0={centre_lon:.4f} +datum=WGS84 +units=m")


def parse_crs(crs: Any) -> pyproj.CRS | None:
    if crs is None or (isinstance(crs, str) and crs.lower() == "planar"):
        return None
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'Unknown CRS {crs!r}. Give a code such as "EPSG:4326", or "planar" for plain x and y.'
        ) from None


def geometry_of(table: pd.DataFrame) -> gpd.GeoSeries | None:
    return table.geometry if isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table else None


def _named(table: pd.DataFrame, words: tuple[str, ...]) -> list[Any]:
    """Columns called one of the words or, failing that, ending in one, as Fac.Longitude does."""
    folded = {label: str(label).strip().lower() for label in table.columns}
    endings = tuple(mark + word for word in words for mark in "._ ")
    return [c for c in folded if folded[c] in words] or [c for c in folded if folded[c].endswith(endings)]


def coordinate_columns(table: pd.DataFrame) -> tuple[Any, Any] | None:
    for east, north in ((_LONGITUDE, _LATITUDE), (("x", "easting"), ("y", "northing"))):
        if len(xs := _named(table, east)) == 1 and len(ys := _named(table, north)) == 1:
            return xs[0], ys[0]
    return None


def place_columns(table: pd.DataFrame, x: Any, y: Any) -> tuple[Any, ...]:
    """The labels of the columns that give the places of the rows."""
    geometry = geometry_of(table)
    shapes = () if geometry is None else (geometry.name,)
    if x is not None and y is not None:
        return (*shapes, find_column(table, x), find_column(table, y))
    return shapes or coordinate_columns(table) or ()


class Located(NamedTuple):
    """`guessed` are the columns taken for coordinates by their names alone, as an outcome called y would be."""

    points: Array
    crs: pyproj.CRS | None
    guessed: tuple[Any, ...]


def locate(table: pd.DataFrame, x: Any, y: Any, crs: Any, companion_crs: pyproj.CRS | None = None) -> Located:
    """Each row's coordinates, NaN where it has none, and their CRS. Polygons stand at their centroids.

    `companion_crs` is that of the regions or border that came with the table.
    """
    if (x is None) != (y is None):
        raise InputError("Give both the x and the y column, or neither.")
    found, geometry = parse_crs(crs), geometry_of(table)
    guessed: tuple[Any, ...] = ()
    if x is None and geometry is not None:
        centres = shapely.centroid(geometry.to_numpy())
        centres[shapely.is_empty(centres)] = None
        points = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
        if found and geometry.crs and not found.equals(geometry.crs, ignore_axis_order=True):
            raise InputError(
                f"The data are already in {geometry.crs.name}, not {found.name}. Leave the CRS option out."
            )
        found = geometry.crs if crs is None else found
    else:
        names = (find_column(table, x), find_column(table, y)) if x is not None else coordinate_columns(table)
        if names is None:
            raise InputError(
                f"Name the coordinate columns with x and y (--x, --y). The columns are: {listing(table.columns, 40)}."
            )
        if names[0] == names[1]:
            raise InputError(f"x and y are both the column {names[0]!r}. Name one column for each.")
        if names[0] in _named(table, _LATITUDE) and names[1] in _named(table, _LONGITUDE):
            raise InputError(
                f"Longitude and latitude are swapped: x should be {names[1]!r} and y should be {names[0]!r}."
            )
        points, guessed = np.column_stack([numeric(table, name) for name in names]), names if x is None else ()
        if crs is None and names[0] in _named(table, _LONGITUDE) and not np.nanmax(np.abs(points), initial=0) > 1000:
            found = pyproj.CRS(4326)
    points[~np.isfinite(points).all(axis=1)] = np.nan
    if np.isnan(points).all():
        raise InputError("No row has coordinates.")
    require_moderate(points, "the coordinates")
    return Located(points, found if found or crs is not None else _assume_crs(points, companion_crs), guessed)


def _assume_crs(points: Array, companion: pyproj.CRS | None) -> pyproj.CRS | None:
    like_degrees = bool(np.all(np.nanmax(np.abs(points), axis=0) <= [180, 90]))
    if companion is not None:
        if companion.is_geographic != like_degrees:
            raise InputError(
                f"The units have no CRS, and their coordinates do not look like the shapes' ({companion.name}). "
                'Give it with crs (--crs), such as "EPSG:4326" for longitude and latitude.'
            )
        warn(f"The units have no CRS, so they were taken to share the shapes' ({companion.name}).")
    elif like_degrees:
        warn(
            'The coordinates have no CRS but look like degrees. They were used as plain x and y. Pass crs="EPSG:4326" '
            '(--crs) if they are longitude and latitude, or crs="planar" if they are not.'
        )
    return companion
