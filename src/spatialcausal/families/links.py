"""How the linear predictor η gives a mean, and what effects on that scale are called."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from spatialcausal.arrays import Array


class Link(ABC):
    """A link function.

    Attributes:
        ratio_name: What the exponential of an effect is called in a table, or None if it means nothing.
        multiplied: What that ratio multiplies.
        largest: The η beyond which a mean is too large to simulate from.
    """

    ratio_name: str | None = None
    multiplied: str | None = None
    largest = np.inf

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """The mean, rate or probability."""

    def average(self, eta: Array, shifts: Array) -> Array:
        """The mean over the units of inverse(η + shift). `eta` is draws × units, and `shifts` is draws × k."""
        return np.transpose([self.inverse(eta + shift[:, None]).mean(axis=1) for shift in shifts.T])

    def scale_of(self, outcome: str) -> str:
        """The words for η."""
        return f"log {self.multiplied} of {outcome}" if self.multiplied else outcome


class Identity(Link):
    def inverse(self, eta: Array) -> Array:
        return eta

    def average(self, eta: Array, shifts: Array) -> Array:
        return eta.mean(axis=1, keepdims=True) + shifts


class Log(Link):
    ratio_name = "relative_risk"
    multiplied = "rate"
    largest = 30.0

    def inverse(self, eta: Array) -> Array:
        return np.exp(eta)

    def average(self, eta: Array, shifts: Array) -> Array:
        return np.exp(eta).mean(axis=1, keepdims=True) * np.exp(shifts)


class Logit(Link):
    ratio_name = "odds_ratio"
    multiplied = "odds"

    def inverse(self, eta: Array) -> Array:
        return special.expit(eta)
