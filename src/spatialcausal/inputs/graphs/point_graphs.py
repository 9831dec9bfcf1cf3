"""Neighbour graphs for points."""

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.shapes import distinct_points
from spatialcausal.inputs.graphs.adjacency import Neighbors, from_edges
from spatialcausal.memory import require_memory

_MOST_EDGES = 5_000_000
_MOST_EDGES_PER_UNIT = 20  # the limit instead, where it is the larger
_BYTES_PER_SITE = 2000  # for the triangulation, beside the data


def point_graph(points: Array, nearest: int | None) -> Neighbors:
    """Delaunay neighbours, or the `nearest` locations made mutual. Units at one location share its neighbours."""
    sites, site_of_unit = distinct_points(points)
    if len(sites) <= (nearest or 1):
        raise InputError(f"There are only {len(sites)} distinct locations, too few for this neighbour graph.")
    require_memory(_BYTES_PER_SITE * len(sites), f"A neighbour graph of {len(sites):,} locations", "Use fewer units.")
    if nearest is None:
        first, second = _delaunay_edges(sites)
        source = "a Delaunay triangulation"
    else:
        first, second = _nearest_edges(sites, nearest)
        source = f"each location's {nearest} nearest"

    # The diagonal links the units that share a site.
    linked_sites = from_edges(first, second, len(sites)) + sparse.eye_array(len(sites))
    units_at_site = np.bincount(site_of_unit)
    edges = units_at_site @ linked_sites @ units_at_site / 2
    if edges > max(_MOST_EDGES, _MOST_EDGES_PER_UNIT * len(points)):
        raise InputError("Too many units share a location for a neighbour graph. Use gp or random_effects.")
    first, second = linked_sites[site_of_unit][:, site_of_unit].nonzero()
    return Neighbors(from_edges(first, second, len(points)), (f"Neighbours come from {source}.",))


def _delaunay_edges(sites: Array) -> tuple[Array, Array]:
    """The positions in `sites`, of shape (n, 2), of the two ends of each edge of their triangulation."""
    edges = shapely.delaunay_triangles(shapely.linestrings(sites), only_edges=True)
    _, ends = KDTree(sites).query(shapely.get_coordinates(edges))
    return ends[0::2], ends[1::2]


def _nearest_edges(sites: Array, nearest: int) -> tuple[Array, Array]:
    """Edges from each site to all that are as close as its `nearest`-th, so that ties do not depend on row order."""
    tree = KDTree(sites)
    distances, _ = tree.query(sites, nearest + 1)  # the closest is the site itself
    radius = distances[:, -1] * (1 + 1e-9)
    found = tree.query_ball_point(sites, radius)
    first = np.repeat(np.arange(len(sites)), [len(each) for each in found])
    return first, np.concatenate(found)
