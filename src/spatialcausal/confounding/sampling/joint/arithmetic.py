"""Small sums that make no new array."""

import math

from spatialcausal.arrays import Array
from spatialcausal.confounding.sampling.joint.compiling import compiled_together


@compiled_together
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled_together
def add(total: Array, weight: float, row: Array) -> None:
    """total += weight · row, with no new array."""
    for i in range(len(total)):
        total[i] += weight * row[i]


@compiled_together
def normal_logp(value: float, sd: float) -> float:
    """log Normal(value; 0, sd²)."""
    return -0.5 * (value / sd) ** 2 - math.log(sd * math.sqrt(2 * math.pi))
