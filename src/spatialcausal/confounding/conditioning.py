"""The condition number of the precision on a small graph, which the paper's prior penalises (section 5.3)."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

CONDITION_SCALE = 10.0


def _grid() -> tuple[Array, Array]:
    """A 4 by 4 rook grid, folded along both mirror lines into its even and odd parts."""
    even, odd = np.array([[0.0, 1], [1, 1]]), np.array([[0.0, 1], [1, -1]])
    blocks = [np.kron(a, np.eye(2)) + np.kron(np.eye(2), b) for a, b in ((even, even), (even, odd), (odd, odd))]
    return np.array([2.0, 3, 3, 4]), np.array(blocks)


# For each set of priors, the neighbour counts and the blocks of W. A ring's blocks are its eigenvalues.
REFERENCE_GRAPHS = {
    "published": _grid(),
    "published_simulation": (np.array([2.0]), np.array([2.0, 0, -2]).reshape(3, 1, 1)),
}


@compiled
def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    if len(matrix) > 2:
        values, vectors = np.linalg.eigh(matrix)
        return values, np.ascontiguousarray(vectors)
    middle, half = (matrix[0, 0] + matrix[1, 1]) / 2, (matrix[0, 0] - matrix[1, 1]) / 2
    radius, angle = math.hypot(half, matrix[0, 1]), math.atan2(matrix[0, 1], half) / 2
    sin, cos = math.sin(angle), math.cos(angle)
    return np.array([middle - radius, middle + radius]), np.array([[-sin, cos], [cos, sin]])


@compiled
def condition_number(theta: Array, d: Array, blocks: Array) -> tuple[Array, Array]:
    """κ of the joint precision on a small graph, given as the blocks into which its symmetries split W.

    The first block holds the most positive eigenvalue of W and the last the most negative. When the two φ
    have one sign, the extremes of the precision lie in those two.
    """
    sigma_u, sigma_z, phi_u, phi_z, rho = theta[0], theta[1], theta[2], theta[3], theta[4]
    m, tau_u, tau_z, cross = len(d), sigma_u**-2, sigma_z**-2, 1 / (sigma_u * sigma_z)
    extremes, slopes = np.array([np.inf, -np.inf]), np.zeros((2, 5))
    if not (tau_u + tau_z + phi_u + phi_z + rho < 1e150):
        return np.full(1, np.inf), np.zeros(5)
    for index in range(len(blocks)):
        if phi_u * phi_z >= 0 and 0 < index < len(blocks) - 1:
            continue
        w, precision = blocks[index], np.zeros((2 * m, 2 * m))
        for i in range(m):
            for j in range(m):
                precision[i, j] = tau_u * (d[i] * (i == j) - phi_u * w[i, j])
                precision[m + i, m + j] = tau_z * (d[i] * (i == j) - phi_z * w[i, j])
            precision[i, m + i] = precision[m + i, i] = -rho * cross * d[i]
        values, vectors = _eigenpairs(precision)
        for end in range(2):
            k = end * (2 * m - 1)
            if (values[k] - extremes[end]) * (2 * end - 1) <= 0:
                continue
            extremes[end] = values[k]
            u_d_u = u_w_u = r_d_r = r_w_r = coupling = 0.0  # an eigenvalue's derivative is vᵀ(dP)v
            for i in range(m):
                u_d_u += d[i] * vectors[i, k] ** 2
                r_d_r += d[i] * vectors[m + i, k] ** 2
                coupling += 2 * cross * d[i] * vectors[i, k] * vectors[m + i, k]
                for j in range(m):
                    u_w_u += w[i, j] * vectors[i, k] * vectors[j, k]
                    r_w_r += w[i, j] * vectors[m + i, k] * vectors[m + j, k]
            slopes[end, 0] = (rho * coupling - 2 * tau_u * (u_d_u - phi_u * u_w_u)) / sigma_u
            slopes[end, 1] = (rho * coupling - 2 * tau_z * (r_d_r - phi_z * r_w_r)) / sigma_z
            slopes[end, 2], slopes[end, 3], slopes[end, 4] = -tau_u * u_w_u, -tau_z * r_w_r, -coupling
    if not extremes[0] > 0:
        return np.full(1, np.inf), np.zeros(5)
    kappa = extremes[1] / extremes[0]
    for i in range(5):
        slopes[1, i] = (slopes[1, i] - kappa * slopes[0, i]) / extremes[0]
    return np.full(1, kappa), slopes[1].copy()
