"""Where simulated units are."""

from numbers import Integral
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.simulate.arguments import Seed, generator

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
    rng, towns = generator(seed), max(3, count // _AREAS_PER_TOWN)
    town = rng.choice(towns, count // 2, p=rng.dirichlet(np.ones(towns)))
    urban = rng.normal(rng.uniform(0, SIDE, (towns, 2))[town], SIDE / np.sqrt(towns) / 8)
    reflected = SIDE - np.abs(urban % (2 * SIDE) - SIDE)
    centres = np.vstack([reflected, rng.uniform(0, SIDE, (count - len(town), 2))])
    square = shapely.box(0, 0, SIDE, SIDE)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=square, ordered=True))
    return gpd.GeoDataFrame(geometry=shapely.clip_by_rect(cells, *square.bounds))


def points_of(units: Any) -> Array:
    """The coordinates of an array of them, or of the centres of shapes."""
    if isinstance(units, gpd.GeoDataFrame | gpd.GeoSeries):
        if units.crs is not None and units.crs.is_geographic:
            raise InputError("The units are in degrees. Project them first, as with units.to_crs(...).")
        units = shapely.bounds(shapely.centroid(units.geometry.to_numpy()))[:, :2]
    try:
        points = np.asarray(units, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not len(points):
        raise InputError("Give the units as a GeoDataFrame, or as an array with two columns, x and y.")
    if not (known := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"{np.sum(~known):,} units have no coordinates. Remove them first.")
    return points


def located(units: Any, rng: np.random.Generator) -> tuple[gpd.GeoDataFrame, Array]:
    """A table with nothing but the units' index and geometry, and their coordinates."""
    if isinstance(units, Integral | float):
        require_count("units", units, 2)  # type: ignore[arg-type]
        units = rng.uniform(0, SIDE, (int(units), 2))
    points = points_of(units)
    if isinstance(units, gpd.GeoDataFrame | gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=units.geometry.to_numpy(), index=units.index, crs=units.crs), points
    index = units.index if isinstance(units, pd.DataFrame) else None
    return gpd.GeoDataFrame(geometry=shapely.points(points), index=index), points
