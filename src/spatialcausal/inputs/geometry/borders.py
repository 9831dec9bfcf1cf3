"""Finding the border between two regions."""

from typing import Any

import numpy as np
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.plane import Plane
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import parts_of

_MOST_PIECES = 50_000
_TOLERANCE_METRES = 10.0
_TOLERANCE_SHARE = 0.005  # of the smaller region's width, when lengths have no unit


def border_tolerance(given: float | None, plane: Plane, smaller_area: float) -> float:
    """The widest gap or overlap that still counts as border."""
    if given is None:
        return _TOLERANCE_METRES if plane.working else _TOLERANCE_SHARE * np.sqrt(smaller_area)
    if not np.issubdtype(type(given), np.number) or not 0 < given < np.inf:
        raise InputError(f"tolerance must be a number greater than 0, in {plane.unit}; got {given!r}.")
    return given


def separate(
    a: shapely.Geometry, b: shapely.Geometry, tolerance: float, unit: str
) -> tuple[shapely.Geometry, shapely.Geometry]:
    """Cut a region out of one that surrounds it. Any other overlap must be a sliver."""
    overlap = shapely.MultiPolygon(list(parts_of(a.intersection(b), 2)))
    if _is_sliver(overlap, tolerance):
        return a, b
    a_is_inside = _is_sliver(a.difference(b), tolerance)
    b_is_inside = _is_sliver(b.difference(a), tolerance)
    if a_is_inside and not b_is_inside:
        return a, b.difference(a)
    if b_is_inside and not a_is_inside:
        return a.difference(b), b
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
    rim_of_overlap = _lines(shapely.boundary(parts_of(a.intersection(b), 2)))
    exact = _lines(coinciding.difference(rim_of_overlap))
    near = _midline(a.boundary, coinciding, b.boundary, tolerance)
    near_length = shapely.length(near).sum()
    if exact.is_empty and near_length <= tolerance:
        return None, 0.0
    if not chosen and exact.length > 9 * near_length:
        return Polyline.from_pieces(parts_of(exact, 1)), near_length
    return Polyline.from_pieces(np.append(parts_of(exact, 1), near)), 0.0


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


def _is_sliver(area: shapely.Geometry, width: float) -> bool:
    return area.buffer(-width / 2).is_empty


def _lines(shapes: Any) -> shapely.MultiLineString:
    return shapely.MultiLineString(list(parts_of(shapes, 1)))


def _midline(outline: shapely.Geometry, exact: shapely.Geometry, other: shapely.Geometry, tolerance: float) -> Array:
    """The lines midway along the stretches of `outline`, other than `exact`, that run beside `other`.

    Those stretches are cut into short pieces, and each vertex is paired with its image: the nearest point of `other`.
    """
    other = _lines(other.intersection(outline.envelope.buffer(2 * tolerance)))
    close = _lines(outline.difference(exact).intersection(other.buffer(tolerance, quad_segs=4)))
    if close.is_empty:
        return np.empty(0, dtype=object)
    hair = tolerance / 1000
    piece_length = max(min(tolerance / 10, close.length / 2000), close.length / _MOST_PIECES)
    dense = shapely.segmentize(close, piece_length)
    vertices, part = shapely.get_coordinates(parts_of(dense, 1), return_index=True)
    other_line = Polyline(other)
    along, gaps = other_line.project(vertices)
    images = other_line.at(along)

    is_piece = np.diff(part) == 0
    # Behind a sharp corner, another stretch of a vertex's own outline lies between it and its image.
    unobstructed = Polyline(outline).project(images)[1] > gaps / 4 - hair
    faces = is_piece & _advance_together(vertices, images, tolerance) & unobstructed[1:] & unobstructed[:-1]

    middle = np.where(gaps[:, None] < hair, vertices, (vertices + images) / 2)
    pieces = shapely.linestrings(np.stack([middle[:-1][faces], middle[1:][faces]], axis=1))
    merged = parts_of(shapely.line_merge(_lines(pieces)), 1)
    return shapely.simplify(merged[shapely.length(merged) > hair], hair / 1000)


def _advance_together(vertices: Array, images: Array, tolerance: float) -> Array:
    """For each step between (n, 2) vertices, whether their images follow it, rather than piling up or jumping."""
    steps = np.diff(vertices, axis=0)
    image_steps = np.diff(images, axis=0)
    squared_lengths = np.sum(steps**2, axis=1)
    keeps_up = np.sum(steps * image_steps, axis=1) > 0.5 * squared_lengths
    does_not_jump = np.sum(image_steps**2, axis=1) < (np.sqrt(squared_lengths) + tolerance) ** 2
    return keeps_up & does_not_jump
