"""The total jump: the jump at equal covariates, plus what the covariates' own jumps bring."""

from dataclasses import dataclass

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.border.averages import Weights
from spatialcausal.border.covariate_jumps import NEAREST_UNITS, as_outcome, average_jump, most_probable, nearest_rows
from spatialcausal.border.study import Study
from spatialcausal.gaussian.conditioning.conditional import condition


@dataclass(frozen=True)
class Addition:
    """Given the LATE, the jump in Xβ is normal with sd `sd` and mean `mean` + `slope`·(LATE − its own mean)."""

    mean: float
    slope: float
    sd: float

    def total_moments(self, late_mean: Array, late_sd: Array) -> tuple[Array, Array]:
        """The total jump's mean and sd, from the LATE's, for each draw of the hyperparameters."""
        return late_mean + self.mean, np.hypot((1 + self.slope) * late_sd, self.sd)

    def total_draws(self, late: Array, late_mean: Array, rng: np.random.Generator) -> Array:
        """A draw of the total jump for each draw of the LATE."""
        return late + self.mean + self.slope * (late - late_mean) + self.sd * rng.standard_normal(len(late))


def covariates_addition(study: Study, weights: Weights) -> Addition:
    """The average jump in Xβ under the border weights of a LATE, with the hyperparameters at their medians.

    The index Xβ̄, with β̄ the posterior mean, is fitted as an outcome of its own. That gives unit weights v (n) and a
    posterior variance s². The jump in Xβ is then (vᵀX)β with a further variance s², and β is correlated with the LATE.
    """
    model = study.model
    covariates = model.design[:, model.fixed_count :]
    index = covariates @ model.coefficients(study.typical)[model.fixed_count :]
    scale = index.std() or 1.0

    near = nearest_rows(study, NEAREST_UNITS)
    log_theta = most_probable(as_outcome(study, index / scale, near), index[near, None] / scale)[0]
    index_jump = average_jump(as_outcome(study, index / scale), log_theta, weights)
    covariate_jumps = index_jump.mean_unit_weights()[:, 0] @ covariates

    # Two quantities: the LATE, and the jump in Xβ, which reads no surface.
    target = study.jumps([study.contrast(weights.distances, np.outer(weights.values, [1, 0]))])
    target.loading[model.fixed_count :, 1] = covariate_jumps
    joint = condition(model, study.typical[None], target)
    (late_variance, covariance), (_, variance) = joint.mean_covariance()
    slope = covariance / late_variance
    variance_given_late = max(variance - slope * covariance, 0) + (scale * index_jump.sd[0, 0]) ** 2
    return Addition(float(joint.mean[0, 1]), float(slope), float(np.sqrt(variance_given_late)))
