"""The border models for binary and count outcomes, in plain PyMC, with every latent value as a variable.

Read `plain_model` first, beside the one in `two_gp.py`. `two_gp` and `one_gp` then add the other families and the
options. The builders in `spatialcausal.border` approximate the same posteriors by expectation propagation.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from models.gaussian_parts import centre_numbers
from models.outcome_parts import (
    group_effects,
    is_binary,
    lengthscale_for,
    observe,
    scale,
    spatial_sd,
    surface,
    with_flat_intercept,
)


def plain_model(
    y: NDArray, points: NDArray, treated: NDArray, covariates: NDArray, is_dummy: NDArray, kernel: str = "matern12"
) -> pm.Model:
    """logit P(Y = 1) = m + f(s) + dᵀβ, where each side has its own intercept m and its own surface f.

    Args:
        y: The 0/1 outcomes of n units.
        points: Their locations s, n by 2. Units may share one.
        treated: 1 on the treated side, and 0 on the control side.
        covariates: n by p, with a dummy for every level of a category.
        is_dummy: Which of the p columns are dummies.
        kernel: The surfaces' kernel.
    """
    d, spread = centre_numbers(covariates, is_dummy)

    with pm.Model() as model:
        # A logit has no units, so the priors of the sds need not follow the data.
        sigma_beta = pm.LogNormal("sigma_beta", np.log(0.5), 1)
        beta = pm.Normal("beta", 0, sigma_beta / spread)

        lengthscale = lengthscale_for(points, binary=True)
        sigma_spatial = spatial_sd(binary=True)

        # The sides share those parameters, and nothing else.
        for side, rows in (("treated", treated == 1), ("control", treated == 0)):
            m = pm.Flat(f"m_{side}")
            f = surface(f"f_{side}", points[rows], kernel, lengthscale, sigma_spatial)
            pm.Bernoulli(f"y_{side}", logit_p=m + f + d[rows] @ beta, observed=y[rows])
    return model


def two_gp(
    y: NDArray,
    points: NDArray,
    treated: NDArray,
    covariates: NDArray,
    is_dummy: NDArray,
    kernel: str = "matern12",
    *,
    family: str = "binomial",
    size: NDArray | None = None,
    trend: bool = False,
    cluster: NDArray | None = None,
    centred: bool = False,
) -> pm.Model:
    """`plain_model` for any family, and with any of the options.

    `size` holds the trials or the expected counts, and `cluster` each unit's label. `centred` leaves the model as it
    is, and helps NUTS when the counts are large.
    """
    binary = is_binary(family, size)
    with pm.Model() as model:
        lengthscale = lengthscale_for(points, binary)
        sigma_spatial = spatial_sd(binary)
        mean = shared_terms(covariates, is_dummy, cluster)

        for side, rows in (("treated", treated == 1), ("control", treated == 0)):
            spatial = surface(f"f_{side}", points[rows], kernel, lengthscale, sigma_spatial)
            if trend:
                spatial += trend_term(f"trend_{side}", points)[rows]
            mean = pt.inc_subtensor(mean[np.flatnonzero(rows)], with_flat_intercept(f"m_{side}", spatial))
        observe(y, mean, family, size, centred)
    return model


def one_gp(
    y: NDArray,
    points: NDArray,
    treated: NDArray,
    covariates: NDArray,
    is_dummy: NDArray,
    kernel: str = "matern12",
    *,
    family: str = "binomial",
    size: NDArray | None = None,
    trend: bool = False,
    cluster: NDArray | None = None,
    centred: bool = False,
) -> pm.Model:
    """One surface across the border, and a constant jump, `effect`. The arguments are those of `two_gp`."""
    binary = is_binary(family, size)
    with pm.Model() as model:
        spatial = surface("f", points, kernel, lengthscale_for(points, binary), spatial_sd(binary))
        if trend:
            spatial += trend_term("trend", points)

        # `intercept` lies midway between the sides' levels.
        effect = pm.Flat("effect")
        mean = with_flat_intercept("intercept", spatial + effect * (treated - 0.5))
        mean += shared_terms(covariates, is_dummy, cluster)
        observe(y, mean, family, size, centred)
    return model


def shared_terms(covariates: NDArray, is_dummy: NDArray, cluster: NDArray | None) -> TensorVariable:
    """Each unit's dᵀβ, if there are covariates, plus its cluster's intercept, if there are clusters."""
    n, p = covariates.shape
    terms = pt.zeros(n)
    if p:
        d, spread = centre_numbers(covariates, is_dummy)
        standard = pm.Normal("beta_standard", 0, 1, shape=p)
        terms += d @ pm.Deterministic("beta", scale("sigma_beta") * standard / spread)
    if cluster is not None:
        terms += group_effects("cluster", cluster, scale("sigma_cluster"))
    return terms


def trend_term(name: str, points: NDArray) -> TensorVariable:
    """`trend=True`: a plane, with a flat prior on its slope for each sd of x and of y."""
    standardised = (points - points.mean(axis=0)) / points.std(axis=0)
    return standardised @ pm.Flat(name, shape=2)
