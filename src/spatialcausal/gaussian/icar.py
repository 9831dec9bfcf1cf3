"""The intrinsic conditional autoregression, by sparse factorisations."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spatialcausal.arrays import Array
from spatialcausal.gaussian.sites import indicators
from spatialcausal.gaussian.sparse import SparseCholesky
from spatialcausal.gaussian.structure import Factor, Field


class Icar(Field):
    """S is the pseudo-inverse of D − W, read at the `nodes` that have a unit.

    Each component sums to zero and is scaled to a geometric-mean variance of 1. An island has an independent
    effect of variance 1.
    """

    parameters = ("sigma_spatial",)

    def __init__(self, adjacency: sparse.csr_array, nodes: Array) -> None:
        label = connected_components(adjacency)[1]
        used = np.isin(label, label[nodes])  # a component with no unit has no bearing on the rest
        adjacency, self._nodes, self.size = adjacency[used][:, used], np.cumsum(used)[nodes] - 1, len(nodes)
        _, first, self._label, sizes = np.unique(label[used], True, True, True)
        count, self._joined = len(self._label), sizes > 1
        self._members = indicators(self._label).T
        self._sizes, self._units = sizes, sparse.csr_array(sparse.eye_array(count))[self._nodes]

        # Tying one node of each component to zero makes D − W invertible, and centring undoes the tie.
        laplacian = sparse.diags_array(adjacency.sum(axis=1)) - adjacency
        self._tied = SparseCholesky(laplacian + sparse.diags_array(np.isin(np.arange(count), first).astype(float)))
        row_means = self._tied.solve(1 / sizes[self._label, None])
        centring = (2 * row_means - self._means(row_means))[:, 0] * self._joined[self._label]
        log_variances = np.log(self._tied.inverse_diagonal() - centring)
        scale = np.exp(self._members @ log_variances / sizes)
        self._sd = scale[self._label, None] ** -0.5
        self._precision = sparse.diags_array(scale[self._label]) @ laplacian
        self._precision += sparse.diags_array((~self._joined[self._label]).astype(float))
        self._rank = count - self._joined.sum()
        self._log_determinant = self._tied.log_determinant + np.sum(np.log(sizes) + (sizes - 1) * np.log(scale))

    def _means(self, columns: Array) -> Array:
        return (self._members @ columns / self._sizes[:, None])[self._label]

    def _centred(self, columns: Array) -> Array:
        return columns - self._joined[self._label, None] * self._means(columns)

    def factor(self, shape: Array) -> Factor:
        """A⁻¹ is I less the field's posterior covariance, which is K⁻¹ corrected for the sums to zero."""
        ratio, joined = shape[-1], self._joined
        posterior = SparseCholesky(self._precision / ratio + self._units.T @ self._units)
        level = posterior.solve(joined[self._label].astype(float))
        totals = np.where(joined, self._members @ level, 1)
        correction = (level / totals[self._label])[:, None]

        def solve(columns: Array) -> Array:
            field = posterior.solve(self._units.T @ columns)
            return columns - (field - correction * (self._members @ field)[self._label])[self._nodes]

        log_determinant = posterior.log_determinant + np.log(totals / self._sizes).sum()
        return Factor(
            lambda: log_determinant + self._rank * np.log(ratio) - self._log_determinant,
            solve,
            lambda: 1 - (posterior.inverse_diagonal() - level * correction[:, 0])[self._nodes],
        )

    def correlate(self, shape: Array, columns: Array) -> Array:
        return (self._sd**2 * self._centred(self._tied.solve(self._centred(self._units.T @ columns))))[self._nodes]

    def simulate_field(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return (self._sd * self._centred(self._tied.sample(rng, count)))[self._nodes]
