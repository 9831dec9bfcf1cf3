"""The two-GP border model of Rischard and others (2018, eq 3 and 7), in plain PyMC.

Read `plain_model` first. Each option follows as a short function, and `two_gp` puts them together.
`spatialcausal.border.two_gp` has the same variables and the same log density. Here each gradient factorises an n by n
matrix, so this is for reading and for a few hundred units at most.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from models.gaussian_parts import LogMedians, centre_numbers, correlation, log_medians, same, uneven_noise


def plain_model(
    y: NDArray, points: NDArray, treated: NDArray, covariates: NDArray, is_dummy: NDArray, kernel: str = "matern12"
) -> pm.Model:
    """Y = m + f(s) + dᵀβ + ε, where each side has its own intercept m and its own surface f (eq 7).

    Args:
        y: The outcomes of n units.
        points: Their locations s, n by 2.
        treated: 1 on the treated side, and 0 on the control side.
        covariates: n by p, with a dummy for every level of a category.
        is_dummy: Which of the p columns are dummies.
        kernel: The surfaces' kernel. The paper's is "se".
    """
    d, spread = centre_numbers(covariates, is_dummy)
    sides = np.column_stack([treated, 1 - treated])
    log_median = log_medians(y, points, sides, d)

    with pm.Model() as model:
        # The intercepts m_T and m_C, written as their midpoint and their difference.
        intercept = pm.Flat("intercept")
        effect = pm.Flat("effect")
        m = pt.where(treated, intercept + effect / 2, intercept - effect / 2)

        # Both sides share β. Its prior is Normal(0, sigma_beta) for each sd of a number.
        sigma_beta = pm.LogNormal("sigma_beta", log_median.sigma_beta, 1)
        beta = pm.Normal("beta", 0, sigma_beta / spread)

        # The surfaces f_T and f_C are independent, so only units on the same side covary (eq 3).
        lengthscale = pm.LogNormal("lengthscale", log_median.lengthscale, 1.3)
        sigma_spatial = pm.LogNormal("sigma_spatial", log_median.sigma, 1)
        surfaces = sigma_spatial**2 * correlation(kernel, points, lengthscale) * same(treated)

        sigma_noise = pm.LogNormal("sigma_noise", log_median.sigma, 1)
        noise = sigma_noise**2 * np.eye(len(y))

        # f and ε are normal with mean 0, so integrating them out leaves the sum of their covariances.
        pm.MvNormal("y", mu=m + d @ beta, cov=surfaces + noise, observed=y)
    return model


# The parts of the plain model, and the options. Each adds its variables to the model that is being built.


def flat_intercepts(treated: NDArray) -> TensorVariable:
    """Each unit's m, as in the plain model."""
    intercept = pm.Flat("intercept")
    effect = pm.Flat("effect")
    return pt.where(treated, intercept + effect / 2, intercept - effect / 2)


def published_intercepts(treated: NDArray) -> TensorVariable:
    """`priors="published"`: m_T and m_C are independent Normal(0, 20), and so their midpoint and difference are too."""
    intercept = pm.Normal("intercept", 0, 20 / np.sqrt(2))
    effect = pm.Normal("effect", 0, 20 * np.sqrt(2))
    return pt.where(treated, intercept + effect / 2, intercept - effect / 2)


def covariate_term(d: NDArray, spread: NDArray, log_median: LogMedians) -> TensorVariable:
    """Each unit's dᵀβ, as in the plain model."""
    sigma_beta = pm.LogNormal("sigma_beta", log_median.sigma_beta, 1)
    beta = pm.Normal("beta", 0, sigma_beta / spread)
    return d @ beta


def trend_columns(points: NDArray, members: NDArray) -> NDArray:
    """`trend=True`: a slope along x for each side, and then one along y. `members` has a 0/1 column for each side."""
    centred = points - points.mean(axis=0)
    return np.hstack([members * centred[:, [0]], members * centred[:, [1]]])


def trend_term(columns: NDArray) -> TensorVariable:
    """The slopes are for each unit of length, and have flat priors."""
    return columns @ pm.Flat("trend", shape=columns.shape[1])


def cluster_covariance(cluster: NDArray, log_median: LogMedians, ending: str = "") -> TensorVariable:
    """`cluster=`: the units of a cluster share a random intercept, which is integrated out as f is."""
    sigma_cluster = pm.LogNormal(f"sigma_cluster{ending}", log_median.sigma, 1)
    return sigma_cluster**2 * same(cluster)


def shared_covariance(
    points: NDArray,
    side: NDArray,
    cluster: NDArray | None,
    kernel: str,
    log_median: LogMedians,
    weights: NDArray | None,
    noise_by: NDArray | None,
    ending: str = "",
) -> TensorVariable:
    """The covariance of f + ε under one set of hyperparameters, as in the plain model. Their names end in `ending`."""
    lengthscale = pm.LogNormal(f"lengthscale{ending}", log_median.lengthscale, 1.3)
    sigma_spatial = pm.LogNormal(f"sigma_spatial{ending}", log_median.sigma, 1)
    surfaces = sigma_spatial**2 * correlation(kernel, points, lengthscale) * same(side)
    covariance = surfaces + uneven_noise(len(points), log_median.sigma, weights, noise_by, ending)
    if cluster is not None:
        covariance += cluster_covariance(cluster, log_median, ending)
    return covariance


def separate_covariance(
    points: NDArray,
    treated: NDArray,
    cluster: NDArray | None,
    kernel: str,
    log_median: LogMedians,
    weights: NDArray | None,
) -> TensorVariable:
    """`separate=True`: each side's block of the covariance has its own set of hyperparameters."""
    control = 1 - treated
    if_treated = shared_covariance(points, treated, cluster, kernel, log_median, weights, None, "_treated")
    if_control = shared_covariance(points, treated, cluster, kernel, log_median, weights, None, "_control")
    return if_treated * np.outer(treated, treated) + if_control * np.outer(control, control)


def two_gp(
    y: NDArray,
    points: NDArray,
    treated: NDArray,
    covariates: NDArray,
    is_dummy: NDArray,
    kernel: str = "matern12",
    *,
    published: bool = False,
    trend: bool = False,
    separate: bool = False,
    cluster: NDArray | None = None,
    weights: NDArray | None = None,
    noise_by: NDArray | None = None,
) -> pm.Model:
    """`plain_model` with any of the options. `cluster` and `noise_by` hold each unit's label."""
    d, spread = centre_numbers(covariates, is_dummy)
    sides = np.column_stack([treated, 1 - treated])
    slopes = trend_columns(points, sides)
    log_median = log_medians(y, points, np.hstack([sides, slopes]) if trend else sides, d)

    with pm.Model() as model:
        mean = published_intercepts(treated) if published else flat_intercepts(treated)
        mean += covariate_term(d, spread, log_median)
        if trend:
            mean += trend_term(slopes)

        if separate:
            covariance = separate_covariance(points, treated, cluster, kernel, log_median, weights)
        else:
            covariance = shared_covariance(points, treated, cluster, kernel, log_median, weights, noise_by)
        pm.MvNormal("y", mu=mean, cov=covariance, observed=y)
    return model
