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
from spatialcausal.threads import in_threads

_SMALL = 1000  # up to this many units, S is decomposed whole


class Factor(NamedTuple):
    """Functions that give log|A|, A⁻¹ times a matrix, and the diagonal of A⁻¹."""

    log_determinant: Callable[[], float]
    solve: Callable[[Array], Array]
    inverse_diagonal: Callable[[], Array]


class Readings(NamedTuple):
    """Weighted sums, one for each column of `weights`, of the labelled surfaces' values at `places`."""

    places: Array
    surface: Array
    weights: Array


class Kriging(NamedTuple):
    """What some columns Y say about readings whose covariance with the units is K, in units of the noise variance.

    `solve(mix)` gives A⁻¹Y and A⁻¹K·mix. They have a row for each unit, so a solver may wait until they are wanted.
    """

    log_determinant: float
    gram: Array  # YᵀA⁻¹Y
    estimates: Array  # KᵀA⁻¹Y
    covariance: Array  # of the readings, given the units
    solve: Callable[[Array], tuple[Array, Array]]


class Structure(ABC):
    parameters: tuple[str, ...]
    costly: bool = False  # whether each value of the last shape parameter is dear enough to ration
    ridge_power: float = 0.0  # the data say little about moves that keep the last over the first to this power
    widest_step: float = 1.0  # in a log shape parameter, over which the statistics can be trusted to be smooth

    @abstractmethod
    def factor(self, shape: Array) -> Factor: ...

    @abstractmethod
    def simulate(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        """`count` columns drawn from N(0, A)."""

    def statistics(self, shape: Array, columns: Array) -> tuple[float, Array]:
        """log|A| and the Gram matrix of `columns` under A⁻¹: all that the likelihood needs."""
        factor = self.factor(shape)
        return factor.log_determinant(), columns.T @ factor.solve(columns)

    def sweep(self, leading: Array, ratios: Array, columns: Array) -> tuple[Array, Array]:
        """`statistics` for many values of the last shape parameter. Solvers override it to share work."""
        results = in_threads(lambda ratio: self.statistics(np.append(leading, ratio), columns), ratios)
        return np.array([result[0] for result in results]), np.array([result[1] for result in results])

    def subset(self, rows: Array) -> "Structure":
        """The same structure on some of the units. Only a costly one needs it."""
        raise NotImplementedError

    def covariances(self, shape: Array, readings: Readings) -> tuple[Array, Array]:
        """The readings' covariance with the units, and among themselves."""
        raise NotImplementedError(f"{type(self).__name__} has no values between the units.")

    def krige(self, shape: Array, columns: Array, readings: Readings | None, factor: Factor) -> Kriging:
        cross, prior = self.covariances(shape, readings) if readings else (columns[:, :0], np.empty((0, 0)))
        solved, kriging = np.split(factor.solve(np.hstack([columns, cross])), [columns.shape[1]], axis=1)
        return Kriging(
            factor.log_determinant(),
            columns.T @ solved,
            kriging.T @ columns,
            prior - cross.T @ kriging,
            lambda mix: (solved, kriging @ mix if readings else kriging),
        )


class Field(Structure):
    """A = I + r·S for `size` units, with r the last entry of `shape`."""

    size: int

    @abstractmethod
    def correlate(self, shape: Array, columns: Array) -> Array:
        """S times the columns."""

    def gram(self, shape: Array, columns: Array) -> Array:
        """The Gram matrix of the columns under S."""
        return columns.T @ self.correlate(shape, columns)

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
