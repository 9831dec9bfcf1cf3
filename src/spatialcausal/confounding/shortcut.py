"""The whole log posterior in one compiled call, so that chains run side by side.

PyTensor evaluates only the few hyperparameters. The rest chains together the same functions as the
model's graph does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.confounding import joint, likelihoods
from spatialcausal.inference.sampling.flat_model import FlatModel, VectorFunction
from spatialcausal.inference.sampling.nuts import Density
from spatialcausal.jit import compiled

_HYPER_COUNT = len(joint.HYPER)


@compiled
def _log_posterior(position: Array, head: Array, data: Array, settings: Array, *constants: Any) -> tuple[float, Array]:
    """`head` holds `hyper`, the outcome's scale and the log prior, then their derivatives in each hyperparameter.

    `data` and `settings` are those of `likelihoods.outcome`.
    """
    width = _HYPER_COUNT + 2
    count, hyper, gradient = len(head) // width - 1, head[:_HYPER_COUNT], np.zeros(len(position))
    small, predictor, _, kept, scalars = joint.forward(position[count:], hyper, *constants)
    if not small[0] + head[width - 1] > -np.inf:
        return -np.inf, gradient
    logp, dpredictor, dscale = likelihoods.outcome(
        predictor, np.full(len(predictor), head[_HYPER_COUNT]), data, settings
    )
    dsmall, unused = np.zeros(len(small)), np.zeros(len(predictor))
    dsmall[0] = 1
    dlatent, dhyper = joint.backward(
        dsmall, dpredictor, unused, small, kept, scalars, position[count:], hyper, *constants
    )
    for i in range(len(dlatent)):
        gradient[count + i] = dlatent[i]
    total_dscale = dscale.sum()
    for i in range(count):
        slopes = head[width * (i + 1) :]
        gradient[i] = slopes[width - 1] + total_dscale * slopes[_HYPER_COUNT]
        for j in range(_HYPER_COUNT):
            gradient[i] += dhyper[j] * slopes[j]
    return small[0] + head[width - 1] + logp.sum(), gradient


class Shortcut:
    """`hyper` holds the entries of `joint.HYPER`, then the outcome's scale."""

    def __init__(self, model: pm.Model, hyper: list[TensorVariable]) -> None:
        self._hyper, self._terms = hyper, model.basic_RVs + model.potentials

    def applies(self, model: pm.Model) -> bool:
        """Not once the user has added to the model, or given a prior with parameters that are vectors."""
        return model.basic_RVs + model.potentials == self._terms and not any(v.ndim for v in model.value_vars[:-1])

    def _outputs(self, model: pm.Model, *, jacobian: bool) -> list[TensorVariable]:
        priors = model.free_RVs[:-1] + model.potentials
        terms = model.logp(priors, jacobian=jacobian, sum=False) if priors else []
        return [*model.replace_rvs_by_values(self._hyper), pt.add(np.float64(0), *terms)]

    def compile(self, model: pm.Model) -> VectorFunction:
        outputs, values = self._outputs(model, jacobian=True), model.value_vars[:-1]
        slopes = [pt.grad(x, value, disconnected_inputs="ignore") for value in values for x in outputs]
        return _of_position([pt.stack(outputs + slopes)], values, fuse=True)

    def hyperprior(self, model: pm.Model) -> tuple[VectorFunction, Array]:
        """`hyper` and its log prior density as functions of the unconstrained hyperparameters, and a start."""
        *hyper, log_prior = self._outputs(model, jacobian=False)
        values = model.value_vars[:-1]
        return _of_position([pt.stack(hyper), log_prior], values, fuse=False), FlatModel(model, {}).start[: len(values)]


def _of_position(outputs: list[TensorVariable], values: list[TensorVariable], *, fuse: bool) -> VectorFunction:
    position = pt.dvector("position")
    entries = {value: position[i] for i, value in enumerate(values)}
    return VectorFunction(position, graph_replace(outputs, entries, strict=False), fuse=fuse)


def density(head: VectorFunction, constants: Mapping[str, Array]) -> Density:
    arguments = [constants[name] for name in ("outcome_data", "outcome_settings", *joint.Constants._fields)]
    return lambda position: _log_posterior(position, head(position)[0], *arguments)
