"""Default priors for the hyperparameters of Gaussian models, scaled to the data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy.spatial.distance import pdist

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True)
class ScalePrior(ABC):
    """The default prior of a length or an sd, with its median and the sd of its logarithm."""

    median: float
    log_sd: float

    @abstractmethod
    def log_density(self, values: Array) -> Array:
        """At each value."""

    @abstractmethod
    def create(self, name: str) -> "TensorVariable":
        """A variable in the current PyMC model."""


class LogNormal(ScalePrior):
    def create(self, name: str) -> "TensorVariable":
        import pymc as pm  # slow to import, and reading a saved fit does not need it

        return pm.LogNormal(name, np.log(self.median), self.log_sd)

    def log_density(self, values: Array) -> Array:
        logs = np.log(values)
        z = (logs - np.log(self.median)) / self.log_sd
        return -0.5 * z**2 - logs - np.log(self.log_sd * np.sqrt(2 * np.pi))

    def __str__(self) -> str:
        return f"log-normal, median {self.median:.4g}, log-sd {self.log_sd:.3g}"


@dataclass(frozen=True)
class Rayleigh(ScalePrior):
    """P(σ > t) = 2^−(t / median)², whose upper tail is as light as a normal's."""

    log_sd: float = np.pi / np.sqrt(24)

    def create(self, name: str) -> "TensorVariable":
        import pymc as pm

        return pm.Weibull(name, alpha=2, beta=self.median / np.sqrt(np.log(2)))

    def log_density(self, values: Array) -> Array:
        hazard = np.log(2) * (values / self.median) ** 2
        return np.log(2 * hazard / values) - hazard

    def __str__(self) -> str:
        return f"Rayleigh, median {self.median:.4g}"


def lengthscale_prior(points: Array) -> LogNormal:
    """Centred on an eighth of the greatest distance between two units, which no rotation changes."""
    corners = shapely.get_coordinates(shapely.convex_hull(shapely.multipoints(points)))
    if len(corners) < 2:
        raise InputError("All units are at one location, so there is no spatial pattern to fit.")
    return LogNormal(pdist(corners).max() / 8, 1.3)


def residual_sd(y: Array, design: Array) -> float:
    """The least-squares residual sd. `design` must span the constant."""
    coefficients, _, rank, _ = np.linalg.lstsq(design, y - y.mean())
    if len(y) <= rank:
        raise InputError(f"{len(y)} rows are too few for {rank} coefficients. Remove covariates or add rows.")
    sd = np.sqrt(np.sum((y - y.mean() - design @ coefficients) ** 2) / (len(y) - rank))
    if not sd > 1e-8 * y.std() + 1e-14 * np.abs(y).max():
        raise InputError(
            "The outcome is constant, or the treatment and covariates give it exactly. "
            "Check the formula for a covariate that is the outcome under another name."
        )
    return float(sd)


def variance_prior(residual: float) -> LogNormal:
    """For each sd among which the residual variance is shared: an even split, and vague about it."""
    return LogNormal(residual / np.sqrt(2), 1.0)


def log_draws(record: Record[Spec]) -> Array:
    """A row of log hyperparameters for each draw."""
    columns = [record.flat(name) for name in record.spec.hyperparameters]
    return np.log(np.column_stack(columns)) if columns else np.empty((record.draw_count, 0))


def log_medians(record: Record[Spec]) -> Array:
    """`log_theta` at the posterior medians."""
    return np.median(log_draws(record), axis=0)
