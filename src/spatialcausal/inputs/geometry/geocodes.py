"""Finding the points that a geocoder could not place, and wrote as (0, 0) or -9999."""

import numpy as np
import pyproj
from scipy.spatial import KDTree

from spatialcausal.arrays import Array
from spatialcausal.inputs.geometry.crs import DEGREES, metres_per_unit, transformed

_CODES = [
    *(10**digits - 1 for digits in range(2, 10)),
    *(99.9, 99.99, 99.999, 99.9999, 999.9, 999.99, 999.999, 999.9999, 9999.9, 9999.99),
    *(888, 8888, 998, 9998, 666666666),
]
_EARTH_RADIUS = 6_371_000.0
_FAR_METRES = 500_000.0  # a little less than from (0°, 0°) to the nearest land
_SAMPLE = 5_000


def is_code(values: Array) -> Array:
    """Where a value is one of the usual codes for "no data", such as -999."""
    return np.isin(np.abs(values), _CODES)


def failed_geocodes(points: Array, crs: pyproj.CRS | None) -> Array:
    """Which points stand for "not found": those that hold a zero or a code, and lie far from all the others.

    Args:
        points: Shape (n, 2), in `crs`. Rows of NaN are not counted as failed.
        crs: None for plain x and y.
    """
    return _Suspects(points, crs).failed()


def doubtful_geocodes(points: Array, crs: pyproj.CRS | None) -> Array:
    """Which points are at (0, 0) and stand apart from the others, though not so far that they must have failed."""
    return _Suspects(points, crs).doubtful()


class _Suspects:
    """Points that hold a zero or a code, with the gap from each to the nearest ordinary point.

    Gaps are set against the `width` of the ordinary points and their `spacing`, in metres if there is a CRS.
    """

    def __init__(self, points: Array, crs: pyproj.CRS | None) -> None:
        self.crs = crs
        known = np.isfinite(points).all(axis=1)
        self.coded = known & is_code(points).any(axis=1)
        self.at_origin = known & _at_origin(points, crs)
        self.on_axis = known & (points == 0).any(axis=1) & ~self.at_origin & ~self.coded
        self.impossible = self.coded & (np.abs(points) > [360, 90]).any(axis=1)
        self.n_known = int(known.sum())

        self.gap = np.zeros(len(points))
        self.width = self.spacing = np.inf
        suspect = self.coded | self.at_origin | self.on_axis
        ordinary = points[known & ~suspect]
        if not suspect.any() or len(ordinary) < 3:
            return
        # A zero or a code explains a far point only if that very value is out of its column's range.
        margin = np.ptp(ordinary, axis=0) / 10
        out_of_range = (points < ordinary.min(axis=0) - margin) | (points > ordinary.max(axis=0) + margin)
        self.coded &= (out_of_range & is_code(points)).any(axis=1)
        self.on_axis &= (out_of_range & (points == 0)).any(axis=1)

        ordinary = _in_space(ordinary, crs)
        self.gap[suspect] = KDTree(ordinary, balanced_tree=False).query(_in_space(points[suspect], crs))[0]
        self.width = float(np.linalg.norm(np.ptp(ordinary, axis=0)))
        sites = np.unique(ordinary[:: 1 + len(ordinary) // _SAMPLE], axis=0)
        to_nearest = KDTree(sites).query(sites, k=2)[0][:, 1]
        self.spacing = float(np.quantile(to_nearest, 0.9, method="lower"))

    def failed(self) -> Array:
        in_degrees = self.crs is not None and self.crs.is_geographic
        if in_degrees:  # the equator and the prime meridian run through real places
            origin_reach = _FAR_METRES
            axis_reach = code_reach = max(_FAR_METRES, self.width / 2)
        else:
            axis_reach = 2 * self.width
            origin_reach = axis_reach if self.crs is None else min(axis_reach, _FAR_METRES)
            code_reach = self.width / 2
        far = self.at_origin & (self.gap > origin_reach)
        far |= self.coded & (self.gap > code_reach)
        if self.on_axis.sum() < self.n_known / 4:  # more may be a transect along the axis
            far |= self.on_axis & (self.gap > axis_reach)
        failed = far & (self.gap > 3 * self.spacing)
        return failed | self.impossible if in_degrees else failed

    def doubtful(self) -> Array:
        stands_apart = self.gap > max(10 * self.spacing, self.width / 10)
        return self.at_origin & stands_apart & ~self.failed()


def _at_origin(points: Array, crs: pyproj.CRS | None) -> Array:
    """At (0, 0) or (-1, -1), or where (0°, 0°) lands when it is projected along with the rest."""
    found = (points == 0).all(axis=1) | (points == -1).all(axis=1)
    if crs is not None and crs.is_projected:
        projected_origin = transformed(np.zeros((1, 2)), DEGREES, crs)
        found |= np.isclose(points, projected_origin, rtol=0, atol=1).all(axis=1)
    return found


def _in_space(points: Array, crs: pyproj.CRS | None) -> Array:
    """Cartesian coordinates, which for degrees are those on a sphere in three dimensions."""
    if crs is None:
        return points
    if not crs.is_geographic:
        return points * metres_per_unit(crs)
    lon, lat = np.radians(points.T)
    return _EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
