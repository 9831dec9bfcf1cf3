"""Where simulated units are."""

from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.simulate.arguments import Seed, generator, unit_count

Shapes: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries
Locations: TypeAlias = Shapes | pd.DataFrame | ArrayLike

SIDE = 1000.0  # of the square; large enough that its coordinates are not mistaken for degrees
_AREAS_PER_TOWN = 150


def areas(count: int, *, seed: Seed = None) -> gpd.GeoDataFrame:
    """Polygons like census tracts: small in towns, large between them, and with about six neighbours each.

    They are Voronoi cells that tile the square from (0, 0) to (1000, 1000), with no CRS.

    Args:
        count: The number of areas.
        seed: A number for repeatable results, or a NumPy Generator to draw from.
    """
    require_count("count", count, 2)
    rng = generator(seed)
    urban = _urban_centres(count // 2, max(3, count // _AREAS_PER_TOWN), rng)
    rural = rng.uniform(0, SIDE, (count - len(urban), 2))
    centres = shapely.multipoints(np.vstack([urban, rural]))
    square = shapely.box(0, 0, SIDE, SIDE)
    cells = shapely.get_parts(shapely.voronoi_polygons(centres, extend_to=square, ordered=True))
    return gpd.GeoDataFrame(geometry=shapely.clip_by_rect(cells, *square.bounds))


def _urban_centres(count: int, towns: int, rng: np.random.Generator) -> Array:
    """Points scattered around towns of uneven size. Those that fall outside the square are reflected into it."""
    town_shares = rng.dirichlet(np.ones(towns))
    town = rng.choice(towns, count, p=town_shares)
    town_middles = rng.uniform(0, SIDE, (towns, 2))
    points = rng.normal(town_middles[town], SIDE / np.sqrt(towns) / 8)
    return SIDE - np.abs(points % (2 * SIDE) - SIDE)


def points_of(units: Locations) -> Array:
    """The coordinates, n by 2, of an array of them or of the centres of shapes."""
    if isinstance(units, gpd.GeoDataFrame | gpd.GeoSeries):
        if units.crs is not None and units.crs.is_geographic:
            raise InputError("The units are in degrees. Project them first, as with units.to_crs(...).")
        centres = shapely.centroid(units.geometry.to_numpy())
        units = shapely.bounds(centres)[:, :2]  # unlike get_coordinates, this keeps a row for a missing shape
    try:
        points = np.asarray(units, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not len(points):
        raise InputError("Give the units as a GeoDataFrame, or as an array with two columns, x and y.")
    known = np.isfinite(points).all(axis=1)
    if not known.all():
        raise InputError(f"{np.sum(~known):,} units have no coordinates. Remove them first.")
    return points


def geometry_only(shapes: Shapes) -> gpd.GeoDataFrame:
    """A new table with the shapes' index, geometry and CRS."""
    return gpd.GeoDataFrame(geometry=shapes.geometry.to_numpy(), index=shapes.index, crs=shapes.crs)


def located(units: int | Locations, rng: np.random.Generator) -> tuple[gpd.GeoDataFrame, Array]:
    """A table with nothing but the units' index and geometry, and their coordinates."""
    count = unit_count(units)
    if count is not None:
        units = rng.uniform(0, SIDE, (count, 2))
    points = points_of(units)
    if isinstance(units, gpd.GeoDataFrame | gpd.GeoSeries):
        return geometry_only(units), points
    index = units.index if isinstance(units, pd.DataFrame) else None
    return gpd.GeoDataFrame(geometry=shapely.points(points), index=index), points
