"""Finding the border between two regions, or between two sets of points."""

import numpy as np
import shapely
from scipy.spatial import Voronoi

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.polyline import Polyline
from spatialcausal.inputs.shapes import parts_of

_MOST_PIECES = 50_000


def separate(a: shapely.Geometry, b: shapely.Geometry, tolerance: float, unit: str) -> tuple[shapely.Geometry, shapely.Geometry]:
    """Cut a region out of one that surrounds it. Any other overlap must be a sliver."""
    overlap = shapely.multipolygons(parts_of(a.intersection(b), 2))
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


def shared_border(a: shapely.Geometry, b: shapely.Geometry, tolerance: float) -> Polyline | None:
    """Where the outlines coincide, and the line midway between them where they run within `tolerance`."""
    a, b = sorted([a, b], key=lambda region: (region.area, region.normalize().wkb))  # the same from either side
    exact = parts_of(a.boundary.intersection(b.boundary), 1)
    near = _facing(a.boundary.difference(shapely.multilinestrings(exact)), b.boundary, tolerance)
    # Outlines that part at a sharp angle stay close for a short way, and that is not a border.
    near = near[shapely.length(near) > 3 * tolerance] if len(exact) else near
    pieces = np.concatenate([exact, near])
    if not len(exact) and shapely.length(near).sum() <= tolerance:
        return None
    return Polyline.from_pieces(pieces)


def _facing(outline: shapely.Geometry, other: shapely.Geometry, tolerance: float) -> Array:
    close = shapely.multilinestrings(parts_of(outline.intersection(other.buffer(tolerance, quad_segs=4)), 1))
    if close.is_empty:
        return np.empty(0, dtype=object)
    dense = shapely.segmentize(close, max(min(tolerance / 10, close.length / 2000), close.length / _MOST_PIECES))
    vertices, part = shapely.get_coordinates(parts_of(dense, 1), return_index=True)
    opposite_line = Polyline(other)
    opposite = opposite_line.at(opposite_line.project(vertices)[0])
    own, across = np.diff(vertices, axis=0), np.diff(opposite, axis=0)
    # A piece faces the other outline if its image there advances with it, rather than piling up or jumping.
    squared = np.sum(own**2, axis=1)
    faces = (np.diff(part) == 0) & (np.sum(own * across, axis=1) > 0.5 * squared)
    faces &= np.sum(across**2, axis=1) < (np.sqrt(squared) + tolerance) ** 2
    middle = (vertices + opposite) / 2
    pieces = shapely.linestrings(np.stack([middle[:-1][faces], middle[1:][faces]], axis=1))
    merged = parts_of(shapely.line_merge(shapely.multilinestrings(pieces)), 1)
    return shapely.simplify(merged, tolerance * 1e-6)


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


def border_between_points(points: Array, treated: Array) -> Polyline:
    """The Voronoi edges between the two sides, within the hull of all the points."""
    sites, site = np.unique(points, axis=0, return_inverse=True)
    share = np.bincount(site, treated) / np.bincount(site)
    one_sided = (share == 0) | (share == 1)  # a site with both kinds says nothing of where the line runs
    sites, share = sites[one_sided], share[one_sided]
    hull = shapely.convex_hull(shapely.multipoints(points))
    if len(set(share)) < 2 or hull.area <= 1e-9 * hull.length**2:
        raise InputError(
            "A border cannot be inferred from units that lie on one line, or whose two groups share their "
            "locations. Pass the border (--border)."
        )
    centre = sites.mean(axis=0)
    corners = 10 * hull.length * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])  # makes every real edge finite
    diagram = Voronoi(np.vstack([sites - centre, corners]))
    first, second = np.append(share, np.full(4, np.nan))[diagram.ridge_points].T
    edges = diagram.vertices[np.array(diagram.ridge_vertices)[first + second == 1]] + centre
    return Polyline.from_pieces(parts_of(shapely.multilinestrings(edges).intersection(hull), 1))
