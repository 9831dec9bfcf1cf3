"""Treatments that share a spatial cause with the outcome."""

from typing import Any

import geopandas as gpd
import numpy as np
from scipy import sparse, special

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL
from spatialcausal.simulate.arguments import OverSpace, Seed, at_points, generator, per_unit, require_numbers
from spatialcausal.simulate.maps import located
from spatialcausal.simulate.surfaces import surface

_UNITS_PER_GROUP = 12


def regression_data(
    units: Any = 300,
    *,
    effect: OverSpace = 1.0,
    baseline: OverSpace = 0.0,
    beta: float = 0.5,
    selection: float = 1.5,
    kernel: str = DEFAULT_KERNEL,
    lengthscale: float = 200.0,
    sigma_spatial: float = 1.0,
    sigma_noise: float = 0.3,
    seed: Seed = None,
) -> gpd.GeoDataFrame:
    """outcome = baseline + effect·treated + beta·covariate + confounder + noise, where the confounder is a surface.

    The log odds of treatment are selection·(the standardised confounder) + covariate/2. Read it with
    `regression.Design(data, "treated", group="group")`.

    Args:
        units: How many points to scatter over the square from (0, 0) to (1000, 1000). Or your own: a projected
            GeoDataFrame, such as `areas` gives, or an array with columns x and y.
        effect: A number, or a function of the arrays x and y.
        baseline: The untreated outcome's trend, likewise.
        beta: The coefficient of the covariate, which is standard normal and unrelated to place.
        selection: How strongly treatment follows the confounder. At 0 there is no confounding.
        kernel: "matern12", "matern32", "matern52" or "se".
        lengthscale: The confounder's, in the units of the coordinates.
        sigma_spatial: The confounder's sd.
        sigma_noise: The noise's sd.
        seed: A number for repeatable results, or a NumPy Generator to draw from.

    Returns:
        `outcome`, `treated`, `covariate` and `group`, the cell of a grid with about 12 units to a cell. The
        truth is in `true_effect`, `true_confounder` and `true_propensity`, the probability of treatment.
    """
    require_numbers(beta=beta, selection=selection)
    require_numbers(0, sigma_spatial=sigma_spatial, sigma_noise=sigma_noise)
    table, points = located(units, rng := generator(seed))
    field, covariate = surface(points, kernel=kernel, lengthscale=lengthscale, seed=rng), rng.normal(size=len(points))
    propensity = special.expit(selection * (field - field.mean()) / (field.std() or 1) + covariate / 2)
    treated, effects = rng.binomial(1, propensity), at_points("effect", effect, points)
    mean = at_points("baseline", baseline, points) + effects * treated + beta * covariate + sigma_spatial * field
    return table.assign(
        outcome=rng.normal(mean, sigma_noise),
        treated=treated,
        covariate=covariate,
        group=_grid_cells(points),
        true_effect=effects,
        true_confounder=sigma_spatial * field,
        true_propensity=propensity,
    )


def _grid_cells(points: Array) -> Array:
    side = max(2, round(np.sqrt(len(points) / _UNITS_PER_GROUP)))
    column, row = (np.digitize(axis, np.linspace(axis.min(), axis.max(), side + 1)[1:-1]) for axis in points.T)
    return row * side + column


def local_confounder(
    treatment: Any, weights: Any, *, sigma_noise: float = 0.1, draws: int | None = None, seed: Seed = None
) -> Array:
    """A confounder for a treatment that you already have: a noisy copy of it, averaged around each unit.

    This is the design of Woodward, Dominici and Zubizarreta.

    Args:
        treatment: A number for each unit.
        weights: A square matrix, sparse or dense, whose rows say how much each unit counts in an average: 1
            within a group, 1 for neighbours, or a function of distance. Each row is scaled to sum to 1.
        sigma_noise: The sd of the noise that is added before averaging.
        draws: The number of independent confounders, if more than one is wanted.
        seed: A number for repeatable results, or a NumPy Generator to draw from.

    Returns:
        A value for each unit or, with `draws`, a column of them for each draw.
    """
    require_numbers(0, sigma_noise=sigma_noise)
    require_count("draws", count := 1 if draws is None else draws, 1)
    z = per_unit("treatment", treatment, np.size(treatment))
    weights = sparse.csr_array(weights) if sparse.issparse(weights) else np.asarray(weights)
    if weights.shape != (len(z), len(z)):
        raise InputError(f"weights needs a row and a column for each of the {len(z):,} units; got {weights.shape}.")
    if not (weights.min() >= 0 and ((totals := weights.sum(axis=1)) > 0).all() and np.isfinite(totals).all()):
        raise InputError("weights must be finite and not negative, with no row of zeros. Let an island count itself.")
    values = weights @ generator(seed).normal(z[:, None], sigma_noise, (len(z), count)) / totals[:, None]
    return values[:, 0] if draws is None else values
