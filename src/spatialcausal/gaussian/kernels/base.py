"""What every kernel must provide, and the matrices that follow from it."""

from abc import ABC, abstractmethod

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

_CHUNK_ENTRIES = 50_000  # of a correlation matrix, few enough to stay in the processor's cache
_FEWEST_CHUNK_ROWS = 64


class Kernel(ABC):
    """An isotropic correlation function on the plane, written in terms of x = rate · distance / lengthscale.

    Attributes:
        name: What users type, and what a saved fit stores.
        description: The words for a report, which follow "the".
        rate: The constant in x.
        widest_step: The widest gap between log lengthscales in a likelihood table. The smoother the surface, the
            faster its likelihood turns.
        ridge_power: The p for which dense data pin down only variance / lengthscaleᵖ, or 0 if there is none.
    """

    name: str
    description: str
    rate: float
    widest_step: float
    ridge_power: float

    @staticmethod
    @abstractmethod
    def apply_formula(values: Array) -> None:
        """Overwrite each x² in a vector with the correlation at x.

        Python calls this on many entries at once, so it can be compiled and cached by itself. Keep any compiled
        function that it calls in the same file, since numba's cache does not notice a change to another.
        """

    @abstractmethod
    def variance_above(self, frequencies: Array) -> Array:
        """For each u > 0, the share of a surface's variance at frequencies |ω| > u, in radians per lengthscale.

        That is 1 − F(u), where the correlation at d lengthscales is ∫ J₀(ud) dF(u). Large simulations need it.
        """

    def correlation(self, a: Array, b: Array, lengthscale: float) -> Array:
        """The n by m correlations between the points `a` (n by 2) and `b` (m by 2)."""
        matrix = _squared_distances(_plain(a), _plain(b), self.rate, float(lengthscale))
        self.apply_formula(matrix.ravel())
        return matrix

    def correlate(self, a: Array, b: Array, lengthscale: float, weights: Array) -> Array:
        """`correlation(a, b) @ weights`, without ever holding the whole matrix."""
        rows = max(_FEWEST_CHUNK_ROWS, _CHUNK_ENTRIES // len(b))
        chunks = [a[start : start + rows] for start in range(0, len(a), rows)]
        return np.concatenate([self.correlation(chunk, b, lengthscale) @ weights for chunk in chunks])


def _plain(points: Array) -> Array:
    """As contiguous, writable floats, so that one compiled version serves every caller."""
    points = np.ascontiguousarray(points, dtype=float)
    return points if points.flags.writeable else points.copy()


@compiled
def _squared_distances(a: Array, b: Array, rate: float, lengthscale: float) -> Array:
    """x² = (rate · ‖aᵢ − bⱼ‖ / lengthscale)², with a row for each point of `a`."""
    scale = (rate / lengthscale) ** 2
    easts = b[:, 0].copy()
    norths = b[:, 1].copy()
    squares = np.empty((len(a), len(b)))
    for i in range(len(a)):
        row = squares[i]
        east, north = a[i, 0], a[i, 1]
        for j in range(len(b)):
            row[j] = ((easts[j] - east) ** 2 + (norths[j] - north) ** 2) * scale
    return squares
