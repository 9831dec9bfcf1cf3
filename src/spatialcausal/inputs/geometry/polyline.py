"""A border as one ordered sequence of segments, measured along its length."""

import numpy as np
import shapely

from spatialcausal.arrays import Array
from spatialcausal.inputs.geometry.shapes import parts_of


class Polyline:
    """Distance runs through the parts in order, and does not count the gaps between them."""

    def __init__(self, geometry: shapely.Geometry) -> None:
        self.geometry = geometry
        vertices, part = shapely.get_coordinates(parts_of(geometry, 1), return_index=True)
        steps = np.diff(vertices, axis=0)
        real = (np.diff(part) == 0) & steps.any(axis=1)
        self._starts, self._steps, self._part = vertices[:-1][real], steps[real], part[:-1][real]
        self._lengths = np.hypot(*self._steps.T)
        self._offsets = np.cumsum(self._lengths) - self._lengths
        self.length = float(self._lengths.sum())

    @classmethod
    def from_pieces(cls, pieces: Array) -> "Polyline":
        """Merge and order pieces of line, by rules that ignore their order, direction and orientation."""
        merged = shapely.line_merge(shapely.union_all(pieces))
        centre = shapely.get_coordinates(merged.centroid)[0]
        remaining = [_opened(shapely.get_coordinates(part), centre) for part in parts_of(merged, 1)]
        ends = np.array([part[[0, -1]] for part in remaining])
        used = np.zeros(len(remaining), dtype=bool)
        ordered: list[Array] = []
        for _ in remaining:  # from the end farthest from the centre, always on to the nearest piece
            cost = np.linalg.norm(ends - ordered[-1][-1], axis=2) if ordered else -np.linalg.norm(ends - centre, axis=2)
            piece, end = divmod(int(np.where(used[:, None], np.inf, cost).argmin()), 2)
            used[piece] = True
            ordered.append(remaining[piece][:: -1 if end else 1])
        return cls(shapely.MultiLineString(ordered))

    def _segment(self, distances: Array) -> Array:
        return np.maximum(np.searchsorted(self._offsets, distances, side="right") - 1, 0)

    def at(self, distances: Array) -> Array:
        i = self._segment(distances)
        return self._starts[i] + self._steps[i] * ((distances - self._offsets[i]) / self._lengths[i])[:, None]

    def part_at(self, distances: Array) -> Array:
        return self._part[self._segment(distances)]

    def midpoints(self, count: int) -> Array:
        """The distances to the middles of `count` equal lengths."""
        return (np.arange(count) + 0.5) * self.length / count

    @property
    def segments(self) -> Array:
        return shapely.linestrings(np.stack([self._starts, self._starts + self._steps], axis=1))

    def project(self, points: Array) -> tuple[Array, Array]:
        """For each point, how far along its nearest border point is, and how far away."""
        tree = shapely.STRtree(self.segments)
        i = tree.nearest(shapely.points(points))
        relative = points - self._starts[i]
        # Just short of a segment's end, so that the end of one part is not read as the start of the next.
        share = np.clip(np.sum(relative * self._steps[i], axis=1) / self._lengths[i] ** 2, 0, 1)
        along = self._offsets[i] + np.clip(
            share * self._lengths[i], 1e-12 * self.length, self._lengths[i] - 1e-12 * self.length
        )
        return along, np.hypot(*(relative - share[:, None] * self._steps[i]).T)


def _opened(vertices: Array, centre: Array) -> Array:
    """A closed ring, made to start at its farthest vertex from the centre. Other lines are left alone."""
    if not np.array_equal(vertices[0], vertices[-1]):
        return vertices
    ring = np.roll(vertices[:-1], -np.linalg.norm(vertices[:-1] - centre, axis=1).argmax(), axis=0)
    return np.vstack([ring, ring[:1]])
