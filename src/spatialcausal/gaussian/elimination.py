"""The algebra at one node of a dissection, compiled.

A message is the matrix M of a quadratic form vᵀMv, twice the negative log-likelihood of the data below a node.
Its vector v holds minus a mix of the data's columns, then the variables that the node is given. Messages come
in stacks, one for each variance ratio, and only their upper triangles count.
"""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.blas import add_gram, add_symmetrised, cholesky, divide
from spatialcausal.jit import compiled

_JITTER = 1e-10  # makes each knot a slightly noisy reading, so that a smooth kernel's matrices can be factorised


@compiled
def _symmetrise(a: Array) -> None:
    for i in range(len(a)):
        for j in range(i):
            a[i, j] = a[j, i]


@compiled
def regress(covariance: Array, given: int) -> tuple[Array, Array]:
    """The other variables' slopes on the first `given`, a row each, and their residual covariance."""
    root, slopes = covariance[:given, :given].copy(), covariance[:given, given:].copy()
    residual = covariance[given:, given:].copy()
    for i in range(given):
        root[i, i] += _JITTER
    if np.isnan(cholesky(root)):
        root *= np.nan
    divide(root, slopes, True)
    add_gram(residual, -1.0, slopes)
    divide(root, slopes, False)
    _symmetrise(residual)
    return slopes.T.copy(), residual


@compiled
def residual_root(residual: Array) -> Array:
    """U, with UᵀU the covariance of a node's own variables given the others."""
    root = residual.copy()
    for i in range(len(root)):
        root[i, i] += _JITTER
    if np.isnan(cholesky(root)):
        root *= np.nan
    for i in range(len(root)):
        root[i, :i] = 0
    return root


@compiled
def observe(columns: Array, loadings: Array, residual: Array, weights: Array, ratios: Array) -> tuple[Array, ...]:
    """A leaf's messages and log-determinants. Then, for the last ratio, its root U and whitened rows.

    Its data are `columns` = weights·√ratio·(loadings·x + an error with covariance `residual`) + unit noise.
    """
    (size, k), width = columns.shape, columns.shape[1] + loadings.shape[1]
    messages, log_determinants = np.zeros((len(ratios), width, width)), np.empty(len(ratios))
    root, rows = np.empty((size, size)), np.empty((size, width))
    for index, ratio in enumerate(ratios):
        for i in range(size):
            for j in range(size):
                root[i, j] = ratio * weights[i] * weights[j] * residual[i, j]
            root[i, i] += 1
            for j in range(k):
                rows[i, j] = columns[i, j]
            scale = np.sqrt(ratio) * weights[i]
            for j in range(width - k):
                rows[i, k + j] = scale * loadings[i, j]
        log_determinants[index] = cholesky(root)
        divide(root, rows, True)
        add_gram(messages[index], 1.0, rows)
    return messages, log_determinants, root, rows


@compiled
def _collect(message: Array, positions: Array, kept: Array, cross: Array, own: Array) -> None:
    """Add a child's message to the three blocks of its parent's."""
    width = len(kept)
    split = np.searchsorted(positions, width)
    for i in range(split):
        row, source = kept[positions[i]], message[i]
        for j in range(i, split):
            row[np.uintp(positions[j])] += source[j]
    for i in range(split, len(positions)):
        for j in range(split):
            cross[positions[i] - width, positions[j]] += message[j, i]
        for j in range(i, len(positions)):
            own[positions[i] - width, positions[j] - width] += message[i, j]


@compiled
def eliminate(
    first: Array, first_positions: Array, second: Array, second_positions: Array, slopes: Array, root: Array
) -> tuple[Array, ...]:
    """Join two children's messages, and integrate out the node's own variables, which are slopes·v + rootᵀe.

    Returns the messages and log-determinants. Then, for the last ratio, S and F: given the data below and v, the
    own variables have mean (slopes − SᵀF)·v and covariance SᵀS.
    """
    size, width = slopes.shape
    messages, log_determinants = np.zeros((len(first), width, width)), np.zeros(len(first))
    spread, pull = root.copy(), np.empty((size, width))
    for index in range(len(first)):
        cross, own = np.zeros((size, width)), np.zeros((size, size))
        _collect(first[index], first_positions, messages[index], cross, own)
        _collect(second[index], second_positions, messages[index], cross, own)
        if not size:
            continue
        _symmetrise(own)
        # Substituting for the variables, rather than adding their prior precision, loses no digits when that is huge.
        half = own @ slopes
        for i in range(size):
            for j in range(width):
                half[i, j], cross[i, j] = cross[i, j] + half[i, j] / 2, cross[i, j] + half[i, j]
        add_symmetrised(messages[index], slopes, half)
        precision, spread = root @ own @ root.T, root.copy()
        for i in range(size):
            precision[i, i] += 1
        log_determinants[index] = cholesky(precision)
        divide(precision, spread, True)
        pull = spread @ cross
        add_gram(messages[index], -1.0, pull)
    return messages, log_determinants, spread, pull
