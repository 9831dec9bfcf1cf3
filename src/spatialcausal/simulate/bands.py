"""Surfaces at very many points, by turning bands (Matheron 1973; Mantoglou and Wilson 1982).

The surface is a sum of independent processes, each of which varies along one direction only. Each has the
kernel's radial spectrum, and is drawn on a fine periodic line by one Fourier transform.
"""

import numpy as np
from scipy import fft

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.kernels import Kernel

_ANGLES = (np.arange(256) + 0.5) * np.pi / 256
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_FEWEST_NODES = 2**17
_NODES_PER_LENGTHSCALE = 200
_WIDEST = 20_000  # lengthscales


def line_spectrum(kernel: Kernel, width: float) -> tuple[Array, float]:
    """The variance at each frequency of a line, and the step between its nodes. Lengths are in lengthscales.

    Frequency k = 0, ..., nodes/2 is 2πk / period, and gets the kernel's variance between k − ½ and k + ½.
    """
    if width > _WIDEST:
        raise InputError(
            f"The units span {width:,.0f} lengthscales, and at most {_WIDEST:,} can be simulated. Check that "
            "lengthscale is in the units of the coordinates."
        )
    period = 2 * width + 60  # a line's covariance decays only as 1/distance², so its ends are kept far apart
    least_nodes = max(_FEWEST_NODES, _NODES_PER_LENGTHSCALE * period)
    nodes = 2 * fft.next_fast_len(int(least_nodes / 2))
    upper_edges = (np.arange(nodes // 2 + 1) + 0.5) * 2 * np.pi / period
    above = kernel.variance_above(upper_edges)
    in_each_band = -np.diff(above, prepend=1)
    too_fine = above[-1]  # for the nodes, so it becomes white noise on them
    return in_each_band + too_fine / len(above), period / nodes


def banded_surface(kernel: Kernel, points: Array, rng: np.random.Generator) -> Array:
    """One draw with variance 1, at `points` (n by 2) measured in lengthscales.

    f(s) = Σⱼ gⱼ(s·dⱼ) / √J, for J directions dⱼ and independent lines gⱼ.
    """
    width = float(np.hypot(*np.ptp(points, axis=0)))
    variances, step = line_spectrum(kernel, width)
    amplitudes = np.sqrt(variances)
    amplitudes[1:-1] /= 2  # the transform counts these twice
    in_steps = (points - points.min(axis=0)) / step
    total = np.zeros(len(points))
    for direction in DIRECTIONS:
        complex_noise = rng.standard_normal(2 * len(amplitudes)).view(complex)
        line = fft.irfft(amplitudes * complex_noise, norm="forward")
        # The width keeps every position positive, and the random offset spreads the rounding evenly.
        positions = in_steps @ direction + width / step + rng.random()
        total += line[positions.astype(np.intp)]
    return total / np.sqrt(len(DIRECTIONS))
