"""The default test of a binomial `two_gp` model without covariates, with no sampler.

The priors, expectation propagation, the average and its test are the package's own. Only the integral over the two
hyperparameters differs: a grid gives their posterior mean and covariance, and four points with those moments stand
for the draws. The study that uses this checks it against `spatialcausal.fit`.
"""

from itertools import product

import numpy as np
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.border import Design
from spatialcausal.border.estimands.lates import Late, lates_from
from spatialcausal.border.estimands.weights import least_variance
from spatialcausal.border.models import with_solver
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.preparation import prepare
from spatialcausal.border.priors import default_priors
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL
from spatialcausal.gaussian.likelihood.peaks import Guide
from spatialcausal.inference.marginal.hyperparameters import Rayleigh
from spatialcausal.inference.marginal.outcome_columns import OutcomeColumns
from spatialcausal.inference.marginal.working import with_working
from spatialcausal.latent.mode import frozen_at_mode
from spatialcausal.latent.model import LatentModel
from spatialcausal.latent.propagation import Sweep

_OFFSETS = {"lengthscale": 0.9 * np.arange(-2, 3), "sigma_spatial": 0.4 * np.arange(-3, 3)}  # from the mode, in logs


def _guide(border: OneBorder) -> Guide:
    defaults = default_priors(border)
    priors = [defaults[name] for name in border.model.names]
    return Guide(
        np.log([prior.median for prior in priors]),
        np.array([prior.log_sd for prior in priors]),
        np.array([isinstance(prior, Rayleigh) for prior in priors]),
    )


def _cubature(model: LatentModel, guide: Guide, mode: Array) -> Array:
    """Four rows of `log_theta`, the mean ± √2 sds along each principal axis.

    One sweep from the mode's working outcomes gives each height, since the likelihood is stationary in them.
    """
    grid = mode + np.array(list(product(*(_OFFSETS[name] for name in model.names))))
    heights = [Sweep.at(model, row).log_likelihood + guide.log_density(row)[0] for row in grid]
    shares = special.softmax(heights)
    variances, axes = np.linalg.eigh(np.cov(grid.T, aweights=shares, ddof=0))
    steps = (axes * np.sqrt(2 * variances)).T
    return shares @ grid + np.vstack([steps, -steps])


def default_late(formula: str, design: Design) -> Late:
    """The inverse-variance average of the jump in log odds."""
    family = OutcomeColumns("binomial", None, None)
    record = prepare(formula, design, model="two_gp", kernel=DEFAULT_KERNEL, sentinels=100, family=family)
    border = OneBorder(with_solver(record, "exact"))
    assert isinstance(border.model, LatentModel)
    guide = _guide(border)
    model, mode = frozen_at_mode(border.model, guide)
    draws = _cubature(model, guide, mode)

    border = OneBorder(with_working(border.record, model))
    cliff = condition(border.model, draws, border.jumps([border.cliff]))
    weights = least_variance(cliff.mean_covariance())
    (late,) = lates_from(border, draws, cliff.combine(weights[:, None]))
    return late
