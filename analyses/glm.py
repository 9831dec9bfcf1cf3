"""Generalised linear models with clustered standard errors, to set beside the library's fits."""

from collections.abc import Callable

import numpy as np
from scipy import special

from spatialcausal.arrays import Array

# The inverse of each family's canonical link, and the variance at a mean.
FAMILIES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "gaussian": (lambda eta: eta, np.ones_like),
    "poisson": (np.exp, lambda mean: mean),
    "binomial": (special.expit, lambda mean: mean * (1 - mean)),
}


def clustered_glm(y: Array, x: Array, cluster: Array, family: str, weights: Array | float = 1.0) -> tuple[Array, Array]:
    """The k coefficients of the n by k matrix x, by Newton's method, and their sandwich standard errors.

    The variance has the usual factor G/(G − 1) · (n − 1)/(n − k), for G clusters (Cameron and Miller 2015).
    """
    inverse_link, variance = FAMILIES[family]
    n, k = x.shape
    b = np.zeros(k)
    for _ in range(100):
        mean = inverse_link(x @ b)
        bread = np.linalg.inv(x.T * (weights * variance(mean)) @ x)
        scores = x * (weights * (y - mean))[:, None]
        step = bread @ scores.sum(axis=0)
        b += step
        if np.abs(step).max() < 1e-10:
            break
    else:
        raise RuntimeError("Newton's method did not converge.")

    totals = np.equal.outer(np.unique(cluster), cluster) @ scores
    factor = len(totals) / (len(totals) - 1) * (n - 1) / (n - k)
    return b, np.sqrt(factor * np.diag(bread @ totals.T @ totals @ bread))
