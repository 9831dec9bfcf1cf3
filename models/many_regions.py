"""The border model of Rischard and others (2018, section S-4) for any number of regions, in plain PyMC.

`spatialcausal.border.many_regions` has the same log density.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from models.two_gp import KERNELS, residual_sd


def many_regions(
    y: NDArray,
    points: NDArray,
    region: NDArray,
    covariates: NDArray,
    kernel: str = "matern12",
    intercept_sd: float = 20.0,
) -> pm.Model:
    """`region` holds each unit's label. The other arguments are those of `two_gp`."""
    members = 1.0 * (region[:, None] == np.unique(region))
    extent = np.linalg.norm(points[:, None] - points, axis=2).max()
    even_share = np.log(residual_sd(y, np.hstack([members, covariates])) / np.sqrt(2))

    with pm.Model() as model:
        lengthscale = pm.LogNormal("lengthscale", np.log(extent / 8), 1.3)
        surface = pm.LogNormal("sigma_spatial", even_share, 1) ** 2 * KERNELS[kernel](2, ls=lengthscale)(points)
        sigma_beta = pm.LogNormal("sigma_beta", np.log(residual_sd(y, members) / 2), 1)

        # Units share an intercept and a surface only within their region, and coefficients with everyone.
        covariance = (
            (intercept_sd**2 + surface) * (members @ members.T)
            + sigma_beta**2 * (covariates @ covariates.T)
            + pm.LogNormal("sigma_noise", even_share, 1) ** 2 * np.eye(len(y))
        )
        pm.MvNormal("y", mu=np.zeros(len(y)), cov=covariance, observed=y)
    return model
