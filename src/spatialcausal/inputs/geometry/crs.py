"""Deciding which coordinate reference system (CRS) some coordinates are in."""

from typing import Any

import numpy as np
import pyproj

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, warn

DEGREES = pyproj.CRS(4326)


def parse_crs(crs: Any) -> pyproj.CRS | None:
    if crs is None or (isinstance(crs, str) and crs.lower() == "planar"):
        return None
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'Unknown CRS {crs!r}. Give a code such as "EPSG:4326", or "planar" for plain x and y.'
        ) from None


def transformed(points: Array, source: pyproj.CRS | None, target: pyproj.CRS | None) -> Array:
    """Points of shape (n, 2), east then north, in another CRS. Those that it cannot hold are infinite."""
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    if len(points) == 1:  # pyproj would make a scalar of the array, which NumPy deprecates
        return np.array([transformer.transform(*points[0])])
    return np.column_stack(transformer.transform(*points.T))


def metres_per_unit(crs: pyproj.CRS) -> float:
    return float(crs.axis_info[0].unit_conversion_factor)


def could_be_degrees(points: Array) -> bool:
    """Whether most points are small enough, in either order. The rest may be slips or codes for "no data"."""
    known = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    too_large = (np.abs(known) > 360).any(axis=1)
    return bool(too_large.sum() <= len(known) / 2)


def is_mislabelled(points: Array, crs: pyproj.CRS | None) -> bool:
    """Whether projected coordinates are labelled as degrees, as readers label any GeoJSON that names no CRS."""
    return crs is not None and crs.is_geographic and not could_be_degrees(points)


def require_possible(points: Array, crs: pyproj.CRS) -> None:
    sizes = np.abs(points)
    impossible = (sizes > [360, 90]).any(axis=1)
    if crs.is_geographic and impossible.any():
        if np.all(sizes <= [90, 360]):
            hint = "Longitude and latitude look swapped: x is longitude."
        elif could_be_degrees(points):
            hint = "Check them, and the CRS."
        else:
            hint = "Check them, and the CRS. If they are projected, give their CRS with crs (--crs)."
        x, y = points[impossible][0]
        raise InputError(f"Coordinates such as x = {x:g}, y = {y:g} are impossible in {crs.name}. {hint}")
    if crs.is_projected and np.all(sizes <= [180, 90]) and np.ptp(points, axis=0).max() < 10:
        warn(f"The coordinates look like degrees, but their CRS is {crs.name}. Is it EPSG:4326?")


def assume_crs(points: Array, companion: pyproj.CRS | None) -> pyproj.CRS | None:
    """The CRS for points that have none: that of the shapes that came with them, if there are any."""
    largest = np.nanmax(np.abs(points), axis=0)
    like_degrees = bool(np.all(largest <= [180, 90]))
    if companion is None:
        if like_degrees:
            warn(
                "The coordinates have no CRS but look like degrees. They were used as plain x and y. Pass "
                'crs="EPSG:4326" (--crs) if they are longitude and latitude, or crs="planar" if they are not.'
            )
        return None
    if companion.is_geographic != like_degrees:
        raise InputError(
            f"The units have no CRS, and their coordinates do not look like the shapes' ({companion.name}). "
            'Give it with crs (--crs), such as "EPSG:4326" for longitude and latitude.'
        )
    warn(f"The units have no CRS, so they were taken to share the shapes' ({companion.name}).")
    return companion
