"""The structures that need no matrices: independent errors, and a random intercept for each group."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.solvers.sites import indicators
from spatialcausal.gaussian.solvers.structure import Factor, Field, Structure


class Independent(Structure):
    """A = V, the diagonal of the noise variances."""

    after_noise = ()

    def __init__(self, size: int) -> None:
        self.size = size

    def factor(self, shape: Array) -> Factor:
        variances = self.noise_variances(shape)
        return Factor(
            log_determinant=lambda: np.log(variances).sum(),
            solve=lambda columns: columns / variances[:, None],
            inverse_diagonal=lambda: 1 / variances,
        )

    def simulate_signal(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return np.zeros((self.size, count))


class GroupEffects(Field):
    """S = ZZᵀ, with Z the groups' indicators: it is 1 where two units share a group."""

    def __init__(self, group: Array) -> None:
        self.size = len(group)
        _, self._group, self._counts = np.unique(group, return_inverse=True, return_counts=True)
        self._members = indicators(group).T

    def factor(self, shape: Array) -> Factor:
        """With V the noise variances and t each group's total precision, Woodbury's identity gives

        A⁻¹ = V⁻¹ − V⁻¹Z·diag(r / (1 + rt))·ZᵀV⁻¹    and    |A| = |V| · ∏(1 + rt).
        """
        ratio = shape[-1]
        precisions = 1 / self.noise_variances(shape)
        totals = self._members @ precisions
        shrink = ratio / (1 + ratio * totals)

        def solve(columns: Array) -> Array:
            intercepts = shrink[:, None] * (self._members @ (precisions[:, None] * columns))
            return precisions[:, None] * (columns - intercepts[self._group])

        return Factor(
            log_determinant=lambda: np.log1p(ratio * totals).sum() - np.log(precisions).sum(),
            solve=solve,
            inverse_diagonal=lambda: precisions * (1 - precisions * shrink[self._group]),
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
