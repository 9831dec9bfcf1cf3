"""Factorising sparse positive-definite matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled


class SparseCholesky:
    """A matrix, with its rows and columns reordered, as L·D·Lᵀ. SuperLU gives that when it may not pivot."""

    def __init__(self, matrix: sparse.sparray) -> None:
        options = {"SymmetricMode": True}
        try:
            self._lu = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self._pivots = self._lu.U.diagonal()  # D
        if not (self._pivots > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_determinant = float(np.log(self._pivots).sum())

    def solve(self, columns: Array) -> Array:
        """The inverse times the columns."""
        return self._lu.solve(columns)

    def inverse_diagonal(self) -> Array:
        lower = sparse.tril(self._lu.L, -1, format="csc")
        reordered = _selected_inverse(lower.indptr, lower.indices, lower.data, self._pivots)
        return reordered[self._lu.perm_r]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """`count` columns drawn from N(0, Q⁻¹), where Q is this matrix: Q⁻¹ times draws from N(0, Q)."""
        noise = rng.standard_normal((len(self._pivots), count))
        reordered = self._lu.L @ (np.sqrt(self._pivots)[:, None] * noise)
        return self.solve(reordered[self._lu.perm_r])


@compiled
def _selected_inverse(starts: Array, rows: Array, lower: Array, pivots: Array) -> Array:
    """The diagonal of Z = (LDLᵀ)⁻¹, by Takahashi's recursion (Rue and Martino 2007).

    From the last column to the first, with i and k among the rows where column j of L has an entry,

        Zᵢⱼ = −Σₖ Zᵢₖ Lₖⱼ    and    Zⱼⱼ = 1/Dⱼ − Σₖ Zₖⱼ Lₖⱼ.

    So Z is needed only where L has an entry. The first three arguments are L below its diagonal, in compressed
    columns, and `pivots` is D.
    """
    n = len(pivots)
    diagonal = np.empty(n)
    inverse = np.zeros(len(lower))  # Z, laid out as L is
    place = np.full(n, -1)  # where each row is stored in column j, if it is
    for j in range(n - 1, -1, -1):
        for kj in range(starts[j], starts[j + 1]):
            place[rows[kj]] = kj
        for kj in range(starts[j], starts[j + 1]):
            k = rows[kj]
            inverse[kj] -= diagonal[k] * lower[kj]
            for ik in range(starts[k], starts[k + 1]):
                ij = place[rows[ik]]
                if ij >= 0:
                    inverse[ij] -= inverse[ik] * lower[kj]
                    inverse[kj] -= inverse[ik] * lower[ij]
        diagonal[j] = 1 / pivots[j]
        for kj in range(starts[j], starts[j + 1]):
            diagonal[j] -= inverse[kj] * lower[kj]
            place[rows[kj]] = -1
    return diagonal
