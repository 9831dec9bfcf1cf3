"""The compiled loop over the units, and how compiled code calls a family that it does not know.

A family writes compiled formulas for one unit, each of which returns a log-likelihood with its derivatives in η and in
the scale. Code in the family's own file calls them by name. Any other compiled code is given an address, so it is
compiled and cached once for all families.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import cfunc, njit, types
from numba.core.typing import Signature
from numba.extending import intrinsic

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

OBSERVED, CENSORED, MISSING = range(3)  # a unit's status
Y, STATUS, SIZE, LOG_CONSTANT = range(4)  # the rows of an outcome's `table`

Terms = tuple[float, float, float]
Exact = Callable[[float, float, float, float], Terms]  # of y, eta, scale and size
InRange = Callable[[int, int, float, float, float], Terms]  # of lowest, limit, eta, scale and size

_TERMS = types.UniTuple(types.float64, 3)
_VECTOR = types.float64[::1]
KERNEL = _TERMS(types.float64, types.float64, types.float64, types.float64)
IN_RANGE = _TERMS(types.int64, types.int64, types.float64, types.float64, types.float64)
LIKELIHOOD = types.UniTuple(_VECTOR, 3)(_VECTOR, _VECTOR, types.float64[:, ::1], types.int64[::1])


class Formulas(NamedTuple):
    """What a quadrature over one unit's η needs.

    Attributes:
        kernel: log p(y). It may leave out the terms without η, and the derivatives.
        in_range: log P(lowest ≤ y < limit).
    """

    kernel: Exact
    in_range: InRange

    def addresses(self) -> tuple[int, int]:
        return address_of(self.kernel, KERNEL), address_of(self.in_range, IN_RANGE)


@compiled
def never_censored(lowest: int, limit: int, eta: float, scale: float, size: float) -> Terms:
    """For a family whose outcome is not a count."""
    return math.nan, math.nan, math.nan


def address_of(function: Callable[..., object], signature: Signature) -> int:
    """For `kernel_at`, `in_range_at` or `likelihood_at`. It holds only in this process, so never store it."""
    return _callback(function, signature).address


@cache
def _callback(formula: Any, signature: Signature) -> Any:
    options = {name: formula.targetoptions[name] for name in ("error_model", "fastmath")}
    copy = type(formula.py_func)(formula.py_func.__code__, formula.py_func.__globals__)
    copy.__qualname__ = f"{formula.__qualname__}_callback"  # numba names its cache files after this
    return cfunc(signature, cache=True, **options)(copy)


def _function_at(signature: Signature) -> Any:
    """A cast, for compiled code, from an address to a function with this signature."""
    pointer = types.ExternalFunctionPointer(signature, get_pointer=int)

    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(address), generate

    return cast


kernel_at = _function_at(KERNEL)
in_range_at = _function_at(IN_RANGE)
likelihood_at = _function_at(LIKELIHOOD)


@njit(inline="always")  # a function that is merely passed a formula could not be cached
def each_unit(
    exact: Exact, in_range: InRange, eta: Array, scale: Array, table: Array, limits: Array
) -> tuple[Array, Array, Array]:
    """Each unit's log-likelihood, and its derivatives in `eta` and in `scale`. All five have length n.

    `exact` is log p(y) less the family's `log_constant`, and `in_range` is log P(lowest ≤ y < limit).
    `table` (4 × n) and `limits` are an `Outcome`'s. A missing outcome has 0.
    """
    n = len(eta)
    lowest, limit = limits
    logp = np.zeros(n)
    deta = np.zeros(n)
    dscale = np.zeros(n)
    for i in range(n):
        if table[STATUS, i] == OBSERVED:
            logp[i], deta[i], dscale[i] = exact(table[Y, i], eta[i], scale[i], table[SIZE, i])
            logp[i] += table[LOG_CONSTANT, i]
        elif table[STATUS, i] == CENSORED:
            logp[i], deta[i], dscale[i] = in_range(lowest, limit, eta[i], scale[i], table[SIZE, i])
    return logp, deta, dscale
