"""The tabulated Gaussian likelihood as a PyMC distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Constant, Op
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.likelihood.tabulated import TabulatedLikelihood
from spatialcausal.inference.stack import run_as_python


class MarginalLikelihood(Op):
    """log θ ↦ (log-likelihood, its gradient)."""

    def __init__(self, likelihood: Callable[[Array], tuple[float, Array]]) -> None:
        self.likelihood = likelihood

    def make_node(self, log_theta: TensorVariable) -> Apply:
        return Apply(self, [pt.as_tensor(log_theta)], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        value, outputs[1][0] = self.likelihood(inputs[0])
        outputs[0][0] = np.asarray(value)

    def L_op(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The marginal likelihood has no second derivatives.")
        return [cotangents[0] * outputs[1]]

    pullback = L_op  # its name from PyTensor 3 on


run_as_python(MarginalLikelihood)


def observe(likelihood: TabulatedLikelihood, log_theta: TensorVariable) -> None:
    """Add the outcome `y` to the current model."""
    model, op = likelihood.model, MarginalLikelihood(likelihood)

    def logp(value: TensorVariable, log_theta: TensorVariable, _: TensorVariable) -> TensorVariable:
        if not (isinstance(value, Constant) and np.array_equal(value.data, model.y)):
            raise InputError("This likelihood is tabulated for the observed outcome. Build a new model for another.")
        return op(log_theta)[0]

    def random(log_theta: Array, _: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
        size = tuple(size or ())
        outcomes = model.simulate(log_theta.reshape(-1), rng, int(np.prod(size)))
        return outcomes.T.reshape(*size, len(model.y))

    template = np.zeros(len(model.y))  # tells PyTensor the length of a draw
    pm.CustomDist(
        "y",
        log_theta,
        template,
        logp=logp,
        random=random,
        signature="(p),(n)->(n)",
        observed=model.y,
        dims="unit",
        class_name="MarginalGaussian",
    )
