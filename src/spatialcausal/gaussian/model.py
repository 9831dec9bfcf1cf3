"""The linear model y = Hb + e with spatial errors, and its likelihood with b integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from spatialcausal.arrays import Array
from spatialcausal.gaussian.structure import Structure


@dataclass(frozen=True)
class Part:
    """Units that share hyperparameters, whose names end in `suffix`."""

    rows: Array
    structure: Structure
    suffix: str = ""


class LinearModel:
    """H = [fixed, ridge]. Fixed columns have priors N(0, fixed_sd²), flat where that is infinite, and
    ridge columns have N(0, sigma_beta²).

    Hyperparameters travel as `log_theta`: their logarithms, in the order of `names`.
    """

    def __init__(self, y: Array, fixed: Array, fixed_sd: Array, ridge: Array, parts: Sequence[Part]) -> None:
        self.y, self.parts = y, parts
        self.design = np.column_stack([fixed, ridge])
        self.fixed_count, self.ridge_count = fixed.shape[1], ridge.shape[1]
        self.fixed_precision = 1 / np.asarray(fixed_sd, dtype=float) ** 2

        # Working with b minus its least-squares value keeps a large mean from swamping the Gram matrix.
        self.baseline = np.append(np.linalg.lstsq(fixed, y)[0], np.zeros(self.ridge_count))
        self.columns = np.column_stack([self.design, y - self.design @ self.baseline])

        self.names = [name + part.suffix for part in parts for name in (*part.structure.parameters, "sigma_noise")] + [
            "sigma_beta"
        ] * bool(self.ridge_count)
        self.noise_index = [self.names.index("sigma_noise" + part.suffix) for part in parts]
        self.shape_maps = [self._shape_map(part) for part in parts]

        proper = self.fixed_precision > 0
        self._constant = (len(y) - np.sum(~proper)) * np.log(2 * np.pi)
        self._constant -= np.log(self.fixed_precision[proper]).sum()
        self._prior_pull = np.append(self.fixed_precision, np.zeros(self.ridge_count)) * self.baseline

    def _shape_map(self, part: Part) -> Array:
        """The matrix that takes `log_theta` to the logarithm of the part's shape."""
        unit = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        noise = unit["sigma_noise" + part.suffix]
        rows = [
            2 * (unit[name + part.suffix] - noise) if name.startswith("sigma") else unit[name + part.suffix]
            for name in part.structure.parameters
        ]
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

    def solve(self, log_theta: Array, columns: Array) -> Array:
        """Cov(e)⁻¹ times the columns."""
        solved = np.empty(columns.shape)
        for i, part in enumerate(self.parts):
            factor = part.structure.factor(self.shape(i, log_theta))
            solved[part.rows] = factor.solve(columns[part.rows]) * np.exp(-2 * log_theta[self.noise_index[i]])
        return solved

    def solve_with_diagonal(self, log_theta: Array, columns: Array) -> tuple[Array, Array]:
        """`solve`, and the diagonal of Cov(e)⁻¹."""
        solved, diagonal = np.empty(columns.shape), np.empty(len(self.y))
        for i, part in enumerate(self.parts):
            factor, scale = part.structure.factor(self.shape(i, log_theta)), np.exp(-2 * log_theta[self.noise_index[i]])
            solved[part.rows] = scale * factor.solve(columns[part.rows])
            diagonal[part.rows] = scale * factor.inverse_diagonal()
        return solved, diagonal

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
