"""Treatments that share a spatial cause with the outcome."""

import geopandas as gpd
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL
from spatialcausal.simulate.arguments import (
    OverSpace,
    Seed,
    at_points,
    column_count,
    generator,
    per_unit,
    require_numbers,
)
from spatialcausal.simulate.maps import Locations, located
from spatialcausal.simulate.outcomes import Outcomes
from spatialcausal.simulate.surfaces import surface

_UNITS_PER_GROUP = 12


def regression_data(
    units: int | Locations = 300,
    *,
    effect: OverSpace = 1.0,
    baseline: OverSpace = 0.0,
    beta: float = 0.5,
    selection: float = 1.5,
    kernel: str = DEFAULT_KERNEL,
    lengthscale: float = 200.0,
    sigma_spatial: float = 1.0,
    sigma_noise: float = 0.3,
    family: str = "gaussian",
    expected: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    overdispersion: float = 0.3,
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
        kernel: "matern12", "matern32", "matern52", "se" or "rational_quadratic".
        lengthscale: The confounder's, in the units of the coordinates.
        sigma_spatial: The confounder's sd.
        sigma_noise: The noise's sd. A 0/1 or negative binomial outcome has no noise of this kind.
        family: "gaussian", "binomial", "poisson" or "negative_binomial". For all but the first, the equation and
            the truth are on the logit or log scale.
        expected: For counts, the expected count: one number, or one for each unit. The default is 1.
        trials: For the binomial family, the number of trials, likewise.
        overdispersion: For the negative binomial family, whose variance is μ + (overdispersion·μ)².
        seed: A number for repeatable results, or a NumPy Generator to draw from.

    Returns:
        `outcome`, `treated`, `covariate` and `group`, the cell of a grid with about 12 units to a cell; and,
        where the family has one, `expected` or `trials`. The truth is in `true_effect`, `true_confounder` and
        `true_propensity`, the probability of treatment.
    """
    require_numbers(beta=beta, selection=selection)
    require_numbers(0, sigma_spatial=sigma_spatial)
    rng = generator(seed)
    table, points = located(units, rng)
    outcomes = Outcomes(
        family, len(points), expected=expected, trials=trials, sigma_noise=sigma_noise, overdispersion=overdispersion
    )
    field = surface(points, kernel=kernel, lengthscale=lengthscale, seed=rng)
    covariate = rng.normal(size=len(points))

    field_sd = field.std() or 1  # 0 if all units are at one place
    propensity = special.expit(selection * (field - field.mean()) / field_sd + covariate / 2)
    treated = rng.binomial(1, propensity)

    effects = at_points("effect", effect, points)
    confounder = sigma_spatial * field
    mean = at_points("baseline", baseline, points) + effects * treated + beta * covariate + confounder
    noisy = outcomes.with_noise(mean, rng)
    return table.assign(
        outcome=outcomes.given_noise(noisy, rng),
        treated=treated,
        covariate=covariate,
        group=_grid_cells(points),
        **outcomes.columns,
        true_effect=effects,
        true_confounder=confounder,
        true_propensity=propensity,
    )


def _grid_cells(points: Array) -> Array:
    """The number of each point's cell, in a square grid over their bounding box."""
    side = max(2, round(np.sqrt(len(points) / _UNITS_PER_GROUP)))

    def strip(coordinate: Array) -> Array:
        edges = np.linspace(coordinate.min(), coordinate.max(), side + 1)
        return np.digitize(coordinate, edges[1:-1])

    x, y = points.T
    return strip(y) * side + strip(x)


def local_confounder(
    treatment: ArrayLike,
    weights: ArrayLike | sparse.sparray,
    *,
    sigma_noise: float = 0.1,
    draws: int | None = None,
    seed: Seed = None,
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
    count = column_count(draws)
    z = per_unit("treatment", treatment, np.size(treatment))
    matrix = sparse.csr_array(weights) if sparse.issparse(weights) else np.asarray(weights)
    if matrix.shape != (len(z), len(z)):
        raise InputError(f"weights needs a row and a column for each of the {len(z):,} units; got {matrix.shape}.")
    totals = matrix.sum(axis=1)
    if not (matrix.min() >= 0 and (totals > 0).all() and np.isfinite(totals).all()):
        raise InputError("weights must be finite and not negative, with no row of zeros. Let an island count itself.")
    noisy_copies = generator(seed).normal(z[:, None], sigma_noise, (len(z), count))
    averages = matrix @ noisy_copies / totals[:, None]
    return averages[:, 0] if draws is None else averages
