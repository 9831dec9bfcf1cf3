"""Correlation as a function of distance."""

import numpy as np
from scipy.spatial.distance import cdist

from spatialcausal.arrays import Array

KERNELS = ("se", "matern12", "matern32", "matern52")
DEFAULT_KERNEL = "matern12"

# The smoother the surface, the faster its likelihood turns with the log lengthscale.
WIDEST_STEP = {"se": 0.25, "matern52": 0.5, "matern32": 0.5, "matern12": 1.0}

# exp(-70) is zero for every purpose, and stopping there avoids slow subnormal arithmetic.
_LARGEST_EXPONENT = 70.0
_CHUNK_ENTRIES = 250_000


def correlation(kernel: str, a: Array, b: Array, lengthscale: float) -> Array:
    """The matrix of correlations between the points `a` and `b`."""
    if kernel == "se":
        d = cdist(a / lengthscale, b / lengthscale, "sqeuclidean")
        d *= 0.5
    else:
        scale = {"matern12": 1.0, "matern32": np.sqrt(3), "matern52": np.sqrt(5)}[kernel] / lengthscale
        d = cdist(a * scale, b * scale)
    np.minimum(d, _LARGEST_EXPONENT, out=d)
    if kernel == "matern32":
        return (1 + d) * np.exp(-d)
    if kernel == "matern52":
        return (1 + d * (1 + d / 3)) * np.exp(-d)
    return np.exp(np.negative(d, out=d), out=d)


def correlate(kernel: str, a: Array, b: Array, lengthscale: float, weights: Array) -> Array:
    """`correlation(a, b) @ weights`, a few rows at a time."""
    rows = max(16, _CHUNK_ENTRIES // len(b))
    starts = range(0, len(a), rows)
    return np.concatenate([correlation(kernel, a[i : i + rows], b, lengthscale) @ weights for i in starts])
