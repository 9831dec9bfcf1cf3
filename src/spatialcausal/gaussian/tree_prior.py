"""The prior of a surface with unit variance, as a regression at each node of a dissection on what it is given."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian import elimination
from spatialcausal.gaussian.dissection import Dissection, Node
from spatialcausal.gaussian.kernels import KERNELS, correlations


class TreePrior:
    """Columns have a row for each site. Those are the first of `points`, and `cluster` has their labels or −1."""

    def __init__(self, tree: Dissection, points: Array, cluster: Array, kernel: str) -> None:
        self._tree, self._points, self._cluster = tree, np.ascontiguousarray(points), cluster
        self._code = KERNELS.index(kernel)

    def given(
        self, node: Node, lengthscale: float, share: float = 0, places: Array | None = None
    ) -> tuple[Array, Array]:
        """The slopes and residual covariance of a node's own variables, followed by the surface at `places`.

        `share` is the variance of a cluster's intercept, which a site's value includes.
        """
        variables = np.concatenate([node.given, node.own])
        points = self._points.take(variables, axis=0, mode="clip")
        if places is not None:
            points = np.vstack([points, places])
        covariance = correlations(self._code, points, points, lengthscale)
        if self._cluster[0] >= 0:
            labels = variables - len(self._points)
            intercepts = np.flatnonzero(labels >= 0)
            covariance[intercepts] = covariance[:, intercepts] = 0
            if not node.children:
                labels[len(node.given) :] = self._cluster[node.own]
            covariance[: len(labels), : len(labels)] += share * ((labels[:, None] == labels) & (labels >= 0))
        return elimination.regress(covariance, len(node.given))

    @staticmethod
    def _gathered(node: Node, below: list[Array], columns: Array) -> tuple[Array, Array]:
        """The weights that the columns put on a node's given and own variables."""
        totals = np.zeros((len(node.given) + len(node.own), columns.shape[1]))
        for child, weights in zip(node.children, below, strict=True):
            totals[child.inherited] += weights
        return totals[: len(node.given)], totals[len(node.given) :] if below else columns[node.own]

    def gram(self, lengthscale: float, columns: Array) -> Array:
        """The covariance of the sums that the columns weight."""

        def visit(node: Node, below: list[tuple[Array, Array]]) -> tuple[Array, Array]:
            slopes, residual = self.given(node, lengthscale)
            given, own = self._gathered(node, [weights for weights, _ in below], columns)
            return given + slopes.T @ own, own.T @ residual @ own + sum(gram for _, gram in below)

        return self._tree.upward(visit)[1]

    def multiplier(self, lengthscale: float, *, keep: bool) -> Callable[[Array], Array]:
        """Multiplication by the correlation matrix. With `keep` it holds the regressions, for repeated use."""
        regression: Callable[[Node], tuple[Array, Array]] = partial(self.given, lengthscale=lengthscale)
        regression = cache(regression) if keep else regression

        def multiply(columns: Array) -> Array:
            innovations = {}

            def visit(node: Node, below: list[Array]) -> Array:
                (slopes, residual), (given, own) = regression(node), self._gathered(node, below, columns)
                innovations[node] = slopes, residual @ own
                return given + slopes.T @ own

            self._tree.upward(visit)
            return self._accumulate(innovations.pop, columns.shape[1])

        return multiply

    def simulate(self, lengthscale: float, rng: np.random.Generator, count: int) -> Array:
        nodes = list(self._tree.root)
        seeds = dict(zip(nodes, rng.integers(2**63, size=len(nodes)), strict=True))  # whatever the threads' order

        def innovation(node: Node) -> tuple[Array, Array]:
            slopes, residual = self.given(node, lengthscale)
            noise = np.random.default_rng(seeds[node]).standard_normal((len(residual), count))
            return slopes, elimination.residual_root(residual).T @ noise

        return self._accumulate(innovation, count)

    def _accumulate(self, innovation: Callable[[Node], tuple[Array, Array]], count: int) -> Array:
        """The sites' values, when each node adds its innovation to its slopes times what it is given."""
        values = np.empty((len(self._cluster), count))

        def visit(node: Node, above: Array) -> Array:
            (slopes, own), given = innovation(node), above[node.inherited]
            if node.children:
                return np.vstack([given, own + slopes @ given])
            values[node.own] = own + slopes @ given
            return above

        self._tree.downward(visit, np.empty((0, count)))
        return values
