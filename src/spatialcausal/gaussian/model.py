"""The linear model y = Hb + e with spatial errors, and its likelihood with b integrated out."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.likelihood.integrated import marginal_likelihood
from spatialcausal.gaussian.solvers.structure import Factor, Kriging, Readings, Structure
from spatialcausal.threads import in_threads

Result = TypeVar("Result")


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
        self.fixed_count, self.ridge_count = fixed.shape[1], ridge.shape[1]
        self.fixed_precision = 1 / np.asarray(fixed_sd, dtype=float) ** 2

        # Working with b minus its least-squares value keeps a large mean from swamping the Gram matrix.
        self.baseline = np.append(np.linalg.lstsq(fixed, y)[0], np.zeros(self.ridge_count))
        self.columns = np.column_stack([fixed, ridge, y - fixed @ self.baseline[: self.fixed_count]])
        self.design = self.columns[:, :-1]

        self.names = [name for part in parts for name in part.names] + ["sigma_beta"] * bool(self.ridge_count)
        self.noise_index = [self.names.index(part.names[-1]) for part in parts]
        self.measure_ratios_along([0.0] * len(parts))

        proper = self.fixed_precision > 0
        constant = (len(y) - np.sum(~proper)) * np.log(2 * np.pi) - np.log(self.fixed_precision[proper]).sum()
        self._prior_pull = np.append(self.fixed_precision, np.zeros(self.ridge_count)) * self.baseline
        self._constants = constant + self._prior_pull @ self.baseline, self.fixed_precision, self._prior_pull

    def measure_ratios_along(self, slopes: Sequence[float]) -> None:
        """Set each part's coordinates: the logarithms of its shape, with `slope` times the first taken off the last."""
        self.slopes = slopes
        self.shape_maps = [self._shape_map(part, slope) for part, slope in zip(self.parts, slopes, strict=True)]
        self._directions = np.array([
            [row > 0, noise, len(part.rows), *direction]
            for part, noise, to in zip(self.parts, self.noise_index, self.shape_maps, strict=True)
            for row, direction in enumerate([np.zeros(len(self.names)), *to])
        ], dtype=float)  # fmt: skip

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": None}  # factors hold closures, which cannot be sent to another process

    def _shape_map(self, part: Part, slope: float) -> Array:
        """The matrix that takes `log_theta` to the part's coordinates."""
        unit = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        noise = unit[part.names[-1]]
        rows = [2 * (unit[name] - noise) if name.startswith("sigma") else unit[name] for name in part.names[:-1]]
        if slope:
            rows[-1] = rows[-1] - slope * rows[0]
        return np.reshape(rows, (len(rows), len(self.names)))

    def shape(self, part: int, log_theta: Array) -> Array:
        return self._shape_at(part, self.shape_maps[part] @ log_theta)

    def _shape_at(self, part: int, coordinates: Array) -> Array:
        along_ridge = self.slopes[part] * coordinates[:1]
        return np.exp(np.append(coordinates[:-1], coordinates[-1:] + along_ridge))

    def _own(self, part: int, columns: Array) -> Array:
        return columns if len(self.parts) == 1 else columns[self.parts[part].rows]

    def for_each(self, function: Callable[[Any], Result], tasks: Iterable[Any]) -> list[Result]:
        """Solves side by side, unless each one already uses every core."""
        if any(part.structure.costly for part in self.parts):
            return [function(task) for task in tasks]
        return in_threads(function, tasks)

    def pilot(self, share: float) -> "LinearModel":
        """The least-squares residuals of a random share of the units: a cheap guide to the other hyperparameters."""
        rng, residuals = np.random.default_rng(0), self.y - self.design @ np.linalg.lstsq(self.design, self.y)[0]
        parts, outcomes = [], np.empty(0)
        for part in self.parts:
            size = min(len(part.rows), max(500, int(share * len(part.rows))))
            chosen = np.sort(rng.choice(len(part.rows), size, replace=False))
            parts.append(replace(part, rows=len(outcomes) + np.arange(size), structure=part.structure.subset(chosen)))
            outcomes = np.append(outcomes, residuals[part.rows[chosen]])
        ones = np.ones((len(outcomes), 1))
        return LinearModel(outcomes, ones, np.full(1, np.inf), ones[:, :0], parts)

    def prior_precision(self, log_theta: Array) -> Array:
        """The prior precision of b, for one `log_theta` or for a row of them each."""
        precision = np.empty((*log_theta.shape[:-1], self.design.shape[1]))
        precision[..., : self.fixed_count] = self.fixed_precision
        precision[..., self.fixed_count :] = np.exp(-2 * log_theta[..., -1:])
        return precision

    def statistics(self, part: int, coordinates: Array) -> Array:
        """log|A| followed by the flattened Gram matrix of [H, y], computed directly."""
        shape, structure = self._shape_at(part, coordinates), self.parts[part].structure
        try:
            log_determinant, gram = structure.statistics(shape, self._own(part, self.columns))
        except np.linalg.LinAlgError:  # only at ratios so large that the noise is lost to rounding
            return np.full(1 + self.columns.shape[1] ** 2, np.nan)
        return np.append(log_determinant, gram)

    def sweep(self, part: int, leading: Array, last: Array) -> Array:
        """A row of `statistics` for each value of the last coordinate."""
        shapes = np.array([self._shape_at(part, np.append(leading, x)) for x in last])
        structure, columns = self.parts[part].structure, self._own(part, self.columns)
        log_determinants, grams = structure.sweep(shapes[0, :-1], shapes[:, -1], columns)
        return np.column_stack([log_determinants, grams.reshape(len(last), -1)])

    def log_likelihood(self, log_theta: Array) -> float:
        """The marginal log-likelihood, straight from the solver."""
        statistics = [self.statistics(i, to @ log_theta)[None] for i, to in enumerate(self.shape_maps)]
        return self.combine(log_theta, statistics)[0]

    def combine(self, log_theta: Array, statistics: Sequence[Array]) -> tuple[float, Array]:
        """The log-likelihood and its gradient in `log_theta`, from each part's statistics.

        The first row of a part's statistics is their value; any further rows are their derivatives in each
        coordinate.
        """
        stacked = statistics[0] if len(statistics) == 1 else np.vstack(statistics)
        directions = (
            self._directions if len(stacked) > len(statistics) else self._directions[self._directions[:, 0] == 0]
        )
        return marginal_likelihood(log_theta, stacked, directions, *self._constants)

    def _factors(self, log_theta: Array) -> list[tuple[Array, float, Factor]]:
        """Each part's rows, noise precision and factor. The latest are kept, since callers often come back."""
        if (latest := self._latest) is None or not np.array_equal(latest[0], log_theta):
            latest = self._latest = None  # frees the old ones first
            precisions = np.exp(-2 * log_theta[self.noise_index])
            factors = [
                (part.rows, precisions[i], part.structure.factor(self.shape(i, log_theta)))
                for i, part in enumerate(self.parts)
            ]
            latest = self._latest = log_theta.copy(), factors
        return latest[1]

    def krige(self, log_theta: Array, readings: Sequence[Readings] | None, count: int) -> tuple[Kriging, float]:
        """`Structure.krige` of `columns` for all the parts, in the outcome's units, and the log-likelihood."""
        precisions = np.exp(-2 * log_theta[self.noise_index])
        found = [
            self.parts[i].structure.krige(
                self.shape(i, log_theta), self._own(i, self.columns), readings[i] if readings else None, factor
            )
            for i, (_, _, factor) in enumerate(self._factors(log_theta))
        ]

        def solve(mix: Array) -> tuple[Array, Array]:
            solved, kriging = np.empty(self.columns.shape), np.zeros((len(self.y), mix.shape[1]))
            for part, precision, each in zip(self.parts, precisions, found, strict=True):
                own, weights = each.solve(mix)
                solved[part.rows], kriging[part.rows] = precision * own, weights if readings else 0
            return solved, kriging

        estimates, covariance = np.zeros((count, self.columns.shape[1])), np.zeros((count, count))
        for precision, each in zip(precisions, found if readings else [], strict=False):
            estimates, covariance = estimates + each.estimates, covariance + each.covariance / precision
        gram = np.tensordot(precisions, [each.gram for each in found], axes=1)
        statistics = [np.append(each.log_determinant, each.gram)[None] for each in found]
        return Kriging(np.nan, gram, estimates, covariance, solve), self.combine(log_theta, statistics)[0]

    def solve(self, log_theta: Array, columns: Array) -> Array:
        """Cov(e)⁻¹ times the columns."""
        solved = np.empty(columns.shape)
        for rows, precision, factor in self._factors(log_theta):
            solved[rows] = precision * factor.solve(columns if len(rows) == len(columns) else columns[rows])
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

    def coefficients(self, log_theta: Array) -> Array:
        """The posterior mean of b."""
        return self._regress(log_theta, self.y[:, None])[0][:, 0]

    def precision_times(self, log_theta: Array, columns: Array) -> Array:
        """`scores` for columns that are not outcomes, and so have nothing to do with the outcome's level."""
        return self._project(log_theta, columns)[0]

    def _project(self, log_theta: Array, columns: Array) -> tuple[Array, Array, Array]:
        """Cov(y)⁻¹ times the columns, by Woodbury's identity; Cov(e)⁻¹H; and b's posterior precision."""
        solved = self.solve(log_theta, np.hstack([self.design, columns]))
        solved_design, solved_columns = np.split(solved, [self.design.shape[1]], axis=1)
        precision = self.design.T @ solved_design + np.diag(self.prior_precision(log_theta))
        explained = solved_design @ np.linalg.solve(precision, solved_design.T @ columns)
        return solved_columns - explained, solved_design, precision

    def loo_residuals(self, log_theta: Array, columns: Array | None = None) -> Array:
        """Each value less its prediction from the others, in sds, for the outcome or for each of some columns.

        With P = Cov(y)⁻¹ this is (Py)ᵢ/√Pᵢᵢ, which is n by 1 for the outcome. It is 1 where the others say nothing.
        """
        if columns is None:
            _, scores, solved_design, precision = self._regress(log_theta, self.y[:, None])
        else:
            scores, solved_design, precision = self._project(log_theta, columns)
        given_b = self.inverse_diagonal(log_theta)
        diagonal = given_b - np.sum(solved_design.T * np.linalg.solve(precision, solved_design.T), axis=0)
        floor = 1e-9 * given_b
        return np.where((diagonal > floor)[:, None], scores / np.sqrt(np.maximum(diagonal, floor))[:, None], 1)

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
