"""The two-GP border model of Rischard and others (2018, eq 3 and 7), in plain PyMC.

Each gradient factorises an n by n matrix, so this is for reading and for a few hundred units at most.
`spatialcausal.border.two_gp` has the same log density.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray

KERNELS = {
    "se": pm.gp.cov.ExpQuad,
    "matern12": pm.gp.cov.Matern12,
    "matern32": pm.gp.cov.Matern32,
    "matern52": pm.gp.cov.Matern52,
}


def two_gp(
    y: NDArray,
    points: NDArray,
    treated: NDArray,
    covariates: NDArray,
    kernel: str = "matern12",
    intercept_sd: float = 20.0,
) -> pm.Model:
    """`covariates` holds standardised numbers, and a dummy for every level of a category."""
    sides = np.column_stack([treated, 1 - treated])
    same_side = sides @ sides.T

    # The default priors take their scale from the data.
    extent = np.linalg.norm(points[:, None] - points, axis=2).max()
    within_sides = residual_sd(y, sides)
    unexplained = residual_sd(y, np.hstack([sides, covariates]))

    with pm.Model() as model:
        lengthscale = pm.LogNormal("lengthscale", np.log(extent / 8), 1.3)
        sigma_spatial = pm.LogNormal("sigma_spatial", np.log(unexplained / np.sqrt(2)), 1)
        sigma_noise = pm.LogNormal("sigma_noise", np.log(unexplained / np.sqrt(2)), 1)
        sigma_beta = pm.LogNormal("sigma_beta", np.log(within_sides / 2), 1)

        # Units share an intercept and a surface only with their own side, and coefficients with everyone.
        # Integrating all three out leaves their covariances.
        surface = sigma_spatial**2 * KERNELS[kernel](2, ls=lengthscale)(points)
        covariance = (
            same_side * (intercept_sd**2 + surface)
            + sigma_beta**2 * (covariates @ covariates.T)
            + sigma_noise**2 * np.eye(len(y))
        )
        pm.MvNormal("y", mu=np.zeros(len(y)), cov=covariance, observed=y)
    return model


def residual_sd(y: NDArray, columns: NDArray) -> float:
    coefficients, _, rank, _ = np.linalg.lstsq(columns, y)
    return np.sqrt(np.sum((y - columns @ coefficients) ** 2) / (len(y) - rank))
