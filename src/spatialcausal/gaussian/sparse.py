"""Factorising sparse positive-definite matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialcausal.arrays import Array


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

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """`count` columns drawn from the normal distribution that has this matrix as its precision."""
        noise = np.sqrt(self._pivots)[:, None] * rng.standard_normal((len(self._pivots), count))
        return self.solve((self._lu.L @ noise)[self._lu.perm_r])
