"""Reading, repairing and storing polygons and lines."""

import os
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.geometry.coordinates import coordinate_columns, geometry_of, locate
from spatialcausal.inputs.tables.reading import as_table, row_names

ShapesLike: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry | str | os.PathLike[str]


def as_shapes(shapes: ShapesLike, what: str) -> tuple[Array, pyproj.CRS | None]:
    """Geometries and their CRS. A plain table is read as the vertices of a line, in order."""
    if isinstance(shapes, shapely.Geometry):
        return np.array([shapes]), None
    geometry: Any = shapes
    if not isinstance(shapes, gpd.GeoSeries):
        table = as_table(shapes)
        if (geometry := geometry_of(table)) is None:
            if what != "border" or coordinate_columns(table) is None or len(table) < 2:
                vertices = ", or a table of two or more vertices with columns x and y" * (what == "border")
                raise InputError(
                    f"There is no geometry in the {what}. Use a GeoPackage, GeoJSON or shapefile{vertices}."
                )
            in_degrees = str(coordinate_columns(table)).lower().count("lat") > 0
            points, crs, _ = locate(table, None, None, None if in_degrees else "planar")
            if len(blank := table.index[np.isnan(points[:, 0])]):
                raise InputError(f"The border has no coordinates on {row_names(blank)}. Fill them in or remove them.")
            return np.array([_joined(points)]), crs
    return shapely.force_2d(geometry.to_numpy()), geometry.crs


def _joined(vertices: Array) -> shapely.Geometry:
    line, steps = shapely.linestrings(vertices), np.diff(vertices[:, 0] + 1j * vertices[:, 1])
    hairpins = np.sum(np.abs(np.angle(steps[1:] * steps[:-1].conj())) > np.radians(150))
    if not line.is_simple or hairpins > max(2, len(steps) / 5):
        warn(
            "The border's vertices, joined in the order of their rows, make a line that crosses itself or keeps "
            "doubling back. Sort them along the border or, if it has several parts, pass it as lines."
        )
    return line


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
    if blank := np.sum(shapely.is_missing(shapes) | shapely.is_empty(shapes)):
        warn(f"{what} has no geometry in {blank:,} of its {len(shapes):,} rows, so part of it may be missing.")
    return shapely.union_all(polygons)


def pack(shapes: Any, name: str) -> dict[str, tuple[str, Array]]:
    """Geometries as variables for netCDF: their well-known binary end to end, and where each ends."""
    blobs = shapely.to_wkb(pd.Series(shapes, dtype=object).fillna(shapely.Point()).to_numpy())
    return {
        f"{name}_wkb": (f"{name}_byte", np.frombuffer(b"".join(blobs), dtype=np.uint8)),
        f"{name}_end": (f"{name}_shape", np.cumsum([len(blob) for blob in blobs], dtype=np.int64)),
    }


def unpack(data: Any, name: str) -> Array:
    blobs = np.split(data[f"{name}_wkb"].values, data[f"{name}_end"].values)[:-1]
    return shapely.from_wkb([blob.tobytes() for blob in blobs])
