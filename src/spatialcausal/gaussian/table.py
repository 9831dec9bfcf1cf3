"""A smooth vector-valued function on a grid that can grow, read by local polynomial interpolation."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import product

import numpy as np

from spatialcausal.arrays import Array

STENCIL = 8


class _Axis:
    """Lagrange weights on the nearest `stencil` nodes, and their derivatives."""

    def __init__(self, nodes: Sequence[float], stencil: int) -> None:
        self.nodes, self.size = nodes, min(stencil, len(nodes))
        self._powers = np.arange(self.size)
        self._pieces = []
        for i in range(max(len(nodes) - 1, 1)):
            start = min(max(i + 1 - self.size // 2, 0), len(nodes) - self.size)
            offsets = np.array(nodes[start : start + self.size]) - nodes[i]
            span = np.ptp(offsets) or 1.0
            values = np.linalg.inv(np.vander(offsets / span, increasing=True))
            slopes = np.roll(values * self._powers[:, None] / span, -1, axis=0)
            self._pieces.append((start, span, np.stack([values, slopes])))

    def weights(self, x: float) -> tuple[slice, Array]:
        """Beyond the last node the function is held level, so an edge is never a wall."""
        inside = min(max(x, self.nodes[0]), self.nodes[-1])
        i = min(bisect_right(self.nodes, inside), len(self._pieces)) - 1
        start, span, polynomials = self._pieces[i]
        weights = ((inside - self.nodes[i]) / span) ** self._powers @ polynomials
        if inside != x:
            weights[1] = 0
        return slice(start, start + self.size), weights


class Table:
    """`sweep(leading, last)` gives one row of values for each node in `last`, the final axis."""

    def __init__(self, sweep: Callable[[Array, Array], Array], nodes: Sequence[Iterable[float]]) -> None:
        self._sweep = sweep
        self.nodes: list[list[float]] = [[] for _ in nodes]
        self._values = np.empty(0)
        self.add(nodes)

    def add(self, nodes: Sequence[Iterable[float]], tick: Callable[[], None] = lambda: None) -> None:
        """Add nodes to each axis, computing only the entries that are new."""
        merged = [sorted({*old, *map(float, new)}) for old, new in zip(self.nodes, nodes, strict=True)]
        last = np.array(merged[-1])
        known = np.isin(last, self.nodes[-1])
        lines = []
        for leading in product(*merged[:-1]):
            if not known.any() or any(x not in old for x, old in zip(leading, self.nodes, strict=False)):
                lines.append(self._sweep(np.array(leading), last))
                tick()
                continue
            line = np.empty((len(last), self._values.shape[-1]))
            line[known] = self._values[tuple(map(list.index, self.nodes, leading))]
            if not known.all():
                line[~known] = self._sweep(np.array(leading), last[~known])
                tick()
            lines.append(line)
        self.nodes = merged
        self._values = np.reshape(lines, (*map(len, merged), -1))
        self._axes = [_Axis(axis, STENCIL) for axis in merged]
        self._rough_axes = [_Axis(axis, max(min(STENCIL, len(axis)) - 2, 1)) for axis in merged]
        # Of all products of (value, derivative) weights, keep the value and each first derivative.
        self._wanted = [0, *(2**axis for axis in range(len(merged) - 1, -1, -1))]

    def __call__(self, point: Array, rough_axis: int | None = None) -> Array:
        """The value in row 0 and the derivative along each axis below it.

        `rough_axis` is read with a lower degree, and the difference that makes estimates the error.
        """
        windows = []
        weights = np.ones((1, 1))
        for i, x in enumerate(point.tolist()):
            window, along = (self._rough_axes if i == rough_axis else self._axes)[i].weights(x)
            windows.append(window)
            weights = (weights[:, None, :, None] * along[None, :, None, :]).reshape(2 * len(weights), -1)
        return weights[self._wanted] @ self._values[tuple(windows)].reshape(weights.shape[1], -1)
