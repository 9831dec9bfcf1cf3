"""Factorising sparse positive-definite matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled


@compiled
def _selected_inverse(starts: Array, rows: Array, lower: Array, pivots: Array) -> Array:
    """Takahashi's recursion: the inverse's diagonal needs only its entries where L has one."""
    n, inverse = len(pivots), np.zeros(len(lower))
    diagonal, place = np.empty(n), np.full(n, -1)
    for j in range(n - 1, -1, -1):
        for a in range(starts[j], starts[j + 1]):
            place[rows[a]] = a
        for a in range(starts[j], starts[j + 1]):
            k = rows[a]
            inverse[a] -= diagonal[k] * lower[a]
            for entry in range(starts[k], starts[k + 1]):
                b = place[rows[entry]]
                if b >= 0:
                    inverse[b] -= inverse[entry] * lower[a]
                    inverse[a] -= inverse[entry] * lower[b]
        diagonal[j] = 1 / pivots[j]
        for a in range(starts[j], starts[j + 1]):
            diagonal[j] -= inverse[a] * lower[a]
            place[rows[a]] = -1
    return diagonal


class SparseCholesky:
    """SuperLU without pivoting, which on a symmetric matrix gives L·D·Lᵀ."""

    def __init__(self, matrix: sparse.sparray) -> None:
        options = {"SymmetricMode": True}
        try:
            self._lu = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self._pivots = self._lu.U.diagonal()
        if not (self._pivots > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_determinant = float(np.log(self._pivots).sum())

    def solve(self, columns: Array) -> Array:
        return self._lu.solve(columns)

    def inverse_diagonal(self) -> Array:
        lower = sparse.tril(self._lu.L, -1, format="csc")
        return _selected_inverse(lower.indptr, lower.indices, lower.data, self._pivots)[self._lu.perm_r]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """`count` columns drawn from the normal distribution that has this matrix as its precision."""
        noise = np.sqrt(self._pivots)[:, None] * rng.standard_normal((len(self._pivots), count))
        return self.solve((self._lu.L @ noise)[self._lu.perm_r])
