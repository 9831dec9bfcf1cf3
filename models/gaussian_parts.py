"""What the border and regression models share: kernels, covariates, uneven noise, and the priors' scales."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable
from scipy.spatial.distance import pdist

KERNELS = {
    "se": pm.gp.cov.ExpQuad,
    "matern12": pm.gp.cov.Matern12,
    "matern32": pm.gp.cov.Matern32,
    "matern52": pm.gp.cov.Matern52,
    "rational_quadratic": partial(pm.gp.cov.RatQuad, alpha=2),
}


def correlation(kernel: str, points: NDArray, lengthscale: TensorVariable) -> TensorVariable:
    """The n by n matrix k(distance / lengthscale), for n by 2 `points`."""
    return KERNELS[kernel](input_dim=2, ls=lengthscale)(points)


def same(labels: NDArray) -> NDArray:
    """An n by n matrix: 1 where two units have the same label, and 0 elsewhere."""
    return np.equal.outer(labels, labels).astype(float)


def indicators(labels: NDArray) -> NDArray:
    """A column of 0s and 1s for each distinct label, in sorted order."""
    return np.equal.outer(labels, np.unique(labels)).astype(float)


def uneven_noise(
    n: int, log_median: float, weights: NDArray | None, level: NDArray | None, ending: str = ""
) -> TensorVariable:
    """`weights=` and `noise_by=`: the n by n covariance of ε, with Var(εᵢ) = σ² / wᵢ and a σ for each label in `level`.

    σ is the sd at a weight of 1, so its prior follows the weights' geometric mean. With neither option this is σ²I.
    """
    w = np.ones(n) if weights is None else weights
    centre = log_median + np.log(w).mean() / 2
    if level is None:
        sigma = pm.LogNormal(f"sigma_noise{ending}", centre, 1)
    else:
        sigmas = [pm.LogNormal(f"sigma_noise[{label}]", centre, 1) for label in np.unique(level)]
        sigma = indicators(level) @ pt.stack(sigmas)
    return pt.diag(sigma**2 / w)


def centre_numbers(covariates: NDArray, is_dummy: NDArray) -> tuple[NDArray, NDArray]:
    """The columns with the numbers centred, and each column's spread: a number's sd, or 1 for a dummy."""
    centre = np.where(is_dummy, 0, covariates.mean(axis=0))
    spread = np.where(is_dummy, 1, covariates.std(axis=0))
    return covariates - centre, spread


def residual_sd(y: NDArray, columns: NDArray) -> float:
    """The sd of what least squares on `columns` leaves of `y`."""
    coefficients, _, rank, _ = np.linalg.lstsq(columns, y)
    residuals = y - columns @ coefficients
    return np.sqrt(residuals @ residuals / (len(y) - rank))


def log_even_share(y: NDArray, columns: NDArray) -> float:
    """The log of the sd that the surface and the noise each have, if they share the residual variance evenly."""
    return np.log(residual_sd(y, columns) / np.sqrt(2))


def log_typical_lengthscale(points: NDArray) -> float:
    """The log of an eighth of the greatest distance between two units."""
    return np.log(pdist(points).max() / 8)


@dataclass(frozen=True)
class LogMedians:
    """Where a border model's log-normal priors are centred. They follow the data, so units do not matter."""

    lengthscale: float
    sigma: float
    sigma_beta: float


def log_medians(y: NDArray, points: NDArray, means: NDArray, covariates: NDArray) -> LogMedians:
    """`means` holds the columns of the intercepts, and of any trends."""
    return LogMedians(
        lengthscale=log_typical_lengthscale(points),
        sigma=log_even_share(y, np.hstack([means, covariates])),
        sigma_beta=np.log(residual_sd(y, means) / 2),
    )
