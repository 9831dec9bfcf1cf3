"""The PyMC model of any Gaussian model whose surfaces and coefficients are integrated out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from spatialcausal.gaussian.likelihood.tabulated import TabulatedLikelihood
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.marginal.approximations import MarginalSpecT
from spatialcausal.inference.marginal.hyperparameters import LogNormal
from spatialcausal.inference.marginal.likelihood_op import observe
from spatialcausal.inference.marginal.recipe import MarginalRecipe, model_variables
from spatialcausal.inference.priors import Priors
from spatialcausal.inference.record import Record
from spatialcausal.threads import own_threads


@own_threads()
def marginal_model(
    record: Record[MarginalSpecT],
    model_of: Callable[[Record[MarginalSpecT]], LinearModel],
    priors: Priors,
    defaults: Mapping[str, LogNormal],
    derive: Callable[[Record[MarginalSpecT]], Record[MarginalSpecT]],
) -> pm.Model:
    """A model of the hyperparameters and the outcome `y`, which carries the recipe that `fit` follows.

    Args:
        record: The units and their description.
        model_of: Builds the question's linear model from a record.
        priors: The user's.
        defaults: The prior of each hyperparameter that the user leaves alone.
        derive: Adds the question's own quantities to a record that has draws of the hyperparameters.
    """
    linear = model_of(record)
    with pm.Model(coords={"unit": np.arange(len(linear.y))}) as model:
        theta = [_hyperparameter(name, priors, defaults[name]) for name in linear.names]
        centres, spreads = np.transpose([_table_guide(name, priors, defaults[name]) for name in linear.names])
        likelihood = TabulatedLikelihood(linear, centres, spreads)
        observe(likelihood, pt.log(pt.stack(theta)))
    spec = replace(
        record.spec,
        priors={**priors.descriptions, **record.spec.priors},
        preset=priors.preset,
        fixed=priors.fixed,
        chosen_priors=list(priors.overrides),
        hyperparameters=linear.names,
        monitored=[*linear.names, *record.spec.monitored],
    )
    all_log_normal = not priors.samples
    plain_variables = model_variables(model) if all_log_normal else None
    return MarginalRecipe(record.with_spec(spec), likelihood, model_of, derive, plain_variables).leave_on(model)


def _hyperparameter(name: str, priors: Priors, default: LogNormal) -> TensorVariable:
    return priors.create(name, partial(pm.LogNormal, name, np.log(default.median), default.log_sd), str(default))


def _table_guide(name: str, priors: Priors, default: LogNormal) -> tuple[float, float]:
    """The centre and spread of a hyperparameter's prior on the log scale, which say where the table starts."""
    if name in priors.fixed:
        return np.log(priors.fixed[name]), 0.0
    if name in priors.samples:
        logs = np.log(priors.samples[name])
        return np.median(logs), logs.std()
    return np.log(default.median), default.log_sd
