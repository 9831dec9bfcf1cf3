"""The structures that need no matrices: independent errors, and a random intercept for each group."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.solvers.sites import indicators
from spatialcausal.gaussian.solvers.structure import Factor, Field, Structure


class Independent(Structure):
    """A = I."""

    parameters = ()

    def __init__(self, size: int) -> None:
        self.size = size

    def factor(self, shape: Array) -> Factor:
        return Factor(log_determinant=lambda: 0.0, solve=np.array, inverse_diagonal=lambda: np.ones(self.size))

    def simulate_signal(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return np.zeros((self.size, count))


class GroupEffects(Field):
    """S = ZZᵀ, with Z the groups' indicators: it is 1 where two units share a group."""

    parameters = ("sigma_spatial",)

    def __init__(self, group: Array) -> None:
        self.size = len(group)
        _, self._group, self._counts = np.unique(group, return_inverse=True, return_counts=True)
        self._members = indicators(group).T

    def factor(self, shape: Array) -> Factor:
        """By Woodbury's identity A⁻¹ = I − Z·diag(r / (1 + rn))·Zᵀ and |A| = ∏(1 + rn), for groups of size n."""
        ratio = shape[-1]
        shrink = ratio / (1 + ratio * self._counts)

        def solve(columns: Array) -> Array:
            intercepts = shrink[:, None] * (self._members @ columns)
            return columns - intercepts[self._group]

        return Factor(
            log_determinant=lambda: np.log1p(ratio * self._counts).sum(),
            solve=solve,
            inverse_diagonal=lambda: 1 - shrink[self._group],
        )

    def correlate(self, shape: Array, columns: Array) -> Array:
        totals = self._members @ columns
        return totals[self._group]

    def simulate_field(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        intercepts = rng.standard_normal((len(self._counts), count))
        return intercepts[self._group]

    def eigenpairs(self, shape: Array, count: int) -> tuple[Array, Array]:
        """Each group's indicator is an eigenvector, and its size is the eigenvalue."""
        largest = np.argsort(-self._counts, kind="stable")[:count]
        sizes = self._counts[largest].astype(float)
        is_member = self._group[:, None] == largest
        return sizes, np.where(is_member, 1 / np.sqrt(sizes), 0.0)
