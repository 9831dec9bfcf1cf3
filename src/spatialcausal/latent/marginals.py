"""What a Gaussian model of working outcomes says about each unit, with the others alone and with itself too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.latent.tilting import Normal

_LEAST_SHARE = 1e-9  # of a unit's precision, that the coefficients leave. Less means that one rests on it alone.
_HELD_VARIANCE = 1e-10  # of a coefficient that is held, in the units of the model's own columns
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class CoefficientPosterior:
    """The posterior of the k coefficients b, and the log density that it gave any pins before it knew them."""

    mean: Array
    covariance: Array
    log_density_of_pins: float = 0.0

    @classmethod
    def of(cls, model: LinearModel, log_theta: Array, gram: Array, pins: Pins | None) -> "CoefficientPosterior":
        """`gram` is that of `model.columns` under Σ⁻¹. `pins` have one row of values."""
        k = len(model.baseline)
        prior = model.prior_precision(log_theta)
        precision = gram[:k, :k] + np.diag(prior)
        score = gram[:k, k] - prior * model.baseline
        if pins is None:
            covariance = np.linalg.inv(precision)
            return cls(model.baseline + covariance @ score, covariance)

        # Each pin is one more observation, whose density is a ratio of the two normalising constants.
        variances = np.maximum(pins.variances, _HELD_VARIANCE * np.sum(pins.loading**2, axis=0))
        surprises = pins.values[0] - model.baseline @ pins.loading
        pinned = precision + (pins.loading / variances) @ pins.loading.T
        covariance = np.linalg.inv(pinned)
        change = np.linalg.solve(pinned, score + pins.loading @ (surprises / variances))
        from_data = change - np.linalg.solve(precision, score)
        squares = from_data @ precision @ from_data + np.sum((surprises - change @ pins.loading) ** 2 / variances)
        determinants = (
            np.linalg.slogdet(pinned)[1] - np.linalg.slogdet(precision)[1] + np.log(2 * np.pi * variances).sum()
        )
        return cls(model.baseline + change, covariance, -0.5 * (squares + determinants))


def log_evidence(model: LinearModel, log_theta: Array, statistics: list[Array], pins: Pins | None) -> float:
    """log p(ỹ, the pins | θ), without any correction, from statistics such as `direct_statistics` gives."""
    value, _ = model.uncorrected(log_theta, statistics)
    if pins is None or not np.isfinite(value):
        return value
    size = model.columns.shape[1]
    gram = np.sum(statistics, axis=0)[0, 1:].reshape(size, size)
    return value + CoefficientPosterior.of(model, log_theta, gram, pins).log_density_of_pins


class Marginals:
    """Of the linear predictor m at each of n units, for a model whose parts have no overall scale.

    With P the precision of ỹ once b is integrated out, g = Σ⁻¹(ỹ − H·E[b]) and t the working variances,

        mᵢ | the other units ~ N(ỹᵢ − gᵢ/Pᵢᵢ, 1/Pᵢᵢ − tᵢ),    mᵢ | all ~ N(ỹᵢ − tᵢgᵢ, tᵢ − tᵢ²Pᵢᵢ).

    Attributes:
        coefficients: The posterior of b.
        variances: t.
        cavity: The first of those two.
        posterior: The second.
    """

    def __init__(self, model: LinearModel, log_theta: Array, pins: Pins | None) -> None:
        self._model = model
        self._log_theta = log_theta
        self._pins = pins
        self._solved = model.solve(log_theta, model.columns)
        solved_design = self._solved[:, :-1]
        self.coefficients = CoefficientPosterior.of(model, log_theta, model.columns.T @ self._solved, pins)

        scores = self._solved[:, -1] - solved_design @ (self.coefficients.mean - model.baseline)
        given_b = model.inverse_diagonal(log_theta)
        explained = np.sum(solved_design @ self.coefficients.covariance * solved_design, axis=1)
        precision = np.maximum(given_b - explained, _LEAST_SHARE * given_b)
        self.variances = model.noise_variances(log_theta)
        cavity_variance = np.maximum(1 / precision - self.variances, _LEAST_VARIANCE)
        self.cavity = Normal(model.y - scores / precision, cavity_variance)
        self.posterior = Normal(model.y - self.variances * scores, cavity_variance * self.variances * precision)

    @cached_property
    def statistics(self) -> list[Array]:
        """As `direct_statistics` gives them, but from the solves that have been done."""
        model = self._model
        grams = [model.columns[part.rows].T @ self._solved[part.rows] for part in model.parts]
        determinants = model.log_determinants(self._log_theta)
        return [np.append(each, gram)[None] for each, gram in zip(determinants, grams, strict=True)]

    @property
    def log_evidence(self) -> float:
        return log_evidence(self._model, self._log_theta, self.statistics, self._pins)
