"""Local polynomial interpolation on a grid, with derivatives, compiled."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

STENCIL = 8  # the most nodes that are read along an axis

_VALUE, _SLOPE, _OFFSET = range(3)  # the rows of an axis's weights


@compiled
def _lagrange(nodes: Array, x: float, size: int, warp: float, weights: Array) -> int:
    """Fill in the weights of the `size` nodes nearest x, and their derivatives. Returns the first of those nodes.

    Lagrange's weight for node i is ∏ (t − tⱼ) / (tᵢ − tⱼ) over j ≠ i, where t is x or, with a `warp`, exp(−warp·x).
    Beyond the last node the function is held level, so an edge is never a wall.
    """
    inside = min(max(x, nodes[0]), nodes[-1])
    start = 0
    while start + size < len(nodes) and nodes[start + size // 2] <= inside:
        start += 1

    offsets = weights[_OFFSET]  # tⱼ − t, scaled so that t has a slope of 1 at x
    for i in range(size):
        offset = nodes[start + i] - inside
        offsets[i] = -math.expm1(-warp * offset) / warp if warp else offset

    for i in range(size):
        value = 1.0
        slope = 0.0
        for j in range(size):
            if j != i:
                reach = -offsets[j]
                gap = offsets[i] - offsets[j]
                slope = (slope * reach + value) / gap  # the product rule
                value = value * reach / gap
        weights[_VALUE, i] = value
        weights[_SLOPE, i] = slope if inside == x else 0.0
    return start


@compiled
def interpolate(values: Array, nodes: Array, counts: Array, sizes: Array, warp: float, point: Array) -> Array:
    """Σ w₁(i₁)···w_d(i_d) · values[i₁, …, i_d] over the grid points around `point`, with Lagrange's weights w.

    Args:
        values: A row for each grid point, with the last axis changing fastest.
        nodes: Those of the d axes, one axis after another.
        counts: The number of nodes on each axis.
        sizes: How many of them to read.
        warp: Of the first axis.
        point: Where to read.

    Returns:
        The value in row 0, and the derivative along each axis below it.
    """
    axes = len(counts)
    weights = np.empty((axes, 3, STENCIL))
    first_node = 0
    corner = 0  # the first row of `values` that is read
    cells = 1
    for axis in range(axes):
        own_nodes = nodes[first_node : first_node + counts[axis]]
        own_warp = warp if axis == 0 else 0.0
        start = _lagrange(own_nodes, point[axis], sizes[axis], own_warp, weights[axis])
        first_node += counts[axis]
        corner = corner * counts[axis] + start
        cells *= sizes[axis]

    result = np.zeros((1 + axes, values.shape[1]))
    factors = np.empty(1 + axes)  # a cell's weight in each row of the result
    for cell in range(cells):
        for output in range(1 + axes):
            factors[output] = 1
        row = corner
        stride = 1
        rest = cell
        for axis in range(axes - 1, -1, -1):
            rest, offset = divmod(rest, sizes[axis])
            row += offset * stride
            stride *= counts[axis]
            for output in range(1 + axes):
                kind = _SLOPE if output == 1 + axis else _VALUE
                factors[output] *= weights[axis, kind, offset]
        source = values[row]
        for output in range(1 + axes):
            total = result[output]
            factor = factors[output]
            for j in range(len(source)):
                total[j] += factor * source[j]
    return result
