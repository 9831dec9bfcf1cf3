"""Shapes that cross the meridian where longitudes start again: 180°, or 0° if they run from 0 to 360."""

import numpy as np
import pyproj
import shapely

from spatialcausal.arrays import Array
from spatialcausal.inputs.geometry.crs import DEGREES, metres_per_unit, transformed

HALF_THE_EQUATOR = 20_000_000.0  # metres


def crosses_date_line(shapes: Array, crs: pyproj.CRS | None) -> Array:
    """Which shapes lie at both edges of their CRS's map, whether cut in two there or drawn straight across."""
    crosses = np.zeros(len(shapes), dtype=bool)
    if crs is None or not (crs.is_geographic or crs.is_projected):
        return crosses
    half_a_turn = 180 if crs.is_geographic else HALF_THE_EQUATOR / metres_per_unit(crs)
    for row in np.flatnonzero(_widths(shapes) > half_a_turn):
        crosses[row] = _western_edge(_in_degrees(shapes[row], crs)) is not None
    return crosses


def made_whole(shapes: Array, crs: pyproj.CRS) -> Array:
    """Shapes in degrees, with the longitudes of those that cross the line running on past it."""
    whole = shapes.copy()
    for row in np.flatnonzero(crosses_date_line(shapes, crs)):
        whole[row] = _unwrapped(shapes[row])
    return whole


def centres(shapes: Array, crs: pyproj.CRS | None) -> Array:
    """The centroid of each shape in its own CRS: shape (n, 2), and NaN where there is none."""
    centroids = shapely.centroid(shapes)
    centroids[shapely.is_empty(centroids)] = None
    points = np.column_stack([shapely.get_x(centroids), shapely.get_y(centroids)])
    if crs is None:
        return points
    for row in np.flatnonzero(crosses_date_line(shapes, crs)):
        centre = shapely.get_coordinates(_unwrapped(_in_degrees(shapes[row], crs)).centroid)
        if crs.is_geographic:
            points[row] = wrapped(centre, least_longitude(shapely.get_coordinates(shapes[row])))[0]
        else:
            points[row] = transformed(centre, DEGREES, crs)[0]
    return points


def cut_at_date_line(lines: Array, crs: pyproj.CRS | None, west: float) -> Array:
    """Lines with longitudes from `west`, cut where they cross so that none is drawn round the world."""
    if crs is None or not crs.is_geographic:
        return lines
    cut = lines.copy()
    for row in np.flatnonzero(crosses_date_line(lines, crs)):
        whole = _unwrapped(lines[row])
        before = shapely.clip_by_rect(whole, west, -91, west + 360, 91)
        beyond = shapely.clip_by_rect(whole, west + 360, -91, west + 720, 91)
        brought_back = shapely.transform(beyond, lambda points: points - [360, 0])
        cut[row] = shapely.multilinestrings(shapely.get_parts([before, brought_back]))
    return cut


def least_longitude(points: Array) -> float:
    """Where these longitudes start: at 0 if they run to 360, and otherwise at -180."""
    longitudes = points[:, 0]
    return 0.0 if np.nanmax(longitudes) > 180 and np.nanmin(longitudes) >= 0 else -180.0


def wrapped(points: Array, west: float) -> Array:
    """The same points with longitudes from `west` to `west` + 360. Those already there are not touched."""
    longitudes, latitudes = points.T
    longitudes = np.where(longitudes < west, longitudes + 360, longitudes)
    longitudes = np.where(longitudes > west + 360, longitudes - 360, longitudes)
    return np.column_stack([longitudes, latitudes])


def _widths(shapes: Array) -> Array:
    bounds = shapely.bounds(shapes)
    return bounds[:, 2] - bounds[:, 0]


def _in_degrees(shape: shapely.Geometry, crs: pyproj.CRS) -> shapely.Geometry:
    if crs.is_geographic:
        return shape
    return shapely.transform(shape, lambda points: transformed(points, crs, DEGREES))


def _western_edge(shape: shapely.Geometry) -> float | None:
    """The longitude at which a shape begins if it crosses the line, which is after its widest empty stretch."""
    longitudes = np.unique(shapely.get_coordinates(shape)[:, 0])
    if len(longitudes) < 2 or not np.abs(longitudes).max() <= 360:
        return None
    gaps = np.diff(longitudes)
    width_across = 360 - gaps.max()
    # One part with a long edge may really be that wide, as a band round the world is.
    is_cut_in_two = _widths(shapely.get_parts(shape)).max() <= 180
    widest = 180 if is_cut_in_two else 90
    return float(longitudes[gaps.argmax() + 1]) if 0 < width_across < widest else None


def _unwrapped(shape: shapely.Geometry) -> shapely.Geometry:
    west = _western_edge(shape)
    if west is None:
        return shape
    whole = shapely.transform(shape, lambda points: wrapped(points, west))
    if shapely.get_dimensions(whole) < 2:
        return whole
    return shapely.union_all(shapely.make_valid(shapely.get_parts(whole), method="structure", keep_collapsed=False))
