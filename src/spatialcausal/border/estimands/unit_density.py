"""The density of the units, by a Gaussian kernel."""

import numpy as np
from scipy import ndimage

from spatialcausal.arrays import Array
from spatialcausal.gaussian.kernels.matern import SquaredExponential

_MOST_EXACT = 20_000  # units
_CELLS_PER_BANDWIDTH = 32
_REACH = 7  # bandwidths
_MOST_CELLS = 1e7


def kernel_density(points: Array, places: Array) -> Array:
    """Σᵢ exp(−‖s − xᵢ‖²/2h²) at each place s (r by 2), over the points x (n by 2), up to a constant.

    The bandwidth h is that of Scott (1992), with one for both axes so that rotating the map changes nothing. Many
    points are first counted on a grid, which changes the density by about 0.1%.
    """
    bandwidth = np.sqrt(points.var(axis=0).mean()) * len(points) ** (-1 / 6)
    cell_width = bandwidth / _CELLS_PER_BANDWIDTH
    shape = np.ceil(np.ptp(places, axis=0) / cell_width) + 2 * _REACH * _CELLS_PER_BANDWIDTH
    if len(points) <= _MOST_EXACT or shape.prod() > _MOST_CELLS:
        return SquaredExponential().correlate(places, points, bandwidth, np.ones(len(points)))

    corner = places.min(axis=0) - _REACH * bandwidth
    counts, _ = np.histogramdd((points - corner) / cell_width, [np.arange(size + 1) for size in shape])
    smooth = ndimage.gaussian_filter(counts, _CELLS_PER_BANDWIDTH, mode="constant", truncate=_REACH)
    density = ndimage.map_coordinates(smooth, (places - corner).T / cell_width - 0.5, order=1)
    # A place beyond every point's reach keeps the weight that the exact kernel's floor would give it.
    return np.maximum(density, 1e-30)
