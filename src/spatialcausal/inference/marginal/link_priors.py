"""Default priors on the scale of log odds or log rates, which has no units."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from spatialcausal.arrays import Array
from spatialcausal.inference.marginal.hyperparameters import LogNormal, Rayleigh, ScalePrior, lengthscale_prior
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import MarginalSpec

_ANY_SD = LogNormal(0.5, 1.0)  # one sd of 0.5 multiplies a rate or odds by 1.65
_SURFACE_OF_SINGLE_TRIALS = Rayleigh(0.8)
_SHORTEST = 2.0  # spacings of the units
_SDS_TO_SHORTEST = 2.5
_SDS_TO_LONGEST = 2.0


def link_scale_priors(record: Record[MarginalSpec], names: Sequence[str]) -> dict[str, ScalePrior]:
    """One for each of these hyperparameters.

    Single trials cannot tell a surface that changes from one unit to the next from no surface at all: with every
    coefficient scaled up to match, it fits as well at any size. So for them the priors rule out such a surface.
    """
    single_trials = record.spec.own_sd is None
    priors: dict[str, ScalePrior] = dict.fromkeys(names, _ANY_SD)
    for name in names:
        if name.startswith("sigma_spatial") and single_trials:
            priors[name] = _SURFACE_OF_SINGLE_TRIALS
        if name.startswith("lengthscale"):
            points = record.data["location"].values
            priors[name] = _smooth_lengthscale_prior(points) if single_trials else lengthscale_prior(points)
    return priors


def _smooth_lengthscale_prior(points: Array) -> LogNormal:
    """The usual prior with its upper end kept, and its lower end raised if need be to twice the units' spacing."""
    usual = lengthscale_prior(points)
    distances, _ = KDTree(points).query(points, k=2)
    shortest = _SHORTEST * distances[:, 1].mean()
    if shortest <= usual.median * np.exp(-_SDS_TO_SHORTEST * usual.log_sd):
        return usual
    longest = usual.median * np.exp(_SDS_TO_LONGEST * usual.log_sd)
    log_sd = max(np.log(longest / shortest) / (_SDS_TO_SHORTEST + _SDS_TO_LONGEST), 0.5)
    return LogNormal(longest * np.exp(-_SDS_TO_LONGEST * log_sd), log_sd)
