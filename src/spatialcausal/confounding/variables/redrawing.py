"""Refusing a posterior prediction in which the fitted confounder would be replaced by draws from its prior.

PyMC draws afresh, without a warning, any variable that the posterior lacks, as a thinned fit lacks the confounder.
PyMC 5 does so too when a variable above it has changed. It does not tell a distribution why it is being drawn, so
the only way to tell this from a prior prediction is to look for the call among those that are running.
"""

import inspect
import traceback

import pymc as pm

from spatialcausal.errors import InputError

_PREDICTING = inspect.unwrap(pm.sample_posterior_predictive)
_OPTION = "sample_vars" if "sample_vars" in inspect.signature(_PREDICTING).parameters else "var_names"


def refuse_unasked_redraw() -> None:
    """Call it whenever the confounder is drawn."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code is _PREDICTING.__code__ and "confounder" not in (frame.f_locals[_OPTION] or ()):
            raise InputError(
                "PyMC would draw the confounder from its prior, in place of the fitted one. If the fit is so large "
                "that it kept the confounder at only some draws, pass confounding.with_posterior_predictive(idata) "
                "in place of idata. If this model holds or changes a hyperparameter, pass the model as it was built. "
                f'To draw a new confounder on purpose, pass {_OPTION}=["confounder", "y"].'
            )
