"""The whole log posterior in one compiled call, so that chains run side by side.

PyTensor evaluates only the few hyperparameters. The rest chains together the same functions as the graph of the
`LatentModel` does.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.confounding.sampling import joint
from spatialcausal.confounding.sampling.latent_data import LatentData
from spatialcausal.confounding.sampling.latent_model import LatentModel
from spatialcausal.families.loops import LIKELIHOOD, address_of, likelihood_at
from spatialcausal.inference.sampling.flat_model import FlatModel, VectorFunction
from spatialcausal.inference.sampling.nuts import Density

_SCALE = -2  # in a row of the head, after the entries of `hyper`
_LOG_PRIOR = -1


@joint.compiled_together
def _log_posterior(
    position: Array, flat_head: Array, likelihood: int, table: Array, limits: Array, *constants: Array
) -> tuple[float, Array]:
    """The log posterior and its gradient, at a `position` of h unconstrained hyperparameters and then `latent`.

    The head has 1 + h rows. The first holds `hyper`, the outcome's scale and the hyperparameters' log prior. Each other
    holds the derivatives of those in one entry of the position. `likelihood` is the address of the family's.
    """
    given_count = len(joint.Constants(*constants).given_columns)
    head = flat_head.reshape(-1, joint.FIRST_GIVEN + given_count + 2)
    values = head[0]
    h = len(head) - 1
    hyper = values[:_SCALE]
    latent = position[h:]
    gradient = np.zeros(len(position))

    log_joint, parameters, predictor, _, per_area, totals = joint.forward(latent, hyper, *constants)
    log_prior = log_joint[0] + values[_LOG_PRIOR]
    if not log_prior > -np.inf:
        return -np.inf, gradient
    n = len(predictor)
    scale = np.full(n, values[_SCALE])
    logp, deta, dscale = likelihood_at(likelihood)(predictor, scale, table, limits)

    dparameters = np.zeros(len(parameters))
    dlatent, dhyper = joint.backward(
        np.ones(1), dparameters, deta, np.zeros(n), parameters, per_area, totals, latent, hyper, *constants
    )
    for i in range(len(dlatent)):
        gradient[h + i] = dlatent[i]
    total_dscale = dscale.sum()
    for i in range(h):
        slopes = head[1 + i]
        gradient[i] = slopes[_LOG_PRIOR] + total_dscale * slopes[_SCALE]
        for j in range(len(hyper)):
            gradient[i] += dhyper[j] * slopes[j]
    return log_prior + logp.sum(), gradient


def compile_head(latent: LatentModel) -> VectorFunction:
    """The head of `_log_posterior` as a function of the position, with its rows laid end to end."""
    outputs = _head(latent, jacobian=True)
    values = latent.hyper_values
    slopes = [pt.grad(output, value, disconnected_inputs="ignore") for value in values for output in outputs]
    return _of_position([pt.stack(outputs + slopes)], values, fuse=True)


def density(head: VectorFunction, data: LatentData) -> Density:
    """The log posterior of a `LatentModel` that `is_separable`."""
    outcome = data.outcome
    arguments = (address_of(outcome.family.log_likelihood, LIKELIHOOD), outcome.table, outcome.limits, *data.constants)
    return lambda position: _log_posterior(position, head(position)[0], *arguments)


def hyperprior(latent: LatentModel) -> tuple[VectorFunction, Array]:
    """`hyper` and its log prior density as functions of the unconstrained hyperparameters, and a start."""
    *hyper, _, log_prior = _head(latent, jacobian=False)
    values = latent.hyper_values
    start = FlatModel(latent.model, {}).start[: len(values)]
    return _of_position([pt.stack(hyper), log_prior], values, fuse=False), start


def _head(latent: LatentModel, *, jacobian: bool) -> list[TensorVariable]:
    model = latent.model
    terms = model.logp(latent.other_terms, jacobian=jacobian, sum=False) if latent.other_terms else []
    log_prior = pt.add(np.float64(0), *(term.sum() for term in terms))
    return [*model.replace_rvs_by_values([*latent.hyper, latent.scale]), log_prior]


def _of_position(outputs: list[TensorVariable], values: list[TensorVariable], *, fuse: bool) -> VectorFunction:
    position = pt.dvector("position")
    entries = {value: position[i] for i, value in enumerate(values)}
    return VectorFunction(position, graph_replace(outputs, entries, strict=False), fuse=fuse)
