"""Cutting the plane in two, again and again, with knots along each cut. Only geometry is used.

Given the knots of a cut, its two sides are taken as independent. Knots crowd along the cut and thin out away
from it, because a rough surface's fine detail matters only nearby, and its broad shape from afar.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled
from spatialcausal.threads import in_threads

Passed = TypeVar("Passed")

_LEAF_SIZE = 96
_KNOTS = 4  # times the cube root of a node's size, which is how the detail that data can resolve grows
_THINNING = 0.55  # how much the knots' spacing grows with distance
_CANDIDATES = 16  # for each knot, on each side
_SUBTREES = 32  # shared among the threads


@dataclass(eq=False)
class Node:
    """Variables are numbered as the points are, and the clusters' intercepts follow.

    `own` holds the variables that join a node's two children, or a leaf's sites. They depend on the rest of the
    tree only through `given`, which are at the positions `inherited` among the parent's given and own.
    """

    given: Array
    inherited: Array
    size: int
    own: Array = field(init=False)
    children: tuple["Node", ...] = ()
    cut: tuple[int, float] = (0, 0.0)  # the column of the points, and the value

    def __iter__(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child


@compiled
def _spread_knots(x: Array, y: Array, slack: Array, taken: Array, most: int) -> Array:
    """Each in turn is the candidate whose distance to the nearest knot most exceeds its `slack`."""
    nearest, chosen = np.full(len(x), 1e150), np.empty(most, dtype=np.int64)
    for count in range(-len(taken), most):
        if count < 0:
            east, north = taken[count, 0], taken[count, 1]
        else:
            best, score = 0, -np.inf
            for i in range(len(x)):
                excess = np.sqrt(nearest[i]) - slack[i] if count + len(taken) else -slack[i]
                if excess > score:
                    best, score = i, excess
            if score <= 0 and count + len(taken):
                return chosen[:count]
            chosen[count], east, north = best, x[best], y[best]
        for i in range(len(x)):
            squared = (x[i] - east) ** 2 + (y[i] - north) ** 2
            nearest[i] = squared if squared < nearest[i] else nearest[i]
    return chosen


@compiled
def _thinned(knots: Array, points: Array, thinning: float) -> Array:
    """Whether to keep each knot: all within the points' bounding box, and ever fewer outside it."""
    left, right, bottom, top = points[:, 0].min(), points[:, 0].max(), points[:, 1].min(), points[:, 1].max()
    away, keep = np.empty(len(knots)), np.zeros(len(knots), dtype=np.bool_)
    for i in range(len(knots)):
        east, north = knots[i, 0], knots[i, 1]
        away[i] = np.hypot(max(left - east, east - right, 0.0), max(bottom - north, north - top, 0.0))
    width = np.hypot(right - left, top - bottom) + 1e-300
    for i in np.argsort(away):
        spacing, crowded = thinning * away[i] * (1 + away[i] / width), False
        for j in range(len(knots)):
            crowded |= keep[j] & ((knots[i, 0] - knots[j, 0]) ** 2 + (knots[i, 1] - knots[j, 1]) ** 2 < spacing**2)
        keep[i] = not crowded
    return keep


