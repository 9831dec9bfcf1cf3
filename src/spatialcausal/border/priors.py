"""The default priors of a border model."""

from spatialcausal.border.surfaces import Surfaces
from spatialcausal.inference.marginal.hyperparameters import LogNormal, lengthscale_prior, residual_sd, variance_prior
from spatialcausal.inference.marginal.unit_noise import with_noise_priors

PUBLISHED_INTERCEPT_SD = 20.0


def default_priors(surfaces: Surfaces) -> dict[str, LogNormal]:
    """One for each hyperparameter, scaled to the data."""
    model = surfaces.model
    lengthscale = lengthscale_prior(surfaces.points)
    sigma = variance_prior(residual_sd(model.y, model.design))
    priors = {name: lengthscale if name.startswith("lengthscale") else sigma for name in model.names}
    if model.ridge_count:
        within_sides = residual_sd(model.y, model.design[:, : model.fixed_count])
        priors["sigma_beta"] = LogNormal(within_sides / 2, 1.0)
    return with_noise_priors(priors, surfaces.record)
