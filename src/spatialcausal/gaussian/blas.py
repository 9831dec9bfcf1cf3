"""The few BLAS and LAPACK routines that numba lacks, for compiled code that runs on several threads.

Matrices are contiguous and row-major. Of a symmetric one, only the upper triangle counts.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled


def _routine(library: str, name: str, argument_count: int) -> Any:
    """Linked by name, since a function that holds an address cannot be cached."""
    add_symbol(f"spatialcausal_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"spatialcausal_{name}", types.void(*[types.voidptr] * argument_count))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrsm, _dsyrk, _dsyr2k = _routine("blas", "dtrsm", 11), _routine("blas", "dsyrk", 10), _routine("blas", "dsyr2k", 12)
_dsytrd, _dormqr = _routine("lapack", "dsytrd", 10), _routine("lapack", "dormqr", 13)
_L, _N, _R, _T = (np.array([ord(letter)], dtype=np.uint8) for letter in "LNRT")
_ONE = np.ones(1)


@compiled
def _int(value: int) -> Array:
    return np.full(1, value, dtype=np.int32)


@compiled
def cholesky(a: Array) -> float:
    """Overwrite a with U, where a = UᵀU. Returns log|a|, which is NaN unless a is positive definite."""
    n, failed, total = _int(len(a)), _int(0), 0.0
    if len(a):
        _dpotrf(_L.ctypes, n.ctypes, a.ctypes, n.ctypes, failed.ctypes)
    for i in range(len(a)):
        total += 2 * np.log(a[i, i])
    return np.nan if failed[0] else total


@compiled
def divide(root: Array, b: Array, transposed: bool) -> None:
    """Overwrite b with U⁻ᵀb if `transposed`, and otherwise with U⁻¹b."""
    if b.size:
        n, m, how = _int(b.shape[0]).ctypes, _int(b.shape[1]).ctypes, _T if transposed else _N
        _dtrsm(_R.ctypes, _L.ctypes, how.ctypes, _N.ctypes, m, n, _ONE.ctypes, root.ctypes, n, b.ctypes, m)


@compiled
def add_gram(total: Array, weight: float, a: Array) -> None:
    """Add weight·aᵀa."""
    if a.size:
        k, n, alpha = _int(a.shape[0]).ctypes, _int(a.shape[1]).ctypes, np.full(1, weight)
        _dsyrk(_L.ctypes, _N.ctypes, n, k, alpha.ctypes, a.ctypes, n, _ONE.ctypes, total.ctypes, n)


@compiled
def add_symmetrised(total: Array, a: Array, b: Array) -> None:
    """Add aᵀb + bᵀa."""
    if a.size:
        k, n = _int(a.shape[0]).ctypes, _int(a.shape[1]).ctypes
        _dsyr2k(_L.ctypes, _N.ctypes, n, k, _ONE.ctypes, a.ctypes, n, b.ctypes, n, _ONE.ctypes, total.ctypes, n)


@compiled
def tridiagonalise(a: Array, vectors: Array) -> tuple[Array, Array]:
    """The two diagonals of T = QᵀaQ, which spoils a. Each row v of `vectors` is overwritten with Qᵀv."""
    n, fewer, count, failed = _int(len(a)).ctypes, _int(len(a) - 1).ctypes, _int(len(vectors)).ctypes, _int(0).ctypes
    diagonal, off_diagonal, tau = np.empty(len(a)), np.zeros(len(a)), np.empty(len(a))
    work = np.empty(64 * (len(a) + len(vectors) + 65))
    space = _int(len(work)).ctypes
    _dsytrd(_L.ctypes, n, a.ctypes, n, diagonal.ctypes, off_diagonal.ctypes, tau.ctypes, work.ctypes, space, failed)
    reflectors, rest = a[0, 1:].ctypes, vectors[0, 1:].ctypes  # Q leaves the first entry alone
    _dormqr(_L.ctypes, _T.ctypes, fewer, count, fewer, reflectors, n, tau.ctypes, rest, n, work.ctypes, space, failed)
    return diagonal, off_diagonal[:-1]
