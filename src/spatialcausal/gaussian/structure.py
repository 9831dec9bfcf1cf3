"""The interface between a spatial covariance and everything that uses one.

A structure describes A = Cov(y) / sigma_noise², leaving out the regression terms. Its `shape` holds one
number for each name in `parameters`: a lengthscale as it is, and each `sigma_*` as the ratio of its
variance to the noise variance. `sigma_spatial` comes last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from spatialcausal.arrays import Array

_SMALL = 1000  # up to this many units, S is decomposed whole


class Factor(NamedTuple):
    """log|A|, and functions that give A⁻¹ times a matrix and the diagonal of A⁻¹."""

    log_determinant: float
    solve: Callable[[Array], Array]
    inverse_diagonal: Callable[[], Array]


class Structure(ABC):
    parameters: tuple[str, ...]
    widest_step: float = 1.0  # in a log shape parameter, over which the statistics can be trusted to be smooth

    @abstractmethod
    def factor(self, shape: Array) -> Factor: ...

    @abstractmethod
    def simulate(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        """`count` columns drawn from N(0, A)."""

    def statistics(self, shape: Array, columns: Array) -> tuple[float, Array]:
        """log|A| and the Gram matrix of `columns` under A⁻¹: all that the likelihood needs."""
        factor = self.factor(shape)
        return factor.log_determinant, columns.T @ factor.solve(columns)

    def sweep(self, leading: Array, ratios: Array, columns: Array) -> tuple[Array, Array]:
        """`statistics` for many values of the last shape parameter. Solvers override it to share work."""
        results = [self.statistics(np.append(leading, ratio), columns) for ratio in ratios]
        return np.array([result[0] for result in results]), np.array([result[1] for result in results])


class Field(Structure):
    """A = I + r·S for `size` units, with r the last entry of `shape`."""

    size: int

    @abstractmethod
    def correlate(self, shape: Array, columns: Array) -> Array:
        """S times the columns."""

    @abstractmethod
    def simulate_field(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        """`count` columns drawn from N(0, S)."""

    def simulate(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return np.sqrt(shape[-1]) * self.simulate_field(shape, rng, count) + rng.standard_normal((self.size, count))

    def eigenpairs(self, shape: Array, count: int) -> tuple[Array, Array]:
        """Up to `count` eigenvalues of S that are not zero, the largest first, and their vectors."""
        if self.size <= max(_SMALL, 2 * count):
            values, vectors = np.linalg.eigh(self.correlate(shape, np.eye(self.size)))
        else:
            start = np.random.default_rng(0).normal(size=self.size)
            values, vectors = eigsh(self._operator(shape), count, v0=start)
        order = np.argsort(-values)[: min(count, np.sum(values > 1e-10 * values.max()))]
        vectors = vectors[:, order]
        return values[order], vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(order))])

    def _operator(self, shape: Array) -> LinearOperator:
        return LinearOperator((self.size,) * 2, lambda v: self.correlate(shape, v.reshape(-1, 1)), dtype=float)

    def least_eigenvalue(self, shape: Array) -> float:
        """Exact for small problems, and otherwise 0, which is a lower bound."""
        if self.size > _SMALL:
            return 0.0
        return max(np.linalg.eigvalsh(self.correlate(shape, np.eye(self.size)))[0], 0.0)
