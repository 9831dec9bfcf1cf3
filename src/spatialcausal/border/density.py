"""The density of the units, by a Gaussian kernel."""

import numpy as np
from scipy import ndimage

from spatialcausal.arrays import Array
from spatialcausal.gaussian.kernels import KERNELS

_MOST_EXACT = 20_000
_CELLS, _REACH, _MOST_CELLS = 32, 7, 1e7  # to a bandwidth; in bandwidths; in all


def kernel_density(points: Array, places: Array) -> Array:
    """Up to a constant. Many points are first counted on a grid, which changes it by about 0.1%."""
    # Scott's rule, with one bandwidth for both axes so that rotating the map changes nothing.
    bandwidth = np.sqrt(points.var(axis=0).mean()) * len(points) ** (-1 / 6)
    low, width = places.min(axis=0) - _REACH * bandwidth, bandwidth / _CELLS
    shape = np.ceil(np.ptp(places, axis=0) / width) + 2 * _REACH * _CELLS
    if len(points) <= _MOST_EXACT or shape.prod() > _MOST_CELLS:
        return KERNELS["se"].correlate(places, points, bandwidth, np.ones(len(points)))
    counts = np.histogramdd((points - low) / width, [np.arange(size + 1) for size in shape])[0]
    smooth = ndimage.gaussian_filter(counts, _CELLS, mode="constant", truncate=_REACH)
    # A place beyond every point's reach keeps the weight that the exact kernel's floor would give it.
    return np.maximum(ndimage.map_coordinates(smooth, (places - low).T / width - 0.5, order=1), 1e-30)
