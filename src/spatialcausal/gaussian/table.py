"""A smooth vector-valued function on a grid that can grow, read by local polynomial interpolation."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import product

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled
from spatialcausal.threads import in_threads

STENCIL = 8


@compiled
def _lagrange(nodes: Array, x: float, size: int, warp: float, weights: Array) -> int:
    """Fill in the weights of the nearest `size` nodes, and below them their derivatives. Returns the first node.

    The polynomial is in x or, with a `warp`, in exp(−warp·x). Beyond the last node the function is held level,
    so an edge is never a wall.
    """
    inside, start = min(max(x, nodes[0]), nodes[-1]), 0
    while start + size < len(nodes) and nodes[start + size // 2] <= inside:
        start += 1
    offsets = weights[2]
    for i in range(size):
        offset = nodes[start + i] - inside
        offsets[i] = -math.expm1(-warp * offset) / warp if warp else offset
    for i in range(size):
        value, slope = 1.0, 0.0
        for j in range(size):
            if j != i:
                reach, gap = -offsets[j], offsets[i] - offsets[j]
                value, slope = value * reach / gap, (slope * reach + value) / gap
        weights[0, i], weights[1, i] = value, slope * (inside == x)
    return start


@compiled
def _interpolate(values: Array, nodes: Array, counts: Array, sizes: Array, warp: float, point: Array) -> Array:
    """`values` has a row for each grid point, and `nodes` holds the axes one after another."""
    axes, first, corner, cells = len(counts), 0, 0, 1
    weights, factors = np.empty((axes, 3, STENCIL)), np.empty(1 + axes)
    for axis in range(axes):
        own = nodes[first : first + counts[axis]]
        start = _lagrange(own, point[axis], sizes[axis], warp * (axis == 0), weights[axis])
        first, corner, cells = first + counts[axis], corner * counts[axis] + start, cells * sizes[axis]
    result = np.zeros((1 + axes, values.shape[1]))
    for cell in range(cells):
        row, stride, rest = corner, 1, cell
        for k in range(1 + axes):
            factors[k] = 1
        for axis in range(axes - 1, -1, -1):
            rest, offset = divmod(rest, sizes[axis])
            row, stride = row + offset * stride, stride * counts[axis]
            for k in range(1 + axes):
                factors[k] *= weights[axis, int(k == 1 + axis), offset]
        source = values[row]
        for k in range(1 + axes):
            total, factor = result[k], factors[k]
            for j in range(len(source)):
                total[j] += factor * source[j]
    return result


class Table:
    """`sweep(leading, last)` gives one row of values for each node in `last`, the final axis.

    `for_each(function, tasks)` runs the sweeps. `warp` applies to the first axis, and may be changed at any time.
    """

    def __init__(
        self,
        sweep: Callable[[Array, Array], Array],
        nodes: Sequence[Iterable[float]],
        for_each: Callable[..., list[Array]] = in_threads,
    ) -> None:
        self._sweep, self._for_each = sweep, for_each
        self.nodes: list[list[float]] = [[] for _ in nodes]
        self._values, self.warp = np.empty(0), 0.0
        self.add(nodes)

    def add(self, nodes: Sequence[Iterable[float]]) -> None:
        """Add nodes to each axis, computing only the entries that are new."""
        merged = [sorted({*old, *map(float, new)}) for old, new in zip(self.nodes, nodes, strict=True)]
        last = np.array(merged[-1])
        known = np.isin(last, self.nodes[-1])

        def line_at(leading: tuple[float, ...]) -> Array:
            if not known.any() or any(x not in old for x, old in zip(leading, self.nodes, strict=False)):
                return self._sweep(np.array(leading), last)
            line = np.empty((len(last), self._values.shape[-1]))
            line[known] = self._values.reshape(*self._counts, -1)[tuple(map(list.index, self.nodes, leading))]
            if not known.all():
                line[~known] = self._sweep(np.array(leading), last[~known])
            return line

        self._values = np.concatenate(self._for_each(line_at, list(product(*merged[:-1]))))
        self.nodes, self._flat_nodes = merged, np.concatenate(merged)
        self._counts: Array = np.array([len(axis) for axis in merged])
        self._sizes = np.minimum(self._counts, STENCIL)

    def combined(self, weights: Array) -> "Table":
        """A table of one weighted sum of the values, which is far quicker to read. It cannot grow."""
        table = copy(self)
        table._values = self._values @ weights[:, None]
        return table

    def __call__(self, point: Array, rough_axis: int | None = None) -> Array:
        """The value in row 0 and the derivative along each axis below it.

        `rough_axis` is read with a lower degree, and the difference that makes estimates the error.
        """
        sizes = self._sizes
        if rough_axis is not None:
            sizes = np.maximum(sizes - 2 * (np.arange(len(sizes)) == rough_axis), 1)
        return _interpolate(self._values, self._flat_nodes, self._counts, sizes, self.warp, point)
