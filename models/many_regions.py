"""The border model of Rischard and others (2018, eq 18) for any number of regions, in plain PyMC.

`spatialcausal.border.many_regions` has the same variables and the same log density. Its options work as in
`two_gp.py`, with regions for sides.
"""

import pymc as pm
from numpy.typing import NDArray

from models.gaussian_parts import centre_numbers, correlation, indicators, log_medians, same, uneven_noise


def many_regions(
    y: NDArray,
    points: NDArray,
    region: NDArray,
    covariates: NDArray,
    is_dummy: NDArray,
    kernel: str = "matern12",
    *,
    weights: NDArray | None = None,
    noise_by: NDArray | None = None,
) -> pm.Model:
    """Y = m + f(s) + dᵀβ + ε, where each region has its own intercept m and its own surface f.

    `region` holds each unit's label. The other arguments are those of `two_gp.two_gp`.
    """
    d, spread = centre_numbers(covariates, is_dummy)
    members = indicators(region)
    log_median = log_medians(y, points, members, d)

    with pm.Model() as model:
        # There is no one `effect`: each pair of regions has its own difference.
        intercept = pm.Flat("intercept", shape=members.shape[1])
        m = members @ intercept

        # All regions share β.
        sigma_beta = pm.LogNormal("sigma_beta", log_median.sigma_beta, 1)
        beta = pm.Normal("beta", 0, sigma_beta / spread)

        # The surfaces are independent, so only units in the same region covary.
        lengthscale = pm.LogNormal("lengthscale", log_median.lengthscale, 1.3)
        sigma_spatial = pm.LogNormal("sigma_spatial", log_median.sigma, 1)
        surfaces = sigma_spatial**2 * correlation(kernel, points, lengthscale) * same(region)

        noise = uneven_noise(len(y), log_median.sigma, weights, noise_by)

        pm.MvNormal("y", mu=m + d @ beta, cov=surfaces + noise, observed=y)
    return model
