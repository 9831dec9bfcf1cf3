"""Gaussian-process surfaces."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import require_choice, require_positive
from spatialcausal.gaussian.algebra.roots import draw_normal
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL, KERNELS, Kernel
from spatialcausal.simulate.arguments import Seed, column_count, generator, require_numbers
from spatialcausal.simulate.bands import banded_surface
from spatialcausal.simulate.maps import Locations, points_of

_MOST_EXACT = 3000


def surface(
    units: Locations,
    *,
    kernel: str = DEFAULT_KERNEL,
    lengthscale: float = 200.0,
    sigma_spatial: float = 1.0,
    draws: int | None = None,
    seed: Seed = None,
) -> Array:
    """A Gaussian process with mean 0, read at the units.

    Up to 3,000 distinct locations the draw is exact. Beyond that it is made by turning bands, in time and
    memory proportional to the number of units. It is then still Gaussian with the right variance, and every
    correlation is within 0.005 of the kernel's.

    Args:
        units: A projected GeoDataFrame, or an array with columns x and y. Polygons stand at their centroids.
        kernel: "matern12", "matern32", "matern52" or "se", from the roughest surface to the smoothest; or
            "rational_quadratic". See docs/border.md.
        lengthscale: In the units of the coordinates.
        sigma_spatial: The sd at any one place.
        draws: The number of independent surfaces, if more than one is wanted.
        seed: A number for repeatable results, or a NumPy Generator to draw from.

    Returns:
        A value for each unit or, with `draws`, a column of them for each draw.
    """
    require_choice("kernel", kernel, KERNELS)
    require_numbers(0, lengthscale=lengthscale, sigma_spatial=sigma_spatial)
    require_positive("lengthscale", lengthscale)
    count = column_count(draws)
    points = points_of(units)
    rng = generator(seed)
    if sigma_spatial == 0:
        values = np.zeros((len(points), count))
    else:
        sites, site_of_unit = _distinct(points)
        at_sites = _standard(KERNELS[kernel], sites, lengthscale, count, rng)
        values = sigma_spatial * at_sites[site_of_unit]
    return values[:, 0] if draws is None else values


def _distinct(points: Array) -> tuple[Array, Array]:
    """The distinct locations, and which of them each point is. Complex numbers sort far faster than rows."""
    sites, site_of_point = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.column_stack([sites.real, sites.imag]), site_of_point


def _standard(kernel: Kernel, sites: Array, lengthscale: float, count: int, rng: np.random.Generator) -> Array:
    """`count` columns drawn from N(0, K), where K is the kernel's correlation among the sites."""
    if len(sites) > _MOST_EXACT:
        return np.column_stack([banded_surface(kernel, sites / lengthscale, rng) for _ in range(count)])
    return draw_normal(kernel.correlation(sites, sites, lengthscale), rng, count)
