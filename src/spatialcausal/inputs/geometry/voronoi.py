"""Inferring a border from the points on its two sides."""

import numpy as np
import shapely
from scipy.spatial import KDTree, Voronoi

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import distinct_points, hull_of, parts_of

_FIRST_SITES = 5_000
_MOST_EDGES = 100_000


def border_between_points(points: Array, treated: Array) -> Polyline:
    """The Voronoi edges between the two sides, within the hull of all the (n, 2) points.

    Few sites shape the border, so it starts from a sample and adds the sites that prove its border wrong.
    """
    sites, site = distinct_points(points)
    share_treated = np.bincount(site, treated) / np.bincount(site)
    one_sided = (share_treated == 0) | (share_treated == 1)  # a site with both kinds says nothing of the line
    sites = sites[one_sided]
    side = share_treated[one_sided]
    hull = hull_of(points)
    if len(np.unique(side)) < 2 or hull.area <= 1e-9 * hull.length**2:
        raise InputError(
            "A border cannot be inferred from units that lie on one line, or whose two groups share their "
            "locations. Pass the border (--border)."
        )
    chosen = np.zeros(len(sites), dtype=bool)
    chosen[:: 1 + len(sites) // _FIRST_SITES] = True
    chosen[[side.argmin(), side.argmax()]] = True
    everyone = KDTree(sites, balanced_tree=False)
    while True:
        edges = _dividing_edges(sites[chosen], side[chosen], hull)
        sample = KDTree(sites[chosen])
        corners = shapely.get_coordinates(edges)
        distances, nearest = everyone.query(corners, k=8)
        to_sample = sample.query(corners)[0]
        missed = nearest[distances < to_sample[:, None]]
        if chosen[missed].all():  # every edge is true, but a pocket of one side may have none yet
            side_by_sample = side[chosen][sample.query(sites)[1]]
            missed = np.flatnonzero(side_by_sample != side)
        if chosen[missed].all():
            return Polyline.from_pieces(edges)
        chosen[missed] = True


def _dividing_edges(sites: Array, side: Array, hull: shapely.Geometry) -> Array:
    centre = sites.mean(axis=0)
    far_corners = 10 * hull.length * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])  # makes every real edge finite
    diagram = Voronoi(np.vstack([sites - centre, far_corners]))
    first, second = np.append(side, np.full(4, np.nan))[diagram.ridge_points].T
    divides = np.abs(first - second) == 1
    edges = diagram.vertices[np.array(diagram.ridge_vertices)[divides]] + centre
    if len(edges) > _MOST_EDGES:
        raise InputError(
            f"Treated and control units are so mixed that a line between them has over {_MOST_EDGES:,} bends. "
            "Pass the border (--border) or, if no border decides the treatment, use regression."
        )
    return parts_of(shapely.multilinestrings(edges).intersection(hull), 1)
