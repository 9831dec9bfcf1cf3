"""The algebra at one node of the tree, compiled.

A message is the matrix M of a quadratic form vᵀMv, twice the negative log-likelihood of the data below a node.
Its vector v holds minus a mix of the data's columns, then the variables that the node is given. Messages come
in stacks, one for each variance ratio, and only their upper triangles count. Passing them is Gaussian belief
propagation in information form (Koller and Friedman 2009, section 14.2).
"""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.algebra.blas import add_gram, add_symmetrised, cholesky, divide
from spatialcausal.jit import compiled

_JITTER = 1e-10  # makes each knot a slightly noisy reading, so that a smooth kernel's matrices can be factorised


@compiled
def _symmetrise(a: Array) -> None:
    """Copy the upper triangle to the lower."""
    for i in range(len(a)):
        for j in range(i):
            a[i, j] = a[j, i]


@compiled
def _jittered_cholesky(a: Array) -> None:
    """Overwrite the upper triangle with U, where UᵀU = a + jitter·I, or everything with NaN if there is none."""
    for i in range(len(a)):
        a[i, i] += _JITTER
    if np.isnan(cholesky(a)):
        a *= np.nan


@compiled
def regress(covariance: Array, given: int) -> tuple[Array, Array]:
    """The other variables' slopes on the first `given`, a row each, and their residual covariance.

    With the covariance in blocks, those are C₂₁C₁₁⁻¹ and C₂₂ − C₂₁C₁₁⁻¹C₁₂.
    """
    root = covariance[:given, :given].copy()
    slopes = covariance[:given, given:].copy()
    residual = covariance[given:, given:].copy()
    _jittered_cholesky(root)
    divide(root, slopes, transposed=True)  # U⁻ᵀC₁₂
    add_gram(residual, -1.0, slopes)
    divide(root, slopes, transposed=False)  # C₁₁⁻¹C₁₂
    _symmetrise(residual)
    return slopes.T.copy(), residual


@compiled
def residual_root(residual: Array) -> Array:
    """The upper-triangular U, with UᵀU the covariance of a node's own variables given the others."""
    root = residual.copy()
    _jittered_cholesky(root)
    for i in range(len(root)):
        root[i, :i] = 0
    return root


@compiled
def observe(
    columns: Array, slopes: Array, residual: Array, weights: Array, ratios: Array
) -> tuple[Array, Array, Array, Array]:
    """The messages of a leaf with s sites, k columns Y and g given variables x.

    With W = diag(weights), a column is √r·W·(slopes·x + an error of covariance `residual`) + unit noise. So with
    UᵀU = I + r·W·residual·W and R = U⁻ᵀ[Y, √r·W·slopes], which is s by k + g, the message is RᵀR.

    Returns:
        The message and log|UᵀU| for each ratio r. Then U and R for the last.
    """
    size, k = columns.shape
    width = k + slopes.shape[1]
    messages = np.zeros((len(ratios), width, width))
    log_determinants = np.empty(len(ratios))
    root = np.empty((size, size))
    rows = np.empty((size, width))
    for index, ratio in enumerate(ratios):
        for i in range(size):
            for j in range(size):
                root[i, j] = ratio * weights[i] * weights[j] * residual[i, j]
            root[i, i] += 1
            for j in range(k):
                rows[i, j] = columns[i, j]
            scale = np.sqrt(ratio) * weights[i]
            for j in range(width - k):
                rows[i, k + j] = scale * slopes[i, j]
        log_determinants[index] = cholesky(root)
        divide(root, rows, transposed=True)
        add_gram(messages[index], 1.0, rows)
    return messages, log_determinants, root, rows


@compiled
def _collect(message: Array, positions: Array, kept: Array, cross: Array, own: Array) -> None:
    """Add a child's message to the three blocks of its parent's: for v, for the own variables with v, and for those.

    `positions`, which rise, place each entry of the child's vector in v followed by the parent's own variables.
    """
    width = len(kept)
    first_own = np.searchsorted(positions, width)
    for i in range(first_own):
        row = kept[positions[i]]
        source = message[i]
        for j in range(i, first_own):
            row[np.uintp(positions[j])] += source[j]  # unsigned, which spares the check for a negative index
    for i in range(first_own, len(positions)):
        for j in range(first_own):
            cross[positions[i] - width, positions[j]] += message[j, i]
        for j in range(i, len(positions)):
            own[positions[i] - width, positions[j] - width] += message[i, j]


@compiled
def eliminate(
    first: Array, first_positions: Array, second: Array, second_positions: Array, slopes: Array, root: Array
) -> tuple[Array, Array, Array, Array]:
    """Join two children's messages, and integrate out the node's own variables z = Bv + Uᵀe, with e ~ N(0, I).

    B is `slopes` and U is `root`. Joined, the messages are vᵀKv + 2zᵀCv + zᵀOz. Let PᵀP = I + UOUᵀ, S = P⁻ᵀU and
    F = S(C + OB). Then the node's message is

        K + BᵀC + CᵀB + BᵀOB − FᵀF,

    and given v and the data below, z has mean (B − SᵀF)v and covariance SᵀS. Substituting for z, rather than adding
    its prior precision, loses no digits when that is huge.

    Returns:
        The message and log|PᵀP| for each ratio. Then S and F for the last.
    """
    size, width = slopes.shape
    messages = np.zeros((len(first), width, width))
    log_determinants = np.zeros(len(first))
    spread = root.copy()
    pull = np.empty((size, width))
    for index in range(len(first)):
        message = messages[index]  # K, to begin with
        cross = np.zeros((size, width))  # C
        own = np.zeros((size, size))  # O
        _collect(first[index], first_positions, message, cross, own)
        _collect(second[index], second_positions, message, cross, own)
        if size == 0:
            continue
        _symmetrise(own)

        # In place, `half` becomes C + OB/2 and `cross` becomes C + OB.
        half = own @ slopes
        for i in range(size):
            for j in range(width):
                product = half[i, j]
                half[i, j] = cross[i, j] + product / 2
                cross[i, j] += product
        add_symmetrised(message, slopes, half)

        precision = root @ own @ root.T
        for i in range(size):
            precision[i, i] += 1
        log_determinants[index] = cholesky(precision)  # P
        spread = root.copy()
        divide(precision, spread, transposed=True)  # S
        pull = spread @ cross  # F
        add_gram(message, -1.0, pull)
    return messages, log_determinants, spread, pull
