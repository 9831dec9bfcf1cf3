"""Whether a line divides the treated units from the others."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from spatialcausal.arrays import Array
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import distinct_points, hull_of, parts_of

# Lengths, as shares of the diagonal of the units' bounding box.
_ON_THE_LINE = 1e-6
_ROUNDING = 2e-3
_WIDEST_GAP = 1e-2

_SAMPLE = 5_000
_NEIGHBOURS = 12
_ENOUGH = 5  # units surely on the wrong side, beyond which the doubtful ones are counted too


def wrong_side(line: Polyline, points: Array, treated: Array) -> Array:
    """Which units lie on the other side of the line from the one that their treatment implies.

    A line that runs right across the units, or closes on itself, gives each a side. One that stops among them gives
    a side only to those alongside it. Units on the line are never counted, nor are a few within rounding of it.

    Args:
        line: The border, in any number of parts and directions.
        points: Shape (n, 2), on the line's plane.
        treated: Shape (n,), true or false.
    """
    treated = np.asarray(treated, dtype=bool)
    size = float(np.linalg.norm(np.ptp(points, axis=0)))
    if size == 0:
        return np.zeros(len(points), dtype=bool)
    frame = hull_of(points).buffer(10 * _ON_THE_LINE * size, join_style="mitre")
    bridges, loose_ends = _bridges(line, frame, _WIDEST_GAP * size)
    if len(loose_ends):
        wrong = _wrong_alongside(line, points, treated, loose_ends)
    else:
        wrong = _wrong_in_faces(line, bridges, frame, points, treated)
    return _beyond_rounding(wrong, line, points, size)


def share_divided(line: Polyline, points: Array, treated: Array) -> float:
    """Of the closest fifth of the pairs of a treated unit and its nearest control, the share that the line parts."""
    ones = _thinned(points[treated])
    others = _thinned(points[~treated])
    distances, nearest = KDTree(others).query(ones)
    close = distances <= np.quantile(distances, 0.2)
    links = shapely.linestrings(np.stack([ones[close], others[nearest[close]]], axis=1))
    crossed = shapely.STRtree(line.segments).query(links, "intersects")[0]
    return len(np.unique(crossed)) / len(links)


def _thinned(rows: Array) -> Array:
    return rows[:: 1 + len(rows) // _SAMPLE]


def _bridges(line: Polyline, frame: shapely.Geometry, widest: float) -> tuple[Array, Array]:
    """Short lines that join the line's ends to each other or to the frame, and the ends (k, 2) that remain loose.

    An end is a point inside the frame at which an odd number of parts stop.
    """
    parts = parts_of(line.geometry, 1)
    tips = shapely.get_coordinates([shapely.get_point(parts, 0), shapely.get_point(parts, -1)])
    nodes, node = distinct_points(tips)
    ends = nodes[(np.bincount(node) % 2 == 1) & shapely.contains_xy(frame, nodes)]
    loose = np.ones(len(ends), dtype=bool)
    bridges = []

    pairs = KDTree(ends).query_pairs(widest, output_type="ndarray")
    gaps = np.linalg.norm(ends[pairs[:, 0]] - ends[pairs[:, 1]], axis=1)
    for pair in pairs[np.argsort(gaps)]:
        if loose[pair].all():
            bridges.append(shapely.LineString(ends[pair]))
            loose[pair] = False

    for index in np.flatnonzero(loose):
        end, rim = shapely.get_coordinates(shapely.shortest_line(shapely.Point(ends[index]), frame.boundary))
        if np.linalg.norm(rim - end) <= widest:
            bridges.append(shapely.LineString([end, end + 2 * (rim - end)]))
            loose[index] = False
    return np.array(bridges, dtype=object), ends[loose]


def _wrong_in_faces(line: Polyline, bridges: Array, frame: shapely.Geometry, points: Array, treated: Array) -> Array:
    """The line cuts the frame into faces, and the side changes each time that it is crossed."""
    cuts = np.concatenate([line.segments, bridges])
    network = shapely.union_all([line.geometry, *bridges, frame.boundary])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(network)))
    inner_points = shapely.point_on_surface(faces)
    in_frame = shapely.contains(frame, inner_points)
    faces = faces[in_frame]
    inner = shapely.get_coordinates(inner_points[in_frame])

    # The paths start from an irregular point, so that none passes exactly through a vertex.
    largest = shapely.area(faces).argmax()
    room = faces[largest].boundary.distance(shapely.Point(inner[largest]))
    start = inner[largest] + room * np.array([0.31831, 0.36788])
    paths = shapely.linestrings(np.stack([np.broadcast_to(start, inner.shape), inner], axis=1))
    crossings = np.bincount(shapely.STRtree(cuts).query(paths, "intersects")[0], minlength=len(faces))

    far_side = shapely.multipolygons(faces[crossings % 2 == 1])
    on_far_side = shapely.contains_xy(far_side, points) if np.any(crossings % 2) else np.zeros(len(points), dtype=bool)
    wrong = on_far_side != treated
    if wrong.mean() > 0.5:  # the treated side is the near one
        wrong = ~wrong
    for bridge in bridges:  # the border itself may take another way across the gap
        middle = shapely.get_coordinates(bridge.centroid)
        wrong[wrong] = np.linalg.norm(points[wrong] - middle, axis=1) > 2 * bridge.length
    return wrong


def _wrong_alongside(line: Polyline, points: Array, treated: Array, loose_ends: Array) -> Array:
    """Each unit takes its side from the nearest point of the line.

    The border may go on from a loose end in any direction, and so pass between a unit and the line. A unit is
    therefore not counted if it is one of a group of its kind, with rightly placed units between it and the line.
    """
    along, distance = line.project(points)
    feet = line.at(along)
    part = line.part_at(along)
    on_left = _on_left(line, points, along, part)
    to_end = KDTree(loose_ends)
    alongside = to_end.query(feet)[0] > 1e-9 * line.length
    from_end = to_end.query(points)[0]

    wrong = np.zeros(len(points), dtype=bool)
    for rows in _groups(part, np.flatnonzero(alongside)):
        left_is_treated = _left_is_treated(on_left[rows], treated[rows], distance[rows])
        wrong[rows] = (on_left[rows] == left_is_treated) != treated[rows]
    if not wrong.any():
        return wrong

    suspects = np.flatnonzero(wrong)
    units = KDTree(points, balanced_tree=False)
    spans, neighbours = units.query(points[suspects], k=min(_NEIGHBOURS + 1, len(points)))
    alone = np.sum(treated[neighbours] == treated[suspects, None], axis=1) == 1
    screened = np.zeros(len(suspects), dtype=bool)
    for share in (0.2, 0.4, 0.6, 0.8):
        between = units.query(points[suspects] + share * (feet[suspects] - points[suspects]))[1]
        screened |= (treated[between] != treated[suspects]) & (on_left[between] == on_left[suspects])
    counted = alone | ~screened
    # These are much nearer to the line than to its ends, where the unseen border starts.
    sure = counted & (from_end[suspects] > 3 * distance[suspects]) & (from_end[suspects] > spans[:, -1])
    beside = alongside & (from_end > 1.5 * distance)
    is_widespread = np.sum(counted & beside[suspects]) >= max(_ENOUGH, beside.sum() / 5)
    wrong[suspects] = counted if is_widespread or sure.sum() >= _ENOUGH else sure
    return wrong


def _on_left(line: Polyline, points: Array, along: Array, part: Array) -> Array:
    """Whether each point is left of a short chord around its nearest point, which also settles a corner."""
    parts = parts_of(line.geometry, 1)
    lengths = shapely.length(parts)
    start = (np.cumsum(lengths) - lengths)[part]
    length = lengths[part]
    closed = shapely.is_closed(parts)[part]
    step = 1e-7 * line.length

    def shifted(by: float) -> Array:
        within = along - start + by
        within = np.where(closed, within % length, within)
        return line.at(start + np.clip(within, step / 1000, length - step / 1000))

    chord = shifted(step) - shifted(-step)
    away = points - line.at(along)
    return chord[:, 0] * away[:, 1] > chord[:, 1] * away[:, 0]


def _groups(part: Array, rows: Array) -> list[Array]:
    rows = rows[np.argsort(part[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(part[rows])) + 1)


def _left_is_treated(on_left: Array, treated: Array, distance: Array) -> bool:
    """Whether the left has the greater share of treated units. The k-th nearest to the line weighs 1 / (k + 2)."""
    shares = []
    for side in (on_left, ~on_left):
        outwards = treated[side][np.argsort(distance[side])]
        weights = 1 / (np.arange(len(outwards)) + 3)
        shares.append(np.average(outwards, weights=weights) if len(outwards) else 0.5)
    return bool(shares[0] > shares[1])


def _beyond_rounding(wrong: Array, line: Polyline, points: Array, size: float) -> Array:
    rows = np.flatnonzero(wrong)
    if not len(rows):
        return wrong
    distance = line.project(points[rows])[1]
    on_line = distance <= _ON_THE_LINE * size
    far = distance > _ROUNDING * size
    near = ~on_line & ~far
    is_rounding = far.sum() <= near.sum() and near.sum() <= max(3, len(points) / 100)
    wrong[rows] = far if is_rounding else ~on_line
    return wrong
