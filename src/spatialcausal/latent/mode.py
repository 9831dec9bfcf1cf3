"""The hyperparameters' posterior mode, at which the working outcomes are frozen."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from spatialcausal.arrays import Array
from spatialcausal.gaussian.likelihood.peaks import Guide
from spatialcausal.latent.correction import Correction
from spatialcausal.latent.marginals import log_evidence
from spatialcausal.latent.model import LatentModel
from spatialcausal.latent.propagation import Sweep, propagate

_DIFFERENCE_STEP = 1e-4
_SMALL_GAIN = 0.1  # in the log posterior. The correction allows for the rest.
_MOST_EVALUATIONS = 40
_FARTHEST = 8.0  # from the guide's centre, in logs


def frozen_at_mode(model: LatentModel, guide: Guide) -> tuple[LatentModel, Array]:
    """The model with the working outcomes of the mode and a correction that is right there, and that `log_theta`."""
    log_theta, model = _mode(model, guide)
    sweep = model.sweep_at(log_theta)
    sweep.model.forget()
    frozen = model.with_working(sweep.model.working)
    slopes = _slopes(sweep.log_ratio, log_theta, model.is_own_sd & guide.free)
    frozen.correction = Correction(sweep.log_ratio(log_theta), log_theta, slopes)
    return frozen, log_theta


def _mode(model: LatentModel, guide: Guide) -> tuple[Array, LatentModel]:
    """With a model whose working outcomes are about right there."""
    best = guide.centre
    highest = -np.inf
    at_each_step = []

    def cost(position: Array) -> tuple[float, Array]:
        nonlocal best, highest, model
        log_theta = guide.centre.copy()
        log_theta[guide.free] = position
        log_prior, prior_gradient = guide.log_density(log_theta)
        if np.abs(log_theta - guide.centre).max() > _FARTHEST:  # a line search has leapt
            return 1 - highest - log_prior, -prior_gradient[guide.free]
        sweep, _ = propagate(model, log_theta)
        height = sweep.log_likelihood + log_prior
        if height > highest:
            best, highest, model = log_theta, height, model.with_working(sweep.updated())
        gradient = _gradient(sweep, guide.free) + prior_gradient
        return -height, -gradient[guide.free]

    def stop_when_level(_: Array) -> None:
        at_each_step.append(highest)
        if len(at_each_step) > 2 and highest - at_each_step[-3] < _SMALL_GAIN:
            raise StopIteration

    if guide.free.any():
        options = {"maxfun": _MOST_EVALUATIONS, "maxls": 6, "gtol": 0.1, "ftol": 0}
        optimize.minimize(
            cost, best[guide.free], jac=True, method="L-BFGS-B", callback=stop_when_level, options=options
        )
    return best, model


def _gradient(sweep: Sweep, free: Array) -> Array:
    """Of log p(y | θ). The working outcomes can stay frozen, since it is stationary in them."""
    model = sweep.model
    statistics = sweep.marginals.statistics
    model.forget()

    def frozen(log_theta: Array) -> float:
        same_shape = all(np.array_equal(each @ log_theta, each @ sweep.log_theta) for each in model.shape_maps)
        return log_evidence(
            model, log_theta, statistics if same_shape else model.direct_statistics(log_theta), model.pins
        )

    return _slopes(frozen, sweep.log_theta, free) + _slopes(sweep.log_ratio, sweep.log_theta, model.is_own_sd & free)


def _slopes(function: Callable[[Array], float], log_theta: Array, wanted: Array) -> Array:
    """Forward differences in the `wanted` entries, and 0 in the others."""
    slopes = np.zeros(len(log_theta))
    value = function(log_theta)
    for index in np.flatnonzero(wanted):
        nudged = log_theta.copy()
        nudged[index] += _DIFFERENCE_STEP
        slopes[index] = (function(nudged) - value) / _DIFFERENCE_STEP
    return slopes
