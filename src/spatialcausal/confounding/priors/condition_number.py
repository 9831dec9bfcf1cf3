"""The condition number of the precision on a small graph, which the paper's prior penalises (section 5.3)."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

CONDITION_SCALE = 10.0

_LOWEST, _HIGHEST = range(2)


def _grid() -> tuple[Array, Array]:
    """A 4 by 4 rook grid, folded along both mirror lines into its even and odd parts."""
    even = np.array([[0.0, 1], [1, 1]])
    odd = np.array([[0.0, 1], [1, -1]])
    blocks = [np.kron(a, np.eye(2)) + np.kron(np.eye(2), b) for a, b in ((even, even), (even, odd), (odd, odd))]
    return np.array([2.0, 3, 3, 4]), np.array(blocks)


# For each set of priors, the neighbour counts and the blocks of W. A ring's blocks are its eigenvalues.
REFERENCE_GRAPHS = {
    "published": _grid(),
    "published_simulation": (np.array([2.0]), np.array([2.0, 0, -2]).reshape(3, 1, 1)),
}


@compiled
def condition_number(theta: Array, d: Array, blocks: Array) -> tuple[Array, Array]:
    """κ = λ_max / λ_min of the joint precision, as a vector of one entry, and its gradient in `theta` (5).

    The small graph is given as the blocks (m × m each) into which its symmetries split W, with their neighbour
    counts `d`. The first block holds the most positive eigenvalue of W and the last the most negative. When the two
    φ have one sign, the extremes of the precision lie in those two.
    """
    sigma_u, sigma_z, phi_u, phi_z, rho = theta
    gradient = np.zeros(len(theta))
    if not (sigma_u**-2 + sigma_z**-2 + phi_u + phi_z + rho < 1e150):
        return np.full(1, np.inf), gradient

    lowest = np.inf
    highest = -np.inf
    slopes = np.zeros((2, len(theta)))
    for index in range(len(blocks)):
        is_inner = 0 < index < len(blocks) - 1
        if is_inner and phi_u * phi_z >= 0:
            continue
        values, vectors = _eigenpairs(_precision(theta, d, blocks[index]))
        if values[0] < lowest:
            lowest = values[0]
            _eigenvalue_gradient(theta, d, blocks[index], vectors[:, 0], slopes[_LOWEST])
        if values[-1] > highest:
            highest = values[-1]
            _eigenvalue_gradient(theta, d, blocks[index], vectors[:, -1], slopes[_HIGHEST])
    if not lowest > 0:
        return np.full(1, np.inf), gradient

    kappa = highest / lowest
    for i in range(len(theta)):
        gradient[i] = (slopes[_HIGHEST, i] - kappa * slopes[_LOWEST, i]) / lowest
    return np.full(1, kappa), gradient


@compiled
def _precision(theta: Array, d: Array, w: Array) -> Array:
    """Equations 9 and 10, as a dense 2m × 2m matrix."""
    sigma_u, sigma_z, phi_u, phi_z, rho = theta
    m = len(d)
    tau_u = sigma_u**-2
    tau_z = sigma_z**-2
    cross = 1 / (sigma_u * sigma_z)
    precision = np.zeros((2 * m, 2 * m))
    for i in range(m):
        for j in range(m):
            d_ij = d[i] if i == j else 0.0
            precision[i, j] = tau_u * (d_ij - phi_u * w[i, j])
            precision[m + i, m + j] = tau_z * (d_ij - phi_z * w[i, j])
        precision[i, m + i] = precision[m + i, i] = -rho * cross * d[i]
    return precision


@compiled
def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues, and their vectors as columns. A 2 × 2 matrix has them in closed form."""
    if len(matrix) > 2:
        values, vectors = np.linalg.eigh(matrix)
        return values, np.ascontiguousarray(vectors)
    middle = (matrix[0, 0] + matrix[1, 1]) / 2
    half_gap = (matrix[0, 0] - matrix[1, 1]) / 2
    radius = math.hypot(half_gap, matrix[0, 1])
    angle = math.atan2(matrix[0, 1], half_gap) / 2
    sin = math.sin(angle)
    cos = math.cos(angle)
    return np.array([middle - radius, middle + radius]), np.array([[-sin, cos], [cos, sin]])


@compiled
def _eigenvalue_gradient(theta: Array, d: Array, w: Array, vector: Array, gradient: Array) -> None:
    """Fill in dλ = vᵀ(dP)v, for the unit eigenvector v = (u, r) of `_precision`."""
    sigma_u, sigma_z, phi_u, phi_z, rho = theta
    m = len(d)
    u = vector[:m]
    r = vector[m:]
    tau_u = sigma_u**-2
    tau_z = sigma_z**-2
    cross = 1 / (sigma_u * sigma_z)
    u_d_u = u_w_u = r_d_r = r_w_r = coupling = 0.0
    for i in range(m):
        u_d_u += d[i] * u[i] ** 2
        r_d_r += d[i] * r[i] ** 2
        coupling += 2 * cross * d[i] * u[i] * r[i]
        for j in range(m):
            u_w_u += w[i, j] * u[i] * u[j]
            r_w_r += w[i, j] * r[i] * r[j]
    gradient[0] = (rho * coupling - 2 * tau_u * (u_d_u - phi_u * u_w_u)) / sigma_u
    gradient[1] = (rho * coupling - 2 * tau_z * (r_d_r - phi_z * r_w_r)) / sigma_z
    gradient[2] = -tau_u * u_w_u
    gradient[3] = -tau_z * r_w_r
    gradient[4] = -coupling
