"""Sums over the eigenvalues of a neighbour graph, without computing them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from spatialcausal.arrays import Array
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky
from spatialcausal.progress import step
from spatialcausal.threads import in_threads

_NODES = np.tanh(np.linspace(-6, 6, 37))
_PROBES = np.tanh(np.linspace(-6.5, 6.5, 53))  # the values of a at which the rule is fitted


def neighbor_counts(adjacency: sparse.csr_array) -> Array:
    """The diagonal of D, with 1 for an island."""
    return np.maximum(adjacency.sum(axis=1), 1).astype(float)


def spectral_rule(adjacency: sparse.csr_array) -> tuple[Array, Array]:
    """Nodes x and weights w with Σ w·log(1 − ax) = log|I − aS| for every valid a, S = D^-½ W D^-½.

    The first and last nodes are the extreme eigenvalues. Those between crowd towards the ends, where the
    logarithm bends, and their weights are fitted to sparse factorisations. A small graph gets its eigenvalues.
    """
    size = adjacency.shape[0]
    scale = sparse.diags_array(neighbor_counts(adjacency) ** -0.5)
    normalised = scale @ adjacency @ scale
    if size <= 2 * len(_NODES):
        return np.linalg.eigvalsh(normalised.toarray()), np.ones(size)

    # Move the eigenvalues from [lowest, 1] to [−1, 1].
    lowest = _lowest_eigenvalue(normalised)
    middle = (1 + lowest) / 2
    half_range = (1 - lowest) / 2
    identity = sparse.eye_array(size)
    centred = (normalised - middle * identity) / half_range
    with step("Tabulating the log-determinant"):
        exact = in_threads(lambda a: SparseCholesky(identity - a * centred).log_determinant, _PROBES)

    # Each component other than an island has one eigenvalue of exactly 1, so that node's weight is known.
    islands = np.sum(adjacency.sum(axis=1) == 0)
    ones = connected_components(adjacency, return_labels=False) - islands

    # The other weights match what is left of each log-determinant, and count the other eigenvalues.
    nodes = np.append(-1, _NODES)
    system = np.vstack([np.log1p(-np.outer(_PROBES, nodes)), np.ones(len(nodes))])
    wanted = np.append(exact - ones * np.log1p(-_PROBES), size - ones)
    weights = np.linalg.lstsq(system, wanted, rcond=1e-12)[0]
    return middle + half_range * np.append(nodes, 1), np.append(weights, ones)


def _lowest_eigenvalue(normalised: sparse.csr_array) -> float:
    """None is below −1, so it is the one nearest a point just below that."""
    start = np.random.default_rng(0).normal(size=normalised.shape[0])
    (nearest,) = eigsh(normalised, 1, sigma=-1.0001, v0=start, return_eigenvectors=False)
    return max(nearest, -1)
