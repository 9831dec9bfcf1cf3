"""Finding the border between two regions, or between two sets of points."""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree, Voronoi

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import distinct_points, hull_of, parts_of

_MOST_PIECES = 50_000
_FIRST_SITES = 5_000
_MOST_EDGES = 100_000


def separate(
    a: shapely.Geometry, b: shapely.Geometry, tolerance: float, unit: str
) -> tuple[shapely.Geometry, shapely.Geometry]:
    """Cut a region out of one that surrounds it. Any other overlap must be a sliver."""
    overlap = shapely.MultiPolygon(list(parts_of(a.intersection(b), 2)))
    if overlap.buffer(-tolerance / 2).is_empty:
        return a, b
    a_inside, b_inside = (x.difference(y).buffer(-tolerance / 2).is_empty for x, y in ((a, b), (b, a)))
    if a_inside != b_inside:
        return (a, b.difference(a)) if a_inside else (a.difference(b), b)
    width = 2 * shapely.maximum_inscribed_circle(overlap).length
    raise InputError(
        f"The two regions overlap in a strip up to {width:,.4g} {unit} wide, more than the tolerance of "
        f"{tolerance:,.4g}. Correct the polygons, or raise tolerance (--tolerance) above that width."
    )


def shared_border(
    a: shapely.Geometry, b: shapely.Geometry, tolerance: float, *, chosen: bool
) -> tuple[Polyline | None, float]:
    """Where the outlines coincide, and the line midway between them where they run within `tolerance`.

    If nine tenths of that coincide exactly, the polygons were drawn to match, and the rest may be a creek
    or a third region's wedge. It is then left out, and its length returned, unless the tolerance was `chosen`.
    """
    a, b = sorted([a, b], key=lambda region: (region.area, region.normalize().wkb))  # the same from either side
    coinciding = _lines(a.boundary.intersection(b.boundary))
    # Along the rim of an overlap both regions lie on the same side, so that is no border.
    exact = _lines(coinciding.difference(_lines(shapely.boundary(parts_of(a.intersection(b), 2)))))
    near = _facing(a.boundary, coinciding, b.boundary, tolerance)
    near_length = shapely.length(near).sum()
    if exact.is_empty and near_length <= tolerance:
        return None, 0.0
    if not chosen and exact.length > 9 * near_length:
        return Polyline.from_pieces(parts_of(exact, 1)), near_length
    return Polyline.from_pieces(np.append(parts_of(exact, 1), near)), 0.0


def _lines(shapes: Any) -> shapely.MultiLineString:
    return shapely.MultiLineString(list(parts_of(shapes, 1)))


def _facing(outline: shapely.Geometry, exact: shapely.Geometry, other: shapely.Geometry, tolerance: float) -> Array:
    """The midline along the stretches of `outline`, other than `exact`, that run beside `other`."""
    other = _lines(other.intersection(outline.envelope.buffer(2 * tolerance)))
    close = _lines(outline.difference(exact).intersection(other.buffer(tolerance, quad_segs=4)))
    if close.is_empty:
        return np.empty(0, dtype=object)
    dense = shapely.segmentize(close, max(min(tolerance / 10, close.length / 2000), close.length / _MOST_PIECES))
    vertices, part = shapely.get_coordinates(parts_of(dense, 1), return_index=True)
    opposite_line = Polyline(other)
    along, gaps = opposite_line.project(vertices)
    opposite, hair = opposite_line.at(along), tolerance / 1000
    own, across = np.diff(vertices, axis=0), np.diff(opposite, axis=0)
    # A piece faces the other outline if its image there advances with it, rather than piling up or jumping,
    squared = np.sum(own**2, axis=1)
    faces = (np.diff(part) == 0) & (np.sum(own * across, axis=1) > 0.5 * squared)
    faces &= np.sum(across**2, axis=1) < (np.sqrt(squared) + tolerance) ** 2
    # and if no other stretch of its own outline lies in between, as one does behind a sharp corner.
    unobstructed = Polyline(outline).project(opposite)[1] > gaps / 4 - hair
    faces &= unobstructed[1:] & unobstructed[:-1]
    middle = np.where(gaps[:, None] < hair, vertices, (vertices + opposite) / 2)
    pieces = shapely.linestrings(np.stack([middle[:-1][faces], middle[1:][faces]], axis=1))
    merged = parts_of(shapely.line_merge(_lines(pieces)), 1)
    return shapely.simplify(merged[shapely.length(merged) > hair], hair / 1000)


