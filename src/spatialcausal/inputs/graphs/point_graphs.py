"""Neighbour graphs for points."""

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.shapes import distinct_points
from spatialcausal.inputs.graphs.neighbors import Neighbors, from_edges
from spatialcausal.memory import require_memory

_MOST_EDGES = 5_000_000
_BYTES_PER_SITE = 2000  # for the triangulation, beside the data


def point_graph(points: Array, nearest: int | None) -> Neighbors:
    """Delaunay neighbours, or the `nearest` locations made mutual. Units at one location share its neighbours."""
    sites, site = distinct_points(points)
    if len(sites) <= (nearest or 1):
        raise InputError(f"There are only {len(sites)} distinct locations, too few for this neighbour graph.")
    require_memory(_BYTES_PER_SITE * len(sites), f"A neighbour graph of {len(sites):,} locations", "Use fewer units.")
    tree = KDTree(sites)
    if nearest is None:
        edges = shapely.delaunay_triangles(shapely.linestrings(sites), only_edges=True)
        first, second = tree.query(shapely.get_coordinates(edges))[1].reshape(-1, 2).T
    else:  # everything as near as the last of them, so that ties do not depend on the order of the rows
        found = tree.query_ball_point(sites, tree.query(sites, nearest + 1)[0][:, -1] * (1 + 1e-9))
        first, second = np.repeat(np.arange(len(sites)), [len(each) for each in found]), np.concatenate(found)
    linked = from_edges(first, second, len(sites)) + sparse.eye_array(len(sites))
    counts = np.bincount(site)
    if counts @ linked @ counts > 2 * max(_MOST_EDGES, 20 * len(points)):
        raise InputError("Too many units share a location for a neighbour graph. Use gp or random_effects.")
    first, second = linked[site][:, site].nonzero()
    how = f"each location's {nearest} nearest" if nearest else "a Delaunay triangulation"
    return Neighbors(from_edges(first, second, len(points)), (f"Neighbours come from {how}.",))
