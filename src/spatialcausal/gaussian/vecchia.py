"""Gaussian-process surfaces on any number of units, in time and memory that grow about in proportion.

This is a block Vecchia approximation of the surfaces themselves (Katzfuss and Guinness 2021), whose
conditioning sets nest in a tree. Inference under it is then exact, in one pass from the leaves to the root,
and places without data belong to the same model as the units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from spatialcausal.arrays import Array
from spatialcausal.gaussian import elimination
from spatialcausal.gaussian.blas import divide
from spatialcausal.gaussian.dissection import Dissection, Node
from spatialcausal.gaussian.kernels import RIDGE_POWER, WIDEST_STEP
from spatialcausal.gaussian.sites import Noise, distinct_rows
from spatialcausal.gaussian.structure import Factor, Field, Kriging, Readings
from spatialcausal.gaussian.tree_prior import TreePrior
from spatialcausal.memory import require_memory

_MOST_COLUMNS = 128  # in one pass, whose cost has a term in their square
_MOST_RATIOS = 12
_CHEAP = 1000  # units, few enough to tabulate a wide range of ratios


class _Step(NamedTuple):
    """What the way back down needs. A node's own entries are `gain` times its vector, give or take `spread`."""

    gain: Array
    spread: Array


class VecchiaSurfaces(Field):
    """A = B + r·C, where C correlates only units with the same `surface` label and `noise` describes B.

    `focus` holds rows of x, y and surface near which readings will be wanted.
    """

    def __init__(
        self, points: Array, surface: Array, kernel: str, noise: Noise, resolution: float, focus: Array | None = None
    ) -> None:
        self.size, self.widest_step, self._noise = len(points), WIDEST_STEP[kernel], noise
        self.parameters, self.ridge_power, self.costly = noise.parameters, RIDGE_POWER[kernel], self.size > _CHEAP
        sites, self._site, self._counts = distinct_rows(np.column_stack([points, surface, noise.labels(self.size)]))
        self._indicators = sparse.csr_array((self._counts[self._site] ** -0.5, (np.arange(self.size), self._site)))
        self._kernel, self._resolution, self._sites = kernel, resolution, sites[:, :3]
        self._other, cluster = sites[:, 3] == 1, sites[:, 4].astype(int)
        everywhere = sites[:, :3] if focus is None else np.vstack([sites[:, :3], focus])
        self._tree = Dissection(everywhere, cluster, resolution)
        self._prior = TreePrior(self._tree, everywhere[:, :2], cluster, kernel)
        widest = max(len(node.given) + len(node.own) for node in self._tree.root)
        require_memory(
            8.0 * (4 * _MOST_RATIOS * widest**2 + sum(len(node.own) * len(node.given) for node in self._tree.root)),
            f"A Gaussian process on {len(sites):,} distinct locations",
            "Use fewer units" + ", or clusters that are each in one place" * (noise.cluster is not None) + ".",
        )

    def subset(self, rows: Array) -> "VecchiaSurfaces":
        sites = self._sites[self._site[rows]]
        return VecchiaSurfaces(sites[:, :2], sites[:, 2], self._kernel, self._noise.subset(rows), 1.0)

    def _split(self, shape: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The noise's sd for each site; then, over that sd, the columns at the sites and what varies within one."""
        sds = np.sqrt(self._noise.variances(shape, self._other))
        scaled = columns if self._noise.other is None else columns / sds[self._site, None]
        at_sites = self._indicators.T @ scaled
        repeated = self._counts[self._site] > 1
        return sds, at_sites, scaled[repeated] - self._indicators[repeated] @ at_sites

    def _upward(
        self, shape: Array, ratios: Array, columns: Array, readings: Readings | None, steps: dict[Node, _Step] | None
    ) -> tuple[Array, Array]:
        """For each ratio, log|A| and the form of the columns and readings. `steps` is filled for the last one."""
        (sds, at_sites, within), k = self._split(shape, columns), columns.shape[1]
        weights, holding = np.sqrt(self._counts) / sds, self._holding(readings)
        share = self._noise.cluster_ratio(shape) / ratios[0]
        wide = k + (0 if readings is None else readings.weights.shape[1])

        def leaf(node: Node) -> tuple[Array, Array]:
            size, own, places = len(node.own), at_sites[node.own], None
            if readings is not None and node in holding:
                places, mix = readings.places[holding[node]], np.sqrt(ratios[0]) * readings.weights[holding[node]]
            slopes, residual = self._prior.given(node, shape[0], share, places)
            if places is not None:  # a reading is carried as one more column
                among, loadings = mix.T @ residual[size:, size:] @ mix, mix.T @ slopes[size:]
                own = np.hstack([own, -np.sqrt(ratios[0]) * weights[node.own, None] * (residual[:size, size:] @ mix)])
                slopes, residual = slopes[:size], residual[:size, :size].copy()
            messages, determinants, root, rows = elimination.observe(own, slopes, residual, weights[node.own], ratios)
            if places is not None:
                messages[0, k:wide, k:wide] -= among
                messages[0, k:wide, wide:] += loadings
            if steps is not None:
                divide(root, rows, False)
                inverse = np.eye(size if not k else 0)
                divide(root, inverse, False)
                steps[node] = _Step(np.negative(rows, out=rows), np.sum(inverse**2, axis=1))
            return messages, determinants

        def visit(node: Node, below: list[tuple[Array, Array]]) -> tuple[Array, Array]:
            if not below:
                return leaf(node)
            slopes, residual = self._prior.given(node, shape[0], share)
            width = wide if node in holding else k
            slopes = np.hstack([np.zeros((len(slopes), width)), slopes])
            first, second = (_positions(child, wide if child in holding else k, width) for child in node.children)
            messages, determinants, spread, pull = elimination.eliminate(
                below[0][0], first, below[1][0], second, slopes, elimination.residual_root(residual)
            )
            if steps is not None:
                steps[node] = _Step(slopes - spread.T @ pull, spread if not k else spread[:0].copy())
            return messages, determinants + below[0][1] + below[1][1]

        forms, determinants = self._tree.upward(visit)
        if np.isnan(determinants).all():
            raise np.linalg.LinAlgError("The covariance is singular to rounding.")
        forms = np.triu(forms) + np.triu(forms, 1).transpose(0, 2, 1)
        forms[:, :k, :k] += within.T @ within
        return determinants + 2 * self._counts @ np.log(sds), forms

    def _holding(self, readings: Readings | None) -> dict[Node, Array]:
        return {} if readings is None else self._tree.locate(np.column_stack([readings.places, readings.surface]))

    def _solve(self, shape: Array, columns: Array, readings: Readings | None) -> Array:
        """A⁻¹ times the columns, followed by minus A⁻¹ times the readings' covariance with the units."""
        steps: dict[Node, _Step] = {}
        count, k = len(self._upward(shape, shape[-1:], columns, readings, steps)[1][0]), columns.shape[1]
        at_sites = np.empty((len(self._counts), count))

        def visit(node: Node, above: tuple[int, Array]) -> tuple[int, Array]:
            gain = steps.pop(node).gain
            width = gain.shape[1] - len(node.given)
            vector = above[1][_positions(node, width, above[0])]
            if not node.children:
                at_sites[node.own] = gain @ vector
                return above
            return width, np.vstack([vector, gain @ vector])

        self._tree.downward(visit, (count, -np.eye(count)))
        sds, _, within = self._split(shape, columns)
        solved = self._indicators @ at_sites
        solved[self._counts[self._site] > 1, :k] += within
        return np.divide(solved, sds[self._site, None], out=solved)

    def _inverse_diagonal(self, shape: Array) -> Array:
        steps: dict[Node, _Step] = {}
        self._upward(shape, shape[-1:], np.empty((self.size, 0)), None, steps)
        diagonal = np.empty(len(self._counts))

        def visit(node: Node, above: Array) -> Array:
            (gain, spread), covariance = steps.pop(node), above[np.ix_(node.inherited, node.inherited)]
            cross = gain @ covariance
            if not node.children:
                diagonal[node.own] = spread - np.sum(cross * gain, axis=1)
                return above
            return np.block([[covariance, cross.T], [cross, cross @ gain.T + spread.T @ spread]])

        self._tree.downward(visit, np.empty((0, 0)))
        return ((1 + (diagonal - 1) / self._counts) / self._noise.variances(shape, self._other))[self._site]

    def factor(self, shape: Array) -> Factor:
        """Nothing is kept between calls: a stored factor would take several times the memory of the data."""

        def solve(columns: Array) -> Array:
            chunks = np.array_split(columns, -(-columns.shape[1] // _MOST_COLUMNS), axis=1)
            return np.hstack([self._solve(shape, chunk, None) for chunk in chunks])

        return Factor(
            lambda: self.statistics(shape, np.empty((self.size, 0)))[0], solve, lambda: self._inverse_diagonal(shape)
        )

    def statistics(self, shape: Array, columns: Array) -> tuple[float, Array]:
        determinants, grams = self._upward(shape, shape[-1:], columns, None, None)
        return determinants[0], grams[0]

    def sweep(self, leading: Array, ratios: Array, columns: Array) -> tuple[Array, Array]:
        # The ratios share the prior's factorisations, unless that prior holds the clusters' share of the variance.
        batches = np.array_split(ratios, -(-len(ratios) // (_MOST_RATIOS if self._noise.cluster is None else 1)))

        def statistics(batch: Array) -> tuple[Array, Array]:
            try:
                return self._upward(np.append(leading, batch[0]), batch, columns, None, None)
            except np.linalg.LinAlgError:  # only at ratios so large that the noise is lost to rounding
                return np.full(len(batch), np.nan), np.full((len(batch), columns.shape[1], columns.shape[1]), np.nan)

        results = [statistics(batch) for batch in batches]
        return np.concatenate([result[0] for result in results]), np.concatenate([result[1] for result in results])

    def krige(self, shape: Array, columns: Array, readings: Readings | None, factor: Factor) -> Kriging:
        determinants, (form,) = self._upward(shape, shape[-1:], columns, readings, None)
        k = columns.shape[1]

        def solve(mix: Array) -> tuple[Array, Array]:
            solved = self._solve(shape, columns, readings and readings._replace(weights=readings.weights @ mix))
            solved[:, k:] *= -1  # NumPy 2.4's `negative` misreads a column in place when its rows have 8 entries
            return solved[:, :k], solved[:, k:]

        return Kriging(determinants[0], form[:k, :k], -form[k:, :k], -form[k:, k:], solve)

    def _totals(self, columns: Array) -> Array:
        return np.sqrt(self._counts)[:, None] * (self._indicators.T @ columns)

    def gram(self, shape: Array, columns: Array) -> Array:
        return self._prior.gram(shape[0], self._totals(columns))

    def _multiplier(self, shape: Array, *, keep: bool) -> Callable[[Array], Array]:
        multiply = self._prior.multiplier(shape[0], keep=keep)
        return lambda columns: multiply(self._totals(columns.reshape(self.size, -1)))[self._site]

    def correlate(self, shape: Array, columns: Array) -> Array:
        return self._multiplier(shape, keep=False)(columns)

    def _operator(self, shape: Array) -> LinearOperator:
        return LinearOperator((self.size,) * 2, self._multiplier(shape, keep=True), dtype=float)

    def simulate_field(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return self._prior.simulate(shape[0], rng, count)[self._site]

    def simulate(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return self._noise.added_to(np.sqrt(shape[-1]) * self.simulate_field(shape, rng, count), shape, rng)


def _positions(node: Node, width: int, parents_width: int) -> Array:
    """Where the entries of a node's vector, `width` columns and then its variables, are in its parent's."""
    return np.concatenate([np.arange(width), parents_width + node.inherited])
