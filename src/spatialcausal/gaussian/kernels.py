"""Correlation as a function of distance."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

KERNELS = ("se", "matern12", "matern32", "matern52")
DEFAULT_KERNEL = "matern12"

# The smoother the surface, the faster its likelihood turns with the log lengthscale.
WIDEST_STEP = {"se": 0.25, "matern52": 0.5, "matern32": 0.5, "matern12": 1.0}

# Dense data pin down variance / lengthscale^power for a Matérn kernel (Zhang 2004).
RIDGE_POWER = {"se": 0.0, "matern12": 1.0, "matern32": 3.0, "matern52": 5.0}

_RATES = (math.sqrt(0.5), 1.0, math.sqrt(3), math.sqrt(5))
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_LARGEST_EXPONENT = 70.0  # exp(-70) is zero for every purpose, and stopping there avoids slow subnormal arithmetic
_CHUNK_ENTRIES = 50_000


@compiled
def _decay(d: float) -> float:
    """exp(−d) to rounding. Unlike the C library's, it compiles to vector instructions."""
    halvings = np.int32(d / math.log(2) + 0.5)
    rest, value = halvings * math.log(2) - d, 0.0
    for i in range(len(_TAYLOR)):
        value = value * rest + _TAYLOR[i]
    return value * np.int64((1023 - halvings) << 52).view(np.float64)


@compiled
def correlations(code: int, a: Array, b: Array, lengthscale: float) -> Array:
    """`correlation` for compiled callers, with the kernel given by its position in `KERNELS`."""
    out, x, y = np.empty((len(a), len(b))), b[:, 0].copy(), b[:, 1].copy()
    rate, linear, quadratic = _RATES[code] / lengthscale, 1.0 * (code > 1), (code > 2) / 3
    for i in range(len(a)):
        row, east, north = out[i], a[i, 0], a[i, 1]
        for j in range(len(x)):
            row[j] = ((x[j] - east) ** 2 + (y[j] - north) ** 2) * rate**2
        if code:
            for j in range(len(x)):
                row[j] = math.sqrt(row[j])
        for j in range(len(x)):
            d = row[j] if row[j] < _LARGEST_EXPONENT else _LARGEST_EXPONENT
            row[j] = (1 + d * (linear + d * quadratic)) * _decay(d)
    return out


def correlation(kernel: str, a: Array, b: Array, lengthscale: float) -> Array:
    """The matrix of correlations between the points `a` and `b`."""
    a, b = (np.require(points, float, ["C", "W"]) for points in (a, b))  # one compiled version serves every caller
    return correlations(KERNELS.index(kernel), a, b, float(lengthscale))


def correlate(kernel: str, a: Array, b: Array, lengthscale: float, weights: Array) -> Array:
    """`correlation(a, b) @ weights`, a few rows at a time."""
    rows = max(64, _CHUNK_ENTRIES // len(b))
    starts = range(0, len(a), rows)
    return np.concatenate([correlation(kernel, a[i : i + rows], b, lengthscale) @ weights for i in starts])
