"""The spatial regressions for binary and count outcomes, in plain PyMC, with every latent value as a variable.

Read `plain_model` first, beside the one in `regression.py`. The four models that follow differ only in their spatial
effect u. The builders in `spatialcausal.regression` approximate the same posteriors by expectation propagation.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from models.outcome_parts import (
    group_effects,
    is_binary,
    lengthscale_for,
    observe,
    spatial_sd,
    surface,
    with_flat_intercept,
)
from models.regression import icar_structure


def plain_model(y: NDArray, z: NDArray, covariates: NDArray, s: NDArray, expected: NDArray) -> pm.Model:
    """Y ~ Poisson(expected·exp(Xβ + τZ + u + ε)), with Var(u) = ρ²S and Var(ε) = σ²I.

    Args:
        y: The counts of n units.
        z: Their treatments.
        covariates: n by p, without a constant.
        s: The n by n matrix S, which says whose spatial effects are alike.
        expected: Their expected counts.
    """
    x = covariates - covariates.mean(axis=0)
    root = square_root(s)

    with pm.Model() as model:
        intercept = pm.Flat("intercept")  # untreated, at the covariates' means
        effect = pm.Flat("effect")  # τ
        beta = pm.Flat("beta", shape=x.shape[1])

        sigma_spatial = pm.LogNormal("sigma_spatial", np.log(0.5), 1)  # ρ
        u = sigma_spatial * (root @ pm.Normal("u_standard", 0, 1, shape=root.shape[1]))

        sigma_noise = pm.LogNormal("sigma_noise", np.log(0.5), 1)  # σ
        epsilon = sigma_noise * pm.Normal("unit_standard", 0, 1, shape=len(y))

        eta = intercept + x @ beta + effect * z + u + epsilon
        pm.Poisson("y", mu=expected * pt.exp(eta), observed=y)
    return model


def independent(y: NDArray, z: NDArray, covariates: NDArray, *, family: str, size: NDArray | None = None) -> pm.Model:
    """u is 0. `size` holds the trials or the expected counts."""
    with pm.Model() as model:
        u = pt.zeros(len(y))
        observe(y, linear_predictor(z, covariates, u), family, size)
    return model


def random_effects(
    y: NDArray, z: NDArray, covariates: NDArray, group: NDArray, *, family: str, size: NDArray | None = None
) -> pm.Model:
    """u is shared by the units of a group."""
    with pm.Model() as model:
        u = group_effects("u", group, spatial_sd(is_binary(family, size)))
        observe(y, linear_predictor(z, covariates, u), family, size)
    return model


def icar(
    y: NDArray, z: NDArray, covariates: NDArray, w: NDArray, *, family: str, size: NDArray | None = None
) -> pm.Model:
    """u is an intrinsic autoregression, where `w` is the 0/1 matrix of neighbours."""
    root = square_root(icar_structure(w))
    with pm.Model() as model:
        standard = pm.Normal("u_standard", 0, 1, shape=root.shape[1])
        u = spatial_sd(is_binary(family, size)) * (root @ standard)
        observe(y, linear_predictor(z, covariates, u), family, size)
    return model


def gp(
    y: NDArray,
    z: NDArray,
    covariates: NDArray,
    points: NDArray,
    kernel: str = "matern12",
    *,
    family: str,
    size: NDArray | None = None,
) -> pm.Model:
    """u is a Gaussian process, read at n by 2 `points`."""
    binary = is_binary(family, size)
    with pm.Model() as model:
        u = surface("u", points, kernel, lengthscale_for(points, binary), spatial_sd(binary))
        observe(y, linear_predictor(z, covariates, u), family, size)
    return model


def linear_predictor(z: NDArray, covariates: NDArray, u: TensorVariable) -> TensorVariable:
    """Xβ + τZ + u, as in the plain model. It is kept as `predictor`, from which risks and rates follow."""
    x = covariates - covariates.mean(axis=0)
    effect = pm.Flat("effect")
    beta = pm.Flat("beta", shape=x.shape[1])
    return pm.Deterministic("predictor", with_flat_intercept("intercept", x @ beta + effect * z + u))


def square_root(s: NDArray) -> NDArray:
    """An n by r matrix R with RRᵀ = S, where r is the rank of S. R times r standard normals has covariance S."""
    variances, directions = np.linalg.eigh(s)
    keep = variances > 1e-10 * variances.max()
    return directions[:, keep] * np.sqrt(variances[keep])
