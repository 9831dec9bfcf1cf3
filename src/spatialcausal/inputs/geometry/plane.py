"""A plane in which the distances between the units are true."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.geometry import date_line
from spatialcausal.inputs.geometry.crs import DEGREES, metres_per_unit, require_possible, transformed

_MOST_DISTORTION = 0.02  # a projection is kept if it is this close to true scale across the data
_LONGEST_EDGE = 0.02  # degrees
_CONUS_ALBERS = 5070


@dataclass(frozen=True)
class StoredPlane:
    """A `Plane` as a fit keeps it, with each CRS as well-known text."""

    user: str | None
    working: str | None
    metres: float
    west: float = -180.0


@dataclass(frozen=True)
class Plane:
    """The user's CRS and the one we measure in, where one unit is `metres` long. Both may be absent.

    If the user's CRS is in degrees, their longitudes start at `west`.
    """

    user: pyproj.CRS | None = None
    working: pyproj.CRS | None = None
    metres: float = 1.0
    west: float = -180.0

    @classmethod
    def around(cls, points: Array, crs: pyproj.CRS | None) -> "Plane":
        """The plane for points of shape (n, 2): their own CRS if it is true to scale, or else one centred on them."""
        if crs is None:
            return cls()
        if not (crs.is_geographic or crs.is_projected):
            return cls(crs, crs, metres_per_unit(crs))
        require_possible(points, crs)
        lon, lat = date_line.wrapped(transformed(points, crs, DEGREES), -180).T
        if crs.is_geographic:
            if lat.max() < -60:
                warn(
                    "Every unit is in Antarctica. If that is wrong, longitude and latitude are swapped: x is longitude."
                )
            return cls(crs, _projection_for(lon, lat), west=date_line.least_longitude(points))
        at_both_edges = np.ptp(points[:, 0]) * metres_per_unit(crs) > date_line.HALF_THE_EQUATOR
        if _is_true_to_scale(crs, lon, lat) and not at_both_edges:
            return cls(crs, crs, metres_per_unit(crs))
        return cls(crs, _projection_for(lon, lat))

    @classmethod
    def from_stored(cls, stored: StoredPlane | None) -> "Plane":
        if stored is None:
            return cls()
        user = pyproj.CRS.from_wkt(stored.user) if stored.user else None
        working = pyproj.CRS.from_wkt(stored.working) if stored.working else None
        return cls(user, working, stored.metres, stored.west)

    def stored(self) -> StoredPlane:
        user = self.user.to_wkt() if self.user else None
        working = self.working.to_wkt() if self.working else None
        return StoredPlane(user, working, self.metres, self.west)

    @property
    def unit(self) -> str:
        return "m" if self.working else "map units"

    def project(self, points: Array, crs: pyproj.CRS | None = None) -> Array:
        """Points of shape (n, 2) on the plane. They come in `crs`, which by default is the user's."""
        if self.working is None:
            return points
        return transformed(points, crs or self.user, self.working) * self.metres

    def unproject(self, points: Array) -> Array:
        """Points of the plane, in the user's CRS."""
        if self.user is None or self.working is None:
            return points
        located = transformed(points / self.metres, self.working, self.user)
        return date_line.wrapped(located, self.west) if self.user.is_geographic else located

    def project_shapes(self, shapes: Array, crs: pyproj.CRS | None = None) -> Array:
        crs = crs or self.user
        if crs is not None and crs.is_geographic:
            require_possible(shapely.get_coordinates(shapes), crs)
            if self.working is not None:
                shapes = date_line.made_whole(shapes, crs)
            shapes = shapely.segmentize(shapes, _LONGEST_EDGE)  # an edge along a parallel is curved on the plane
        projected = shapely.transform(shapes, lambda points: self.project(points, crs))
        if not np.isfinite(shapely.get_coordinates(projected)).all():
            raise InputError(
                "Some shapes have coordinates that are impossible in their CRS. Check the CRS of that file."
            )
        return projected

    def unproject_lines(self, lines: Array) -> Array:
        """Lines of the plane, in the user's CRS."""
        return date_line.cut_at_date_line(shapely.transform(lines, self.unproject), self.user, self.west)

    def frame(self, columns: Any, points: Array, index: pd.Index | None = None) -> gpd.GeoDataFrame:
        """Values at points of the plane, in the user's CRS."""
        return gpd.GeoDataFrame(columns, geometry=shapely.points(self.unproject(points)), crs=self.user, index=index)


def _is_true_to_scale(crs: pyproj.CRS, lon: Array, lat: Array) -> bool:
    """Whether both axes of Tissot's ellipse are close to 1 at the outermost points."""
    if "pseudo" in crs.name.lower():  # Web Mercator mixes a sphere with an ellipsoid, even at the equator
        return False
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"Some coordinates are impossible in {crs.name}. Check them, and the CRS.")
    extremes = [lon.argmin(), lon.argmax(), lat.argmin(), lat.argmax()]
    factors = pyproj.Proj(crs).get_factors(lon[extremes], lat[extremes])
    scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    return bool(np.abs(scales - 1).max() < _MOST_DISTORTION)


def _projection_for(lon: Array, lat: Array) -> pyproj.CRS:
    """Azimuthal equidistant about the data's centre, or the national standard across the United States.

    At an angle c from its centre, the first stretches lengths across the radius by c / sin c.
    """
    within_united_states = lon.min() > -126 and lon.max() < -66 and lat.min() > 24 and lat.max() < 50
    if within_united_states and np.ptp(lon) > 20:
        return pyproj.CRS(_CONUS_ALBERS)
    east, north = np.radians(lon), np.radians(lat)
    directions = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    centre = directions.mean(axis=1)
    cosines = centre @ directions / np.linalg.norm(centre)
    reach = np.arccos(np.clip(cosines, -1, 1)).max()
    stretch = 1 / np.sinc(reach / np.pi) - 1
    if stretch > 0.1:
        warn(
            f"Some units are {6371 * reach:,.0f} km from the centre of the data, where a flat map stretches "
            f"distances by {stretch:.0%}. Check for misplaced coordinates, such as (0, 0)."
        )
    x, y, z = centre
    centre_lat = np.degrees(np.arctan2(z, np.hypot(x, y)))
    centre_lon = np.degrees(np.arctan2(y, x))
    return pyproj.CRS(f"+proj=aeqd +lat_0={centre_lat:.4f} +lon_0={centre_lon:.4f} +datum=WGS84 +units=m")
