"""The few BLAS and LAPACK routines that numba lacks, for compiled code that runs on several threads.

Matrices are contiguous and row-major. Of a symmetric one, only the upper triangle counts. Fortran reads each as
its transpose, which is why the calls below say "lower" and multiply from the other side. It also takes every
argument by address, so numbers travel as arrays of one entry.

numba's cache does not notice that a compiled function in another file calls one of these. After changing this
file, delete the package's `__pycache__` folders.
"""

from collections.abc import Callable

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled


def _routine(library: str, name: str, argument_count: int) -> Callable[..., None]:
    """Linked by name, since a function that holds an address cannot be cached."""
    symbol = f"spatialcausal_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    arguments = [types.voidptr] * argument_count
    return types.ExternalFunction(symbol, types.void(*arguments))


def _letter(letter: str) -> Array:
    return np.array([ord(letter)], dtype=np.uint8)


_dpotrf = _routine("lapack", "dpotrf", 5)
_dsytrd = _routine("lapack", "dsytrd", 10)
_dormqr = _routine("lapack", "dormqr", 13)
_dtrsm = _routine("blas", "dtrsm", 11)
_dsyrk = _routine("blas", "dsyrk", 10)
_dsyr2k = _routine("blas", "dsyr2k", 12)

_L = _letter("L")  # lower, or from the left
_N = _letter("N")  # not transposed, or not of unit diagonal
_R = _letter("R")  # from the right
_T = _letter("T")  # transposed
_ONE = np.ones(1)


@compiled
def _int(value: int) -> Array:
    return np.full(1, value, dtype=np.int32)


@compiled
def cholesky(a: Array) -> float:
    """Overwrite a with U, where a = UᵀU. Returns log|a|, which is NaN unless a is positive definite."""
    n = _int(len(a))
    failed = _int(0)
    if len(a):
        _dpotrf(_L.ctypes, n.ctypes, a.ctypes, n.ctypes, failed.ctypes)
    log_determinant = 0.0
    for i in range(len(a)):
        log_determinant += 2 * np.log(a[i, i])
    return np.nan if failed[0] else log_determinant


@compiled
def divide(root: Array, b: Array, transposed: bool) -> None:
    """With U the n by n `root`, overwrite b (n by m) with U⁻ᵀb if `transposed`, and otherwise with U⁻¹b."""
    if b.size:
        n = _int(b.shape[0]).ctypes
        m = _int(b.shape[1]).ctypes
        how = _T if transposed else _N
        _dtrsm(_R.ctypes, _L.ctypes, how.ctypes, _N.ctypes, m, n, _ONE.ctypes, root.ctypes, n, b.ctypes, m)


@compiled
def add_gram(total: Array, weight: float, a: Array) -> None:
    """Add weight·aᵀa to the n by n `total`, where a is k by n."""
    if a.size:
        k = _int(a.shape[0]).ctypes
        n = _int(a.shape[1]).ctypes
        alpha = np.full(1, weight)
        _dsyrk(_L.ctypes, _N.ctypes, n, k, alpha.ctypes, a.ctypes, n, _ONE.ctypes, total.ctypes, n)


@compiled
def add_symmetrised(total: Array, a: Array, b: Array) -> None:
    """Add aᵀb + bᵀa to the n by n `total`, where a and b are k by n."""
    if a.size:
        k = _int(a.shape[0]).ctypes
        n = _int(a.shape[1]).ctypes
        _dsyr2k(_L.ctypes, _N.ctypes, n, k, _ONE.ctypes, a.ctypes, n, b.ctypes, n, _ONE.ctypes, total.ctypes, n)


@compiled
def tridiagonalise(a: Array, vectors: Array) -> tuple[Array, Array]:
    """The two diagonals of T = QᵀaQ, which spoils a. Each row v of `vectors` is overwritten with Qᵀv."""
    size = len(a)
    n = _int(size).ctypes
    failed = _int(0).ctypes
    work = np.empty(64 * (size + len(vectors) + 65))  # room for LAPACK's blocks of 64 columns
    space = _int(len(work)).ctypes

    diagonal = np.empty(size)
    off_diagonal = np.zeros(size)
    tau = np.empty(size)  # with what is left in a, the Householder reflections whose product is Q
    _dsytrd(_L.ctypes, n, a.ctypes, n, diagonal.ctypes, off_diagonal.ctypes, tau.ctypes, work.ctypes, space, failed)

    # Q leaves the first entry of a vector alone.
    fewer = _int(size - 1).ctypes
    count = _int(len(vectors)).ctypes
    reflectors = a[0, 1:].ctypes
    rest = vectors[0, 1:].ctypes
    _dormqr(_L.ctypes, _T.ctypes, fewer, count, fewer, reflectors, n, tau.ctypes, rest, n, work.ctypes, space, failed)
    return diagonal, off_diagonal[:-1]
