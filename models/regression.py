"""The four spatial regressions of Woodward, Dominici and Zubizarreta, in plain PyMC.

They differ only in the matrix S. The builders in `spatialcausal.regression` have the same log density once
the coefficients are integrated out.
"""

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from models.two_gp import KERNELS, residual_sd


def icar_structure(w: NDArray) -> NDArray:
    """The pseudo-inverse of D − W, each component scaled to a geometric-mean variance of 1."""
    structure, component = np.eye(len(w)), connected_components(w)[1]
    for label in np.flatnonzero(np.bincount(component) > 1):  # an island keeps its 1
        block = np.ix_(component == label, component == label)
        inverse = np.linalg.pinv(np.diag(w[block].sum(axis=1)) - w[block], rtol=1e-10)
        structure[block] = inverse / np.exp(np.log(inverse.diagonal()).mean())
    return structure


def regression(
    y: NDArray,
    treatment: NDArray,
    covariates: NDArray,
    *,
    group: NDArray | None = None,
    w: NDArray | None = None,
    points: NDArray | None = None,
    kernel: str = "matern12",
) -> pm.Model:
    """Give `group` for random effects, the adjacency `w` for ICAR, `points` for a GP, or none of them."""
    design = np.column_stack([np.ones(len(y)), treatment, covariates])
    even_share = np.log(residual_sd(y, design) / np.sqrt(2))
    with pm.Model() as model:
        structure = None
        if group is not None:
            structure = group[:, None] == group
        elif w is not None:
            structure = icar_structure(w)
        elif points is not None:
            extent = np.linalg.norm(points[:, None] - points, axis=2).max()
            structure = KERNELS[kernel](2, ls=pm.LogNormal("lengthscale", np.log(extent / 8), 1.3))(points)
        covariance = pm.LogNormal("sigma_noise", even_share, 1) ** 2 * np.eye(len(y))
        if structure is not None:
            covariance += pm.LogNormal("sigma_spatial", even_share, 1) ** 2 * structure
        coefficients = pm.Flat("coefficients", shape=design.shape[1])
        pm.Deterministic("effect", coefficients[1])
        pm.MvNormal("y", mu=design @ coefficients, cov=covariance, observed=y)
    return model
