"""The two-GP border model of Rischard and others (2018, eq 3 and 7), in plain PyMC.

Each gradient factorises an n by n matrix, so this is for reading and for a few hundred units at most.
`spatialcausal.border.two_gp` has the same log density.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

KERNELS = {
    "se": pm.gp.cov.ExpQuad,
    "matern12": pm.gp.cov.Matern12,
    "matern32": pm.gp.cov.Matern32,
    "matern52": pm.gp.cov.Matern52,
    "rational_quadratic": lambda dimensions, ls: pm.gp.cov.RatQuad(dimensions, alpha=2, ls=ls),
}


def two_gp(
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
    """`covariates` holds standardised numbers, and a dummy for every level of a category."""
    sides = np.column_stack([treated, 1 - treated])
    scaled = (points - points.mean(axis=0)) / points.std(axis=0).max()
    means = np.hstack([sides, sides * scaled[:, :1], sides * scaled[:, 1:]]) if trend else sides

    # The default priors take their scale from the data.
    extent = np.linalg.norm(points[:, None] - points, axis=2).max()
    even_share = np.log(residual_sd(y, np.hstack([means, covariates])) / np.sqrt(2))

    with pm.Model() as model:
        # Units share an intercept and a surface only with their own side, and coefficients with everyone.
        # Integrating all three out leaves their covariances. A wide normal stands in for a trend's flat prior.
        sigma_beta = pm.LogNormal("sigma_beta", np.log(residual_sd(y, means) / 2), 1)
        covariance = intercept_sd**2 * (means @ means.T) + sigma_beta**2 * (covariates @ covariates.T)
        for suffix, members in (
            {"_treated": treated, "_control": 1 - treated}.items() if separate else [("", 1 + 0 * y)]
        ):
            lengthscale = pm.LogNormal(f"lengthscale{suffix}", np.log(extent / 8), 1.3)
            surface = pm.LogNormal(f"sigma_spatial{suffix}", even_share, 1) ** 2 * KERNELS[kernel](2, ls=lengthscale)(
                points
            )
            own = surface * (sides @ sides.T) + pm.LogNormal(f"sigma_noise{suffix}", even_share, 1) ** 2 * pt.eye(
                len(y)
            )
            if cluster is not None:
                own += pm.LogNormal(f"sigma_cluster{suffix}", even_share, 1) ** 2 * (cluster[:, None] == cluster)
            covariance += own * np.outer(members, members)
        pm.MvNormal("y", mu=np.zeros(len(y)), cov=covariance, observed=y)
    return model


def residual_sd(y: NDArray, columns: NDArray) -> float:
    coefficients, _, rank, _ = np.linalg.lstsq(columns, y)
    return np.sqrt(np.sum((y - columns @ coefficients) ** 2) / (len(y) - rank))
