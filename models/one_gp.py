"""The constant-effect border model of Rischard and others (2017 draft, eq 1), in plain PyMC.

`spatialcausal.border.one_gp` has the same log density. The jump is the difference between the two intercepts.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from models.two_gp import KERNELS, residual_sd


def one_gp(
    y: NDArray,
    points: NDArray,
    treated: NDArray,
    covariates: NDArray,
    kernel: str = "matern12",
    intercept_sd: float = 20.0,
    *,
    trend: bool = False,
    separate: bool = False,
    cluster: NDArray | None = None,
) -> pm.Model:
    """The arguments are those of `two_gp`."""
    means = np.column_stack([treated, 1 - treated])
    if trend:
        means = np.hstack([means, (points - points.mean(axis=0)) / points.std(axis=0).max()])
    extent = np.linalg.norm(points[:, None] - points, axis=2).max()
    even_share = np.log(residual_sd(y, np.hstack([means, covariates])) / np.sqrt(2))

    with pm.Model() as model:
        lengthscale = pm.LogNormal("lengthscale", np.log(extent / 8), 1.3)
        sigma_spatial = pm.LogNormal("sigma_spatial", even_share, 1)
        sigma_beta = pm.LogNormal("sigma_beta", np.log(residual_sd(y, means) / 2), 1)
        if separate:
            noise = pt.where(
                treated, *(pm.LogNormal(f"sigma_noise_{x}", even_share, 1) for x in ("treated", "control"))
            )
        else:
            noise = pm.LogNormal("sigma_noise", even_share, 1)

        # Unlike in the two-GP model, the surface correlates units across the border.
        covariance = (
            intercept_sd**2 * (means @ means.T)
            + sigma_spatial**2 * KERNELS[kernel](2, ls=lengthscale)(points)
            + sigma_beta**2 * (covariates @ covariates.T)
            + noise**2 * np.eye(len(y))
        )
        if cluster is not None:
            covariance += pm.LogNormal("sigma_cluster", even_share, 1) ** 2 * (cluster[:, None] == cluster)
        pm.MvNormal("y", mu=np.zeros(len(y)), cov=covariance, observed=y)
    return model
