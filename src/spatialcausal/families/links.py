"""How the linear predictor η gives a mean, and what effects on that scale are called."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from spatialcausal.arrays import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(12)


class Link(ABC):
    """A link function.

    Attributes:
        ratio_name: What the exponential of an effect is called in a table, or None if it means nothing.
        multiplied: What that ratio multiplies.
        mean_name: What the mean outcome is called.
        is_collapsible: Whether an effect on η is the same for a population as for each of its units.
        largest: The η beyond which a mean is too large to simulate from.
    """

    ratio_name: str | None = None
    multiplied: str | None = None
    mean_name = "mean"
    is_collapsible = True
    largest = np.inf

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """The mean, rate or probability."""

    @abstractmethod
    def apply(self, mean: Array) -> Array:
        """The η of a mean."""

    def over_normal(self, eta: Array, variance: Array) -> Array:
        """E[inverse(η + u)] for u ~ N(0, variance), by Gauss-Hermite quadrature."""
        if not variance.any():
            return self.inverse(eta)
        sd = np.sqrt(variance)
        terms = (weight * self.inverse(eta + node * sd) for node, weight in zip(_NODES, _WEIGHTS, strict=True))
        return np.asarray(sum(terms)) / _WEIGHTS.sum()

    def average(self, eta: Array, shifts: Array) -> Array:
        """The mean over the units of inverse(η + shift). `eta` is draws × units, and `shifts` is draws × k."""
        return np.transpose([self.inverse(eta + shift[:, None]).mean(axis=1) for shift in shifts.T])

    def scale_of(self, outcome: str) -> str:
        """The words for η."""
        return f"log {self.multiplied} of {outcome}" if self.multiplied else outcome


class Identity(Link):
    def inverse(self, eta: Array) -> Array:
        return eta

    def apply(self, mean: Array) -> Array:
        return mean

    def average(self, eta: Array, shifts: Array) -> Array:
        return eta.mean(axis=1, keepdims=True) + shifts


class Log(Link):
    ratio_name = "relative_risk"
    multiplied = "rate"
    mean_name = "rate"
    largest = 30.0

    def inverse(self, eta: Array) -> Array:
        return np.exp(eta)

    def apply(self, mean: Array) -> Array:
        return np.log(mean)

    def over_normal(self, eta: Array, variance: Array) -> Array:
        return np.exp(eta + variance / 2)

    def average(self, eta: Array, shifts: Array) -> Array:
        return np.exp(eta).mean(axis=1, keepdims=True) * np.exp(shifts)


class Logit(Link):
    ratio_name = "odds_ratio"
    multiplied = "odds"
    mean_name = "risk"
    is_collapsible = False

    def inverse(self, eta: Array) -> Array:
        return special.expit(eta)

    def apply(self, mean: Array) -> Array:
        return special.logit(mean)
