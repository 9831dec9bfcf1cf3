"""The spatial regressions of Woodward, Dominici and Zubizarreta, in plain PyMC.

Read `plain_model` first. The four models that follow differ only in its matrix S. The builders of the same names in
`spatialcausal.regression` have the same variables and the same log density.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable
from scipy.sparse.csgraph import connected_components

from models.gaussian_parts import correlation, log_even_share, log_typical_lengthscale, same, uneven_noise


def plain_model(y: NDArray, z: NDArray, covariates: NDArray, s: NDArray) -> pm.Model:
    """Y = Xβ + τZ + ε, with Var(ε) = Σ = σ²I + ρ²S.

    Args:
        y: The outcomes of n units.
        z: Their treatments.
        covariates: n by p, without a constant.
        s: The n by n matrix S, which says whose errors are alike.
    """
    x = covariates - covariates.mean(axis=0)
    log_median = log_prior_median(y, z, covariates)

    with pm.Model() as model:
        intercept = pm.Flat("intercept")  # untreated, at the covariates' means
        effect = pm.Flat("effect")  # τ
        beta = pm.Flat("beta", shape=x.shape[1])

        sigma_noise = pm.LogNormal("sigma_noise", log_median, 1)  # σ
        sigma_spatial = pm.LogNormal("sigma_spatial", log_median, 1)  # ρ
        covariance = sigma_noise**2 * np.eye(len(y)) + sigma_spatial**2 * s

        pm.MvNormal("y", mu=intercept + x @ beta + effect * z, cov=covariance, observed=y)
    return model


def with_options(
    y: NDArray, z: NDArray, covariates: NDArray, s: NDArray, weights: NDArray | None, noise_by: NDArray | None
) -> pm.Model:
    """`plain_model`, with `uneven_noise` in place of σ²I if there are weights or levels."""
    if weights is None and noise_by is None:
        return plain_model(y, z, covariates, s)
    log_median = log_prior_median(y, z, covariates)
    with pm.Model() as model:
        sigma_spatial = pm.LogNormal("sigma_spatial", log_median, 1)
        covariance = uneven_noise(len(y), log_median, weights, noise_by) + sigma_spatial**2 * s
        pm.MvNormal("y", mu=linear_mean(z, covariates), cov=covariance, observed=y)
    return model


def random_effects(
    y: NDArray,
    z: NDArray,
    covariates: NDArray,
    group: NDArray,
    *,
    weights: NDArray | None = None,
    noise_by: NDArray | None = None,
) -> pm.Model:
    """S is 1 for two units of the same group, and 0 otherwise."""
    return with_options(y, z, covariates, same(group), weights, noise_by)


def icar(
    y: NDArray,
    z: NDArray,
    covariates: NDArray,
    w: NDArray,
    *,
    weights: NDArray | None = None,
    noise_by: NDArray | None = None,
) -> pm.Model:
    """S is the pseudo-inverse of D − W, where W is the 0/1 matrix of neighbours and D holds their counts."""
    return with_options(y, z, covariates, icar_structure(w), weights, noise_by)


def gp(
    y: NDArray,
    z: NDArray,
    covariates: NDArray,
    points: NDArray,
    kernel: str = "matern12",
    *,
    weights: NDArray | None = None,
    noise_by: NDArray | None = None,
) -> pm.Model:
    """S is a kernel of the distances between n by 2 `points`, so it has a parameter of its own."""
    log_median = log_prior_median(y, z, covariates)
    with pm.Model() as model:
        lengthscale = pm.LogNormal("lengthscale", log_typical_lengthscale(points), 1.3)
        s = correlation(kernel, points, lengthscale)

        sigma_spatial = pm.LogNormal("sigma_spatial", log_median, 1)
        covariance = uneven_noise(len(y), log_median, weights, noise_by) + sigma_spatial**2 * s

        pm.MvNormal("y", mu=linear_mean(z, covariates), cov=covariance, observed=y)
    return model


def independent(
    y: NDArray, z: NDArray, covariates: NDArray, *, weights: NDArray | None = None, noise_by: NDArray | None = None
) -> pm.Model:
    """S is 0, which leaves ordinary regression."""
    with pm.Model() as model:
        noise = uneven_noise(len(y), log_prior_median(y, z, covariates), weights, noise_by)
        pm.MvNormal("y", mu=linear_mean(z, covariates), cov=noise, observed=y)
    return model


def linear_mean(z: NDArray, covariates: NDArray) -> TensorVariable:
    """Xβ + τZ, as in the plain model."""
    x = covariates - covariates.mean(axis=0)
    intercept = pm.Flat("intercept")
    effect = pm.Flat("effect")
    beta = pm.Flat("beta", shape=x.shape[1])
    return intercept + x @ beta + effect * z


def log_prior_median(y: NDArray, z: NDArray, covariates: NDArray) -> float:
    """Where the priors of σ and ρ are centred: on an even split of what least squares leaves."""
    return log_even_share(y, np.column_stack([np.ones(len(y)), z, covariates]))


def icar_structure(w: NDArray) -> NDArray:
    """The pseudo-inverse of D − W, with each connected part of the map scaled to a geometric-mean variance of 1."""
    s = np.eye(len(w))
    count, part = connected_components(w)
    for label in range(count):
        areas = np.flatnonzero(part == label)
        if len(areas) == 1:
            continue  # an island has an independent effect, with variance 1
        block = np.ix_(areas, areas)
        d = np.diag(w[block].sum(axis=1))
        inverse = np.linalg.pinv(d - w[block], rtol=1e-10)
        geometric_mean = np.exp(np.log(inverse.diagonal()).mean())
        s[block] = inverse / geometric_mean
    return s
