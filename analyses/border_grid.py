"""The two-GP model without covariates, with its hyperparameters integrated on a grid.

Thousands of fits are too many for a sampler. This shares only the kernels and default priors with the
package, and the studies that use it check it against `spatialcausal.fit`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from spatialcausal.arrays import Array
from spatialcausal.gaussian.kernels import KERNELS
from spatialcausal.inference.marginal.hyperparameters import lengthscale_prior

Kernel = Callable[[Array, Array, float], Array]
MATERN12, SE = KERNELS["matern12"].correlation, KERNELS["se"].correlation
RATIOS = np.exp(np.arange(-7, 6, 0.35))


class Draws(NamedTuple):
    """Positions on the grid of lengthscales and of variance ratios, and the noise sd."""

    lengthscale: Array
    ratio: Array
    noise: Array


def _remembered(method: Callable[..., Any]) -> Callable[..., Any]:
    """Unlike `functools.cache`, this lets the results go with their grid."""

    def remembering(grid: "Grid", *cell: int) -> Any:
        if (key := (method.__name__, *cell)) not in grid.known:
            grid.known[key] = method(grid, *cell)
        return grid.known[key]

    return remembering


class Grid:
    """`surfaces` holds a mask of the units for each independent surface, the treated first."""

    def __init__(
        self, points: Array, surfaces: list[Array], sentinels: Array, kernel: Kernel, step: float = 0.7
    ) -> None:
        self.points, self.surfaces, self.sentinels, self.kernel = points, surfaces, sentinels, kernel
        self._prior = lengthscale_prior(points)
        self._offsets = np.arange(-3.5, 3.6, step)
        self.lengthscales = self._prior.median * np.exp(self._offsets)
        self._eigen = [
            [linalg.eigh(kernel(points[rows], points[rows], scale), driver="evd") for rows in surfaces]
            for scale in self.lengthscales
        ]
        self.known: dict[tuple[object, ...], Any] = {}

    def _deviance(self, y: Array) -> tuple[Array, Array]:
        """Over the grid, the log-determinants and the residual sum of squares."""
        determinants, squares = np.zeros((2, len(self.lengthscales), len(RATIOS)))
        for i, pairs in enumerate(self._eigen):
            for rows, (values, vectors) in zip(self.surfaces, pairs, strict=True):
                shrink, one, rotated = 1 / (1 + np.outer(RATIOS, values)), vectors.sum(axis=0), y[rows] @ vectors
                determinants[i] += np.log(shrink @ one**2) - np.log(shrink).sum(axis=1)
                squares[i] += shrink @ rotated**2 - (shrink @ (one * rotated)) ** 2 / (shrink @ one**2)
        return determinants, squares

    def best_fit(self, y: Array) -> Draws:
        (determinants, squares), free = self._deviance(y), len(y) - len(self.surfaces)
        i, j = np.unravel_index(np.argmin(determinants + free * np.log(squares)), squares.shape)
        return Draws(np.array([i]), np.array([j]), np.sqrt(squares[[i], [j]] / free))

    def posterior(self, y: Array, count: int = 100) -> Draws:
        """Evenly spaced quantiles of the grid's cells, under the default priors."""
        (determinants, squares), free = self._deviance(y), len(y) - len(self.surfaces)
        even_share = np.log(sum(np.var(y[rows]) * rows.sum() for rows in self.surfaces) / free / 2) / 2
        log_noise = np.log(squares / free)[..., None] / 2 + np.linspace(-3, 3, 7) / np.sqrt(2 * free)
        deviance = determinants[..., None] + 2 * free * log_noise + squares[..., None] * np.exp(-2 * log_noise)
        deviance += (log_noise - even_share) ** 2 + (log_noise + np.log(RATIOS)[:, None] / 2 - even_share) ** 2
        deviance += (self._offsets[:, None, None] / self._prior.log_sd) ** 2
        cells = np.searchsorted(np.cumsum(special.softmax(-deviance / 2)), (np.arange(count) + 0.5) / count)
        i, j, _ = np.unravel_index(cells, deviance.shape)
        return Draws(i, j, np.exp(log_noise.ravel()[cells]))

    @_remembered
    def shared(self, i: int) -> Array:
        """The correlations under one surface across the border."""
        return self.kernel(self.points, self.points, self.lengthscales[i])

    @_remembered
    def _reach(self, i: int) -> tuple[Array, list[Array]]:
        scale, sides = self.lengthscales[i], zip(self.surfaces, self._eigen[i], strict=True)
        to_sides = [vectors.T @ self.kernel(self.points[rows], self.sentinels, scale) for rows, (_, vectors) in sides]
        return self.kernel(self.sentinels, self.sentinels, scale), to_sides

    @_remembered
    def _cliff(self, i: int, j: int) -> tuple[list[Array], Array]:
        """Each side's smoother in its eigenbasis, and the cliff's covariance over the noise variance."""
        (among, to_sides), r, smoothers = self._reach(i), RATIOS[j], []
        covariance = 2 * r * among
        for (values, vectors), cross in zip(self._eigen[i], to_sides, strict=True):
            shrink, one = 1 / (1 + r * values), vectors.sum(axis=0)
            kriging = r * shrink[:, None] * cross
            gap = 1 - one @ kriging
            smoothers.append(kriging + np.outer(shrink * one, gap) / (shrink @ one**2))
            covariance += np.outer(gap, gap) / (shrink @ one**2) - r * cross.T @ kriging
        return smoothers, covariance

    def late(self, draws: Draws) -> tuple[Array, Array]:
        """For each draw, the unit weights of the inverse-variance average and its posterior sd."""
        cells = list(zip(draws.lengthscale, draws.ratio, strict=True))
        mean: Array = np.tensordot(draws.noise**2, [self._cliff(*cell)[1] for cell in cells], 1)
        w = np.linalg.solve(mean + 1e-6 * mean.diagonal().mean() * np.eye(len(mean)), np.ones(len(mean)))
        w, found = w / w.sum(), {}
        for i, j in set(cells):
            (smoothers, covariance), u = self._cliff(i, j), np.zeros(len(self.points))
            for sign, rows, smoother, (_, vectors) in zip(
                (1, -1), self.surfaces, smoothers, self._eigen[i], strict=True
            ):
                u[rows] = sign * vectors @ (smoother @ w)
            found[i, j] = u, np.sqrt(w @ covariance @ w)
        return np.array([found[cell][0] for cell in cells]), draws.noise * [found[cell][1] for cell in cells]

    def null_variances(self, draws: Draws, weights: Array) -> tuple[Array, Array]:
        """What the noise and what one surface across the border add to the variance of each row of `weights`."""
        spatial = np.empty(len(weights))
        for i in set(draws.lengthscale):
            rows = draws.lengthscale == i
            spatial[rows] = np.sum(weights[rows] @ self.shared(i) * weights[rows], axis=1)
        return draws.noise**2 * np.sum(weights**2, axis=1), draws.noise**2 * RATIOS[draws.ratio] * spatial

    def robust_sd(self, draws: Draws, y: Array, weights: Array, sd: Array) -> Array:
        """That of the package's default test."""
        noise, spatial = self.null_variances(draws, weights)
        variance, squares = np.maximum(noise + spatial, sd**2), weights.mean(axis=0) ** 2
        precision, noise_variance = self.precision(draws), np.median(draws.noise) ** 2
        local = squares @ ((precision @ y) ** 2 / precision.diagonal()) / (noise_variance * squares.sum())
        return np.sqrt(variance * (1 + min(noise_variance * squares.sum() / np.median(variance), 1) * (local - 1)))

    def precision(self, draws: Draws) -> Array:
        """The units' inverse covariance times the noise variance, at the medians, with flat intercepts."""
        i, j = int(np.median(draws.lengthscale)), int(np.median(draws.ratio))
        matrix = np.zeros((len(self.points),) * 2)
        for rows, (values, vectors) in zip(self.surfaces, self._eigen[i], strict=True):
            inverse = vectors / (1 + RATIOS[j] * values) @ vectors.T
            matrix[np.ix_(rows, rows)] = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
        return matrix
