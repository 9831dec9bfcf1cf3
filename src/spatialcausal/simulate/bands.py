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
_FEWEST_NODES, _NODES_PER_LENGTHSCALE, _WIDEST = 2**17, 200, 20_000


def line_spectrum(kernel: Kernel, width: float) -> tuple[Array, float]:
    """The variance at each frequency of a line, and the step between its nodes. Lengths are in lengthscales."""
    if width > _WIDEST:
        raise InputError(
            f"The units span {width:,.0f} lengthscales, and at most {_WIDEST:,} can be simulated. Check that "
            "lengthscale is in the units of the coordinates."
        )
    period = 2 * width + 60  # a line's covariance decays only as 1/distance², so its ends are kept far apart
    nodes = 2 * fft.next_fast_len(int(max(_FEWEST_NODES, _NODES_PER_LENGTHSCALE * period) / 2))
    above = kernel.variance_above((np.arange(nodes // 2 + 1) + 0.5) * 2 * np.pi / period)
    # What is too fine for the nodes becomes white noise on them.
    return -np.diff(above, prepend=1) + above[-1] / len(above), period / nodes


def banded_surface(kernel: Kernel, points: Array, rng: np.random.Generator) -> Array:
    """One draw with variance 1, at `points` measured in lengthscales."""
    width = float(np.hypot(*np.ptp(points, axis=0)))
    variances, step = line_spectrum(kernel, width)
    amplitudes = np.sqrt(variances)
    amplitudes[1:-1] /= 2  # the transform counts these twice
    scaled, total = (points - points.min(axis=0)) / step, np.zeros(len(points))
    for direction in DIRECTIONS:
        line = fft.irfft(amplitudes * rng.standard_normal(2 * len(amplitudes)).view(complex), norm="forward")
        total += line[(scaled @ direction + width / step + rng.random()).astype(np.intp)]
    return total / np.sqrt(len(DIRECTIONS))
