"""The default priors of a border model."""

from spatialcausal.border.surfaces import Surfaces
from spatialcausal.inference.marginal.hyperparameters import (
    LogNormal,
    ScalePrior,
    lengthscale_prior,
    residual_sd,
    variance_prior,
)
from spatialcausal.inference.marginal.link_priors import link_scale_priors
from spatialcausal.inference.marginal.unit_noise import with_noise_priors

PUBLISHED_INTERCEPT_SD = 20.0


def default_priors(surfaces: Surfaces) -> dict[str, ScalePrior]:
    """One for each hyperparameter, scaled to the data."""
    model = surfaces.model
    if not surfaces.spec.is_gaussian:
        return link_scale_priors(surfaces.record, model.names)
    lengthscale = lengthscale_prior(surfaces.points)
    sigma = variance_prior(residual_sd(model.y, model.design))
    priors = {name: lengthscale if name.startswith("lengthscale") else sigma for name in model.names}
    if model.ridge_count:
        within_sides = residual_sd(model.y, model.design[:, : model.fixed_count])
        priors["sigma_beta"] = LogNormal(within_sides / 2, 1.0)
    return with_noise_priors(priors, surfaces.record)