def no_border(a: shapely.Geometry, b: shapely.Geometry, tolerance: float, unit: str) -> InputError:
    gap = a.distance(b)
    if gap <= tolerance:
        return InputError(
            f"The two regions meet only at a point (the gap there is {gap:,.4g} {unit}), so they share no border. "
            f"If their edges run side by side, raise tolerance (--tolerance) from {tolerance:,.4g} to bridge them."
        )
    return InputError(
        f"The two regions are {gap:,.4g} {unit} apart at their closest, so they share no border. To bridge "
        "the gap, as across a river, set tolerance (--tolerance) above its full width."
    )


def share_divided(line: Polyline, points: Array, treated: Array) -> float:
    """Of the closest pairs of a treated and a control unit, the share that have the line between them."""
    ones, others = (side[:: 1 + len(side) // _FIRST_SITES] for side in (points[treated], points[~treated]))
    distances, nearest = KDTree(others).query(ones)
    close = distances <= np.quantile(distances, 0.2)
    links = shapely.linestrings(np.stack([ones[close], others[nearest[close]]], axis=1))
    return len(np.unique(shapely.STRtree(line.segments).query(links, "intersects")[0])) / len(links)


def border_between_points(points: Array, treated: Array) -> Polyline:
    """The Voronoi edges between the two sides, within the hull of all the points."""
    sites, site = distinct_points(points)
    share = np.bincount(site, treated) / np.bincount(site)
    one_sided = (share == 0) | (share == 1)  # a site with both kinds says nothing of where the line runs
    sites, share = sites[one_sided], share[one_sided]
    hull = hull_of(points)
    if len(np.unique(share)) < 2 or hull.area <= 1e-9 * hull.length**2:
        raise InputError(
            "A border cannot be inferred from units that lie on one line, or whose two groups share their "
            "locations. Pass the border (--border)."
        )
    # Few sites shape the border, so start from a sample and add those that prove its border wrong.
    chosen, everyone = np.zeros(len(sites), dtype=bool), KDTree(sites, balanced_tree=False)
    chosen[:: 1 + len(sites) // _FIRST_SITES] = chosen[[share.argmin(), share.argmax()]] = True
    while True:
        edges, sample = _dividing_edges(sites[chosen], share[chosen], hull), KDTree(sites[chosen])
        ends = shapely.get_coordinates(edges)
        distances, nearest = everyone.query(ends, k=8)
        missed = nearest[distances < sample.query(ends)[0][:, None]]
        if chosen[missed].all():  # every edge is true, but a pocket of one side may have none yet
            missed = np.flatnonzero(share[chosen][sample.query(sites)[1]] != share)
        if chosen[missed].all():
            return Polyline.from_pieces(edges)
        chosen[missed] = True


def _dividing_edges(sites: Array, side: Array, hull: shapely.Geometry) -> Array:
    centre = sites.mean(axis=0)
    corners = 10 * hull.length * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])  # makes every real edge finite
    diagram = Voronoi(np.vstack([sites - centre, corners]))
    first, second = np.append(side, np.full(4, np.nan))[diagram.ridge_points].T
    edges = diagram.vertices[np.array(diagram.ridge_vertices)[first + second == 1]] + centre
    if len(edges) > _MOST_EDGES:
        raise InputError(
            f"Treated and control units are so mixed that a line between them has over {_MOST_EDGES:,} bends. "
            "Pass the border (--border) or, if no border decides the treatment, use regression."
        )
    return parts_of(shapely.multilinestrings(edges).intersection(hull), 1)
