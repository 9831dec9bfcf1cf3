"""The interface between a spatial covariance and everything that uses one.

A structure describes A = Cov(y) / sigma_noise², leaving out the regression terms. Its `shape` holds one
number for each name in `parameters`: a lengthscale as it is, and each `sigma_*` as the ratio of its
variance to the noise variance. `sigma_spatial` comes last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spatialcausal.arrays import Array


class Factor(NamedTuple):
    """log|A|, and a function that gives A⁻¹ times a matrix."""

    log_determinant: float
    solve: Callable[[Array], Array]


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
