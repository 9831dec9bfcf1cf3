"""The linear model y = Hb + e with spatial errors, and its likelihood with b integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from spatialcausal.arrays import Array
from spatialcausal.gaussian.structure import Factor, Structure


@dataclass(frozen=True)
class Part:
    """Units that share hyperparameters, whose names end in `suffix`."""

    rows: Array
    structure: Structure
    suffix: str = ""
    noise: str = "sigma_noise"

    @property
    def names(self) -> list[str]:
        return [name + self.suffix for name in (*self.structure.parameters, self.noise)]


class LinearModel:
    """H = [fixed, ridge]. Fixed columns have priors N(0, fixed_sd²), flat where that is infinite, and
    ridge columns have N(0, sigma_beta²).

    Hyperparameters travel as `log_theta`: their logarithms, in the order of `names`.
    """

    def __init__(self, y: Array, fixed: Array, fixed_sd: Array, ridge: Array, parts: Sequence[Part]) -> None:
        self.y, self.parts = y, parts
        self._latest: tuple[Array, list[tuple[Array, float, Factor]]] | None = None
        self.design = np.column_stack([fixed, ridge])
        self.fixed_count, self.ridge_count = fixed.shape[1], ridge.shape[1]
        self.fixed_precision = 1 / np.asarray(fixed_sd, dtype=float) ** 2

        # Working with b minus its least-squares value keeps a large mean from swamping the Gram matrix.
        self.baseline = np.append(np.linalg.lstsq(fixed, y)[0], np.zeros(self.ridge_count))
        self.columns = np.column_stack([self.design, y - self.design @ self.baseline])

        self.names = [name for part in parts for name in part.names] + ["sigma_beta"] * bool(self.ridge_count)
        self.noise_index = [self.names.index(part.names[-1]) for part in parts]
        self.shape_maps = [self._shape_map(part) for part in parts]

        proper = self.fixed_precision > 0
        self._constant = (len(y) - np.sum(~proper)) * np.log(2 * np.pi)
        self._constant -= np.log(self.fixed_precision[proper]).sum()
        self._prior_pull = np.append(self.fixed_precision, np.zeros(self.ridge_count)) * self.baseline

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": None}  # factors hold closures, which cannot be sent to another process

    def _shape_map(self, part: Part) -> Array:
        """The matrix that takes `log_theta` to the logarithm of the part's shape."""
        unit = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        noise = unit[part.names[-1]]
        rows = [2 * (unit[name] - noise) if name.startswith("sigma") else unit[name] for name in part.names[:-1]]
        return np.reshape(rows, (len(rows), len(self.names)))

    def shape(self, part: int, log_theta: Array) -> Array:
        return np.exp(self.shape_maps[part] @ log_theta)

    def prior_precision(self, log_theta: Array) -> Array:
        """The prior precision of b, for one `log_theta` or for a row of them each."""
        precision = np.empty((*log_theta.shape[:-1], self.design.shape[1]))
        precision[..., : self.fixed_count] = self.fixed_precision
        precision[..., self.fixed_count :] = np.exp(-2 * log_theta[..., -1:])
        return precision

    def statistics(self, part: int, log_shape: Array) -> Array:
        """log|A| followed by the flattened Gram matrix of [H, y], computed directly."""
        rows, structure = self.parts[part].rows, self.parts[part].structure
        try:
            log_determinant, gram = structure.statistics(np.exp(log_shape), self.columns[rows])
        except np.linalg.LinAlgError:  # only at ratios so large that the noise is lost to rounding
            return np.full(1 + self.columns.shape[1] ** 2, np.nan)
        return np.append(log_determinant, gram)

    def log_likelihood(self, log_theta: Array) -> float:
        """The marginal log-likelihood, with no approximation."""
        statistics = [self.statistics(i, to @ log_theta)[None] for i, to in enumerate(self.shape_maps)]
        return self.combine(log_theta, statistics)[0]

    def combine(self, log_theta: Array, statistics: Sequence[Array]) -> tuple[float, Array]:
        """The log-likelihood and its gradient in `log_theta`, from each part's statistics.

        The first row of a part's statistics is their value; any further rows are their derivatives in the
        logarithm of each shape parameter.
        """
        k = self.design.shape[1]
        gradient = np.zeros(len(log_theta))
        noise_precisions = np.exp(-2 * log_theta[self.noise_index])
        gram = sum(s[0, 1:] * w for s, w in zip(statistics, noise_precisions, strict=True))
        gram = np.reshape(gram, (k + 1, k + 1))
        precision = self.prior_precision(log_theta)
        score = gram[:k, k] - self._prior_pull
        root, mean, failed = lapack.dposv(gram[:k, :k] + np.diag(precision), score)
        if failed:
            return -np.inf, gradient
        deviance = self._constant + 2 * np.log(root.diagonal()).sum()
        deviance += gram[k, k] + self._prior_pull @ self.baseline - score @ mean

        # The deviance's derivative in the Gram matrix is E[vvᵀ], with v = (−b, 1).
        inverse_root = lapack.dtrtri(np.triu(root))[0]
        v = np.append(-mean, 1.0)
        second_moment = v[:, None] * v
        second_moment[:k, :k] += inverse_root @ inverse_root.T
        for i, (part, rows) in enumerate(zip(self.parts, statistics, strict=True)):
            noise = self.noise_index[i]
            deviance += rows[0, 0] + 2 * len(part.rows) * log_theta[noise]
            pulls = rows[:, 1:] @ second_moment.ravel() * noise_precisions[i]
            gradient[noise] += pulls[0] - len(part.rows)
            if len(rows) > 1:
                gradient -= 0.5 * (rows[1:, 0] + pulls[1:]) @ self.shape_maps[i]
        if self.ridge_count:
            deviance += 2 * self.ridge_count * log_theta[-1]
            gradient[-1] = precision[-1] * second_moment.diagonal()[self.fixed_count : k].sum()
            gradient[-1] -= self.ridge_count
        if not np.isfinite(deviance):
            return -np.inf, np.zeros(len(log_theta))
        return -0.5 * deviance, gradient

    def _factors(self, log_theta: Array) -> list[tuple[Array, float, Factor]]:
        """Each part's rows, noise precision and factor. The latest are kept, since callers often come back."""
        if self._latest is None or not np.array_equal(self._latest[0], log_theta):
            self._latest = None  # frees the old ones first
            factors = [
                (
                    part.rows,
                    np.exp(-2 * log_theta[self.noise_index[i]]),
                    part.structure.factor(self.shape(i, log_theta)),
                )
                for i, part in enumerate(self.parts)
            ]
            self._latest = log_theta.copy(), factors
        return self._latest[1]

    def solve(self, log_theta: Array, columns: Array) -> Array:
        """Cov(e)⁻¹ times the columns."""
        solved = np.empty(columns.shape)
        for rows, precision, factor in self._factors(log_theta):
            solved[rows] = precision * factor.solve(columns[rows])
        return solved

    def inverse_diagonal(self, log_theta: Array) -> Array:
        """The diagonal of Cov(e)⁻¹."""
        diagonal = np.empty(len(self.y))
        for rows, precision, factor in self._factors(log_theta):
            diagonal[rows] = precision * factor.inverse_diagonal()
        return diagonal

    def _regress(self, log_theta: Array, outcomes: Array) -> tuple[Array, Array, Array, Array]:
        """Each column's posterior mean of b; Cov(e)⁻¹ times its residual; Cov(e)⁻¹H; and b's precision."""
        centred, prior = outcomes - (self.design @ self.baseline)[:, None], self.prior_precision(log_theta)
        solved_design, solved = np.split(self.solve(log_theta, np.hstack([self.design, centred])), [len(prior)], 1)
        precision = self.design.T @ solved_design + np.diag(prior)
        change = np.linalg.solve(precision, solved_design.T @ centred - self._prior_pull[:, None])
        return self.baseline[:, None] + change, solved - solved_design @ change, solved_design, precision

    def quadratic(self, log_theta: Array, outcomes: Array) -> Array:
        """yᵀCov(y)⁻¹y for each column y, with b integrated out."""
        coefficients, scores, _, _ = self._regress(log_theta, outcomes)
        fit = np.sum((outcomes - self.design @ coefficients) * scores, axis=0)
        return fit + self.prior_precision(log_theta) @ coefficients**2

    def scores(self, log_theta: Array, outcomes: Array) -> Array:
        """Cov(y)⁻¹y for each column y: the estimated noise over its variance."""
        return self._regress(log_theta, outcomes)[1]

    def loo_residuals(self, log_theta: Array) -> Array:
        """Each outcome less its prediction from the others, in sds. It is 1 where the others say nothing."""
        _, scores, solved_design, precision = self._regress(log_theta, self.y[:, None])
        diagonal = self.inverse_diagonal(log_theta)
        left = diagonal - np.sum(solved_design.T * np.linalg.solve(precision, solved_design.T), axis=0)
        return np.where(left > 1e-9 * diagonal, scores[:, 0] / np.sqrt(np.maximum(left, 1e-9 * diagonal)), 1)

    def simulate(self, log_theta: Array, rng: np.random.Generator, count: int) -> Array:
        """`count` outcomes as columns. A coefficient with a flat prior stays at its least-squares value."""
        precision = self.prior_precision(log_theta)
        proper = precision > 0
        coefficients = np.tile(self.baseline[:, None], count)
        coefficients[proper] = rng.standard_normal((proper.sum(), count)) / np.sqrt(precision[proper, None])
        outcomes = self.design @ coefficients
        for i, part in enumerate(self.parts):
            errors = part.structure.simulate(self.shape(i, log_theta), rng, count)
            outcomes[part.rows] += np.exp(log_theta[self.noise_index[i]]) * errors
        return outcomes
