"""A smooth function of the hyperparameters, added to the frozen working model's log-likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from spatialcausal.arrays import Array

_JITTER = 0.005  # the sd of a small value's own error. Large ones are far out, where less accuracy serves.
_HEADROOM = 2.0
_SHARPNESS = 3.0  # of the bend at the ceiling
_USUAL_REACH = 5.0  # the median of each lengthscale's prior, in posterior sds


@dataclass(frozen=True)
class Emulator:
    """The mean of a Gaussian process through m known values of a function of p numbers (Sacks and others 1989).

    f(x) = Σⱼ weightⱼ · exp(−½‖(x − pointⱼ) / reach‖²), which levels off far from the points and so can add no mode
    there.
    """

    points: Array  # m by p
    weights: Array
    reach: Array  # p
    ceiling: float

    @classmethod
    def through(cls, points: Array, values: Array, sds: Array) -> "Emulator":
        """The reach and the amplitude are the most probable. `sds` are the p posterior sds, and inf for one fixed."""
        squares = ((points[:, None] - points) / sds) ** 2
        noise = np.diag((_JITTER * (1 + values**2)) ** 2)
        usual = np.append(
            np.full(len(sds), np.log(_USUAL_REACH)), np.log(3 * np.quantile(np.abs(values), 0.9) + _JITTER)
        )

        def covariance(logs: Array) -> Array:
            correlation = np.exp(-0.5 * squares @ np.exp(-2 * logs[:-1]))
            return np.exp(2 * logs[-1]) * (correlation + 1e-10 * np.eye(len(points))) + noise

        def deviance(logs: Array) -> float:
            root = linalg.cholesky(covariance(logs), lower=True)
            whitened = linalg.solve_triangular(root, values, lower=True)
            return whitened @ whitened + 2 * np.log(root.diagonal()).sum() + np.sum((logs - usual) ** 2)

        logs = optimize.minimize(deviance, usual, bounds=optimize.Bounds(usual - 2, usual + 3)).x
        weights = np.exp(2 * logs[-1]) * np.linalg.solve(covariance(logs), values)
        return cls(points, weights, sds * np.exp(logs[:-1]), values.max() + _HEADROOM)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """With its gradient."""
        offsets = (self.points - x) / self.reach
        terms = self.weights * np.exp(-0.5 * np.einsum("mp,mp->m", offsets, offsets))
        room = _SHARPNESS * (self.ceiling - terms.sum())
        bent = np.logaddexp(0, room)
        return self.ceiling - bent / _SHARPNESS, math.exp(room - bent) * terms.dot(offsets) / self.reach


@dataclass(frozen=True)
class Correction:
    """constant + Σ slopeⱼ · tanh(log θⱼ − centreⱼ) + emulator(log θ).

    The first two terms make the value and the gradient right at the `centre`, where the working outcomes were fitted.
    Only a family's own parameter has a slope, as the real log-likelihood is stationary in the working outcomes.
    """

    constant: float = 0.0
    centre: Array | float = 0.0
    slopes: Array | float = 0.0
    emulator: Emulator | None = None

    def __call__(self, log_theta: Array) -> tuple[float, Array]:
        """With its gradient."""
        bounded = np.tanh(log_theta - self.centre)
        value = self.constant + (self.slopes * bounded).sum()
        gradient = self.slopes * (1 - bounded**2)
        if self.emulator is None:
            return value, gradient
        learnt, slopes = self.emulator(log_theta)
        return value + learnt, gradient + slopes
