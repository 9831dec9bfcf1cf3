"""Changes of scale that let plain `pm.sample` start well, whatever the data's units. None changes the model.

A transform may use only its own variable's parameters, so these cannot undo the trade-offs that `fit` does.
"""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.confounding.rough_fit import Knots


def times(matrix: Array, vector: TensorVariable) -> TensorVariable:
    """matrix @ vector, without asking PyTensor for a BLAS that it may not have."""
    return (matrix * vector).sum(axis=-1)


class Scaled(Transform):
    """x = sd · value, entry by entry."""

    name = "scaled"

    def __init__(self, sd: Array | float) -> None:
        self._sd = np.asarray(sd, dtype=float)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value / self._sd

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value * self._sd

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros_like(value) + np.log(self._sd)


class ByConditionalSd(Transform):
    """U = value / √(d/sigma_u² + w), for w the outcome's rough precision: centred only where the data are strong."""

    name = "scaled"

    def __init__(self, d: Array, w: Array) -> None:
        self._d = d
        self._w = w

    def _sd(self, inputs: tuple[TensorVariable, ...]) -> TensorVariable:
        theta, _ = inputs[-2:]
        return (self._d / theta[0] ** 2 + self._w) ** -0.5

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value / self._sd(inputs)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value * self._sd(inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(self._sd(inputs)).sum()


class Signed(Transform):
    """x = size · softplus(value), which has the sign of `size`."""

    name = "signed"

    def __init__(self, size: Array) -> None:
        self._size = size

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(pt.expm1(value / self._size))

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._size * pt.softplus(value)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return np.log(np.abs(self._size)) - pt.softplus(-value)


class WhitenedSpline(Transform):
    """For the value (a, b): the knots are rotation·(sd·b), and the powers are root·a − mimicked·(sd·b).

    Each sd is (information + sigma_spline⁻²)^-½. A cubic basis is far too collinear to sample as it is.
    """

    name = "whitened"

    def __init__(self, root: Array, knots: Knots) -> None:
        self._root = root
        self._knots = knots

    def _sd(self, inputs: tuple[TensorVariable, ...]) -> TensorVariable:
        prior_sds = inputs[-1]
        return (self._knots.information + prior_sds[-1] ** -2) ** -0.5

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        count = len(self._root)
        turned = times(self._knots.rotation.T, value[count:])
        seen = value[:count] + times(self._knots.mimicked, turned)
        return pt.concatenate([times(np.linalg.inv(self._root), seen), turned / self._sd(inputs)])

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        count = len(self._root)
        turned = value[count:] * self._sd(inputs)
        powers = times(self._root, value[:count]) - times(self._knots.mimicked, turned)
        return pt.concatenate([powers, times(self._knots.rotation, turned)])

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return np.log(self._root.diagonal()).sum() + pt.log(self._sd(inputs)).sum()