class Dissection:
    """Each row of `points` is x, y and the label of a surface. The first `len(cluster)` are sites, which have data.

    A site in no cluster has −1. The cost of using the tree grows about as the square of `resolution`.
    """

    def __init__(self, points: Array, cluster: Array, resolution: float) -> None:
        self._site_count, self._resolution, self._clustered = len(cluster), resolution, cluster.max() >= 0
        self._cluster = np.append(cluster, np.full(len(points) - len(cluster), -1))
        # Cuts follow the sites' principal axes, so that they turn with the map.
        self._centre = points[: len(cluster), :2].mean(axis=0)
        centred = points[: len(cluster), :2] - self._centre
        axes = np.linalg.eigh(centred.T @ centred)[1]
        self._axes = axes * np.where(np.sum((centred @ axes) ** 3, axis=0) < 0, -1, 1)
        self._points = self._turned(points)
        nothing = np.empty(0, dtype=np.int64)
        self.root = self._grow(np.arange(len(points)), nothing, nothing)

    def _turned(self, points: Array) -> Array:
        return np.column_stack([(points[:, :2] - self._centre) @ self._axes, points[:, 2]])

    def _grow(self, members: Array, given: Array, inherited: Array) -> Node:
        node, points = Node(given, inherited, len(members)), self._points[members]
        spans, leaves = np.ptp(points.T.copy(), axis=1), -(-len(members) // int(_LEAF_SIZE * self._resolution))
        if not spans[2] and (leaves == 1 or not spans.any()):
            node.own = members[members < self._site_count]
            return node
        column = 2 if spans[2] else int(spans[1] > spans[0])
        values = points[order := np.argsort(points[:, column]), column]
        steps = 1 + np.flatnonzero(np.diff(values))
        first = steps[np.abs(steps - len(members) * (0.5 if spans[2] else leaves // 2 / leaves)).argmin()]
        # Off centre, or rounding would decide which of the two nearest points is the first knot.
        node.cut, members = (column, 0.45 * values[first - 1] + 0.55 * values[first]), members[order]
        sides = members[:first], members[first:]
        node.own = np.empty(0, dtype=np.int64) if spans[2] else self._knots(node, members, first)
        if self._clustered:
            shared = np.setdiff1d(np.intersect1d(self._intercepts(sides[0]), self._intercepts(sides[1])), given)
            node.own = np.append(node.own, shared)
        known = np.append(given, node.own)
        kept = [self._needed(known, side) for side in sides]
        node.children = tuple(self._grow(side, known[keep], keep) for side, keep in zip(sides, kept, strict=True))
        return node

    def _intercepts(self, members: Array) -> Array:
        return len(self._points) + np.setdiff1d(self._cluster[members], [-1])

    def _knots(self, node: Node, members: Array, first: int) -> Array:
        count = int(_KNOTS * self._resolution * len(members) ** (1 / 3))
        if len(members) > 2 * _CANDIDATES * count:  # all that are near the cut, and ever fewer of the rest
            near = _CANDIDATES * count // 2
            ranks = np.append(np.arange(near), np.geomspace(near, len(members), near).astype(int))
            members = members[np.unique(np.clip([first + ranks, first - 1 - ranks], 0, len(members) - 1))]
        (column, value), coordinates = node.cut, self._points[members].T.copy()
        slack = _THINNING / self._resolution**0.5 * np.abs(coordinates[column] - value)
        taken = self._points[node.given[node.given < len(self._points)]]
        return members[_spread_knots(coordinates[0], coordinates[1], slack, taken, count)]

    def _needed(self, known: Array, members: Array) -> Array:
        """The positions in `known` of the variables on which these members depend."""
        is_knot = known < len(self._points)
        keep = np.isin(known, self._intercepts(members)) if self._clustered else is_knot.copy()
        keep[is_knot] = _thinned(self._points[known[is_knot]], self._points[members], _THINNING / self._resolution**0.5)
        return np.flatnonzero(keep)

    def locate(self, points: Array) -> dict[Node, Array]:
        """For each node that holds any of these points, their rows."""
        turned, found, waiting = self._turned(points), {}, [(self.root, np.arange(len(points)))]
        while waiting:
            node, rows = waiting.pop()
            if len(rows):
                found[node], below = rows, turned[rows, node.cut[0]] < node.cut[1]
                waiting += zip(node.children, (rows[below], rows[~below]), strict=False)
        return found

    def _tiers(self) -> list[list[Node]]:
        """The top of the tree, by depth. Below a small node, one thread does all the work."""
        tiers = [[self.root]]
        while below := [child for node in tiers[-1] if self._is_large(node) for child in node.children]:
            tiers.append(below)
        return tiers

    def _is_large(self, node: Node) -> bool:
        return node.size * _SUBTREES > self.root.size

    def upward(self, visit: Callable[[Node, list[Passed]], Passed]) -> Passed:
        """Visit each node with what its children's visits returned."""
        done: dict[Node, Passed] = {}

        def climb(node: Node) -> Passed:
            return visit(node, [done.pop(child) if child in done else climb(child) for child in node.children])

        for tier in reversed(self._tiers()):
            done.update(zip(tier, in_threads(climb, tier), strict=True))
        return done[self.root]

    def downward(self, visit: Callable[[Node, Passed], Passed], start: Passed) -> None:
        """Visit each node with what its parent's visit returned."""
        passed = {self.root: start}

        def descend(node: Node) -> None:
            result = visit(node, passed.pop(node))
            for child in node.children:
                passed[child] = result
                if not self._is_large(node):
                    descend(child)

        for tier in self._tiers():
            in_threads(descend, tier)
