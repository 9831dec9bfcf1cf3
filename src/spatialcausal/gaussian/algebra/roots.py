"""Square roots of covariance matrices that may be singular."""

import numpy as np
from scipy.linalg import lapack

from spatialcausal.arrays import Array


def symmetric_root(covariance: Array) -> Array:
    """V√ΛVᵀ, where covariance = VΛVᵀ. Unlike Cholesky's root, it is smooth even where the matrix is singular."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(np.maximum(eigenvalues, 0))
    return (vectors * roots) @ vectors.T


def draw_normal(covariance: Array, rng: np.random.Generator, count: int) -> Array:
    """`count` columns drawn from N(0, covariance), which spoils that matrix.

    Pivoting lets the Cholesky factorisation stop where a smooth kernel's matrix runs out of rank.
    """
    root, pivots, rank, _ = lapack.dpstrf(covariance.T, lower=1, overwrite_a=1)
    in_pivot_order = np.tril(root)[:, :rank] @ rng.standard_normal((rank, count))
    return in_pivot_order[np.argsort(pivots)]
