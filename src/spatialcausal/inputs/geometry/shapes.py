"""Reading, repairing and storing polygons and lines."""

import os
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.geometry.crs import DEGREES, is_mislabelled
from spatialcausal.inputs.geometry.encoded import decode, geometry_of, has_own_geometry, holds_shapes
from spatialcausal.inputs.geometry.sources import read_source
from spatialcausal.inputs.tables.columns import require_moderate
from spatialcausal.inputs.tables.reading import as_table, row_names

ShapesLike: TypeAlias = pd.DataFrame | gpd.GeoSeries | shapely.Geometry | str | os.PathLike[str]


def as_shapes(shapes: ShapesLike, what: str) -> tuple[Array, pyproj.CRS | None]:
    """Geometries and their CRS. For a border, a table with no geometry is the vertices of a line, in order."""
    if isinstance(shapes, shapely.Geometry):
        return np.array([shapes]), None
    geometry = _spelled_out(shapes, what)
    if geometry is None:
        table = as_table(shapes)
        geometry = geometry_of(table)
        lists_vertices = geometry is None or (not has_own_geometry(table) and (geometry.geom_type == "Point").all())
        if what == "border" and lists_vertices:
            return _line_through_rows(table)
        if geometry is None:
            raise InputError(f"There is no geometry in the {what}. Use a GeoPackage, GeoJSON or shapefile.")
    found = shapely.force_2d(geometry.to_numpy())
    if is_mislabelled(shapely.get_coordinates(found), geometry.crs):
        warn(f"The coordinates of the {what} cannot be degrees, so their stated CRS ({geometry.crs.name}) was ignored.")
        return found, None
    return found, geometry.crs


def _spelled_out(shapes: ShapesLike, what: str) -> gpd.GeoSeries | None:
    """The shapes of a series, or of one piece of WKT, WKB or GeoJSON. None for a table or a path."""
    if isinstance(shapes, gpd.GeoSeries):
        return shapes
    if not isinstance(shapes, pd.Series | str | bytes | dict):
        return None
    column = shapes if isinstance(shapes, pd.Series) else pd.Series([shapes], dtype=object)
    return decode(column.to_frame(what), what) if holds_shapes(column) else None


def _line_through_rows(table: pd.DataFrame) -> tuple[Array, pyproj.CRS | None]:
    source = read_source(table, None, None, None)
    if source is None or len(table) < 2:
        raise InputError(
            "There is no geometry in the border. Use a GeoPackage, GeoJSON or shapefile, or a table of two or more "
            "vertices with columns x and y."
        )
    blank = table.index[~np.isfinite(source.points).all(axis=1)]
    if len(blank):
        raise InputError(f"The border has no coordinates on {row_names(blank)}. Fill them in or remove them.")
    require_moderate(source.points, "the coordinates")
    vertices = source.points.copy()
    if source.crs == DEGREES:
        vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)  # a step across the date line is no turn
    _warn_of_disorder(vertices)
    return np.array([shapely.linestrings(source.points)]), source.crs


def _warn_of_disorder(vertices: Array) -> None:
    steps = np.diff(vertices[:, 0] + 1j * vertices[:, 1])
    turns = np.angle(steps[1:] * steps[:-1].conj())
    hairpins = np.sum(np.abs(turns) > np.radians(150))
    if not shapely.linestrings(vertices).is_simple or hairpins > max(2, len(steps) / 5):
        warn(
            "The border's vertices, joined in the order of their rows, make a line that crosses itself or keeps "
            "doubling back. Sort them along the border or, if it has several parts, pass it as lines."
        )


def parts_of(shapes: Any, dimension: int) -> Array:
    """The single polygons (2) or lines (1) inside any nesting of collections."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]


def distinct_points(points: Array) -> tuple[Array, Array]:
    """The distinct locations in sorted order, and which of them each point is."""
    sites, site = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)  # far faster than by rows
    return np.column_stack([sites.real, sites.imag]), site


def hull_of(points: Array) -> shapely.Geometry:
    return shapely.linestrings(points).convex_hull  # one line is far faster to make than many points


def merged_area(shapes: Array, what: str) -> shapely.Geometry:
    polygons = parts_of(shapely.make_valid(shapes), 2)
    if not len(polygons):
        raise InputError(f"{what} has no area. It must be made of polygons.")
    blank = np.sum(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if blank:
        warn(f"{what} has no geometry in {blank:,} of its {len(shapes):,} rows, so part of it may be missing.")
    return shapely.union_all(polygons)


def pack(shapes: Any, name: str) -> dict[str, tuple[str, Array]]:
    """Geometries as variables for netCDF: their well-known binary end to end, and where each ends."""
    without_gaps = pd.Series(shapes, dtype=object).fillna(shapely.Point())
    blobs = shapely.to_wkb(without_gaps.to_numpy())
    return {
        f"{name}_wkb": (f"{name}_byte", np.frombuffer(b"".join(blobs), dtype=np.uint8)),
        f"{name}_end": (f"{name}_shape", np.cumsum([len(blob) for blob in blobs], dtype=np.int64)),
    }


def unpack(data: xr.Dataset, name: str) -> Array:
    blobs = np.split(data[f"{name}_wkb"].values, data[f"{name}_end"].values)[:-1]
    return shapely.from_wkb([blob.tobytes() for blob in blobs])
