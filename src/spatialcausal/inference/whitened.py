"""Sampling a handful of parameters, in coordinates that make their posterior roughly a standard normal."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import optimize

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.nuts import NO_DENSITY, Density, for_nutpie, run_nuts
from spatialcausal.inference.recipe import Settings

Straightening = Callable[[Array], tuple[Array, Array]]


def sample_whitened(
    density: Density, start: Array, settings: Settings, straighten: Straightening | None
) -> tuple[Array, xr.Dataset]:
    """Positions by chain and draw, and the sampler's statistics.

    `straighten` gives a position and its Jacobian matrix, which must have determinant 1.
    """

    def straight(x: Array) -> tuple[float, Array]:
        if straighten is None:
            return density(x)
        position, jacobian = straighten(x)
        logp, gradient = density(position)
        return logp, gradient.dot(jacobian)

    mode, root = _normal_approximation(straight, start)

    def whitened(z: Array) -> tuple[float, Array]:
        logp, gradient = straight(mode + root.dot(z))
        return logp, gradient.dot(root)

    # One core: the density is Python code, and a second thread would only wait for the interpreter.
    groups = run_nuts(for_nutpie(whitened, np.zeros(len(mode)), 2), settings, tune=300, target_accept=0.85, cores=1)
    positions = mode + groups["posterior"]["z"].values @ root
    if straighten is not None:
        positions = np.apply_along_axis(lambda x: straighten(x)[0], -1, positions)
    return positions, groups["sample_stats"]


def _normal_approximation(density: Density, start: Array) -> tuple[Array, Array]:
    """The mode, and a square root of the covariance there."""

    def cost(position: Array) -> tuple[float, Array]:
        logp, gradient = density(position)
        return (-logp, -gradient) if np.isfinite(logp) else (1e300, np.zeros(len(position)))

    best = optimize.minimize(cost, start, jac=True)
    if best.fun >= 1e300:
        raise InputError(NO_DENSITY)
    hessian = np.array([cost(best.x + h)[1] - cost(best.x - h)[1] for h in 1e-3 * np.eye(len(start))]) / 2e-3
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return best.x, (directions / np.sqrt(np.maximum(curvatures, 0.25))) @ directions.T
