"""The structures that need no matrices: independent errors, and a random intercept for each group."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.sites import indicators
from spatialcausal.gaussian.structure import Factor, Field, Structure


class Independent(Structure):
    parameters = ()

    def __init__(self, size: int) -> None:
        self.size = size

    def factor(self, shape: Array) -> Factor:
        return Factor(lambda: 0.0, np.array, lambda: np.ones(self.size))

    def simulate(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((self.size, count))


class GroupEffects(Field):
    """S is 1 where two units share a group."""

    parameters = ("sigma_spatial",)

    def __init__(self, group: Array) -> None:
        _, self._group, self._counts = np.unique(group, return_inverse=True, return_counts=True)
        self.size = len(group)
        self._members = indicators(group).T

    def factor(self, shape: Array) -> Factor:
        shrink = shape[-1] / (1 + shape[-1] * self._counts)
        return Factor(
            lambda: np.log1p(shape[-1] * self._counts).sum(),
            lambda columns: columns - (shrink[:, None] * (self._members @ columns))[self._group],
            lambda: 1 - shrink[self._group],
        )

    def correlate(self, shape: Array, columns: Array) -> Array:
        return (self._members @ columns)[self._group]

    def simulate_field(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((len(self._counts), count))[self._group]

    def eigenpairs(self, shape: Array, count: int) -> tuple[Array, Array]:
        largest = np.argsort(-self._counts, kind="stable")[:count]
        return self._counts[largest].astype(float), (self._group[:, None] == largest) / np.sqrt(self._counts[largest])
