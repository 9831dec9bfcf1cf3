"""Finding polygons that stand in more than one row."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from spatialcausal.arrays import Array

_TOLERANCE = 1e-3  # of a polygon's width or area, which allows for rounded coordinates


def repeated_polygons(shapes: Array) -> Array:
    """For each shape, whether it is a polygon that an earlier shape already covers exactly, or all but exactly.

    The order of the vertices does not matter. Points, lines and missing shapes are never repeats.
    """
    shapes = np.asarray(shapes, dtype=object)
    repeated = np.zeros(len(shapes), dtype=bool)
    polygons = np.flatnonzero((shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes))
    # Exact copies go first, or a long panel would have very many pairs to compare.
    repeated[polygons] = _exact_copies(shapes[polygons])
    rest = polygons[~repeated[polygons]]
    repeated[rest] = _near_copies(shapes[rest])
    return repeated


def _exact_copies(polygons: Array) -> Array:
    copies = np.zeros(len(polygons), dtype=bool)
    share_bounds = pd.DataFrame(shapely.bounds(polygons)).duplicated(keep=False).to_numpy()
    copies[share_bounds] = pd.Series(shapely.to_wkb(polygons[share_bounds])).duplicated()
    return copies


def _near_copies(polygons: Array) -> Array:
    copies = np.zeros(len(polygons), dtype=bool)
    if len(polygons) < 2:
        return copies
    bounds = shapely.bounds(polygons)
    width = np.median(bounds[:, 2] - bounds[:, 0])
    earlier, later = KDTree(bounds).query_pairs(_TOLERANCE * width, p=np.inf, output_type="ndarray").T
    first = shapely.make_valid(polygons[earlier])
    second = shapely.make_valid(polygons[later])
    difference = shapely.area(shapely.symmetric_difference(first, second))
    copies[later[difference < _TOLERANCE * shapely.area(first)]] = True
    return copies
