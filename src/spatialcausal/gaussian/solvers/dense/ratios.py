"""One factorisation that serves every ratio of signal to noise."""

import numpy as np
from scipy.linalg import lapack

from spatialcausal.arrays import Array
from spatialcausal.gaussian.algebra.blas import tridiagonalise


def sweep_ratios(matrix: Array, columns: Array, ratios: Array) -> tuple[Array, Array]:
    """log|I + rM| and Yᵀ(I + rM)⁻¹Y for each ratio r, where Y is the s by k `columns`. It spoils M, the `matrix`.

    With M = QTQᵀ for a tridiagonal T, they are log|I + rT| and (QᵀY)ᵀ(I + rT)⁻¹(QᵀY), which take time in
    proportion to s. Finding T costs a third as much as finding eigenvectors.
    """
    if len(matrix) == 1:  # LAPACK's wrappers need two rows; a row of zeros changes nothing
        matrix = np.pad(matrix, (0, 1))
        columns = np.pad(columns, ((0, 1), (0, 0)))
    rotated = np.array(columns, order="F")  # becomes QᵀY
    diagonal, off_diagonal = tridiagonalise(np.ascontiguousarray(matrix), rotated.T)
    log_determinants = []
    grams = []
    for ratio in ratios:
        pivots, _, solved, failed = lapack.dptsv(1 + ratio * diagonal, ratio * off_diagonal, rotated)
        log_determinants.append(np.nan if failed else np.log(pivots).sum())
        grams.append(rotated.T @ solved)
    return np.array(log_determinants), np.array(grams)
