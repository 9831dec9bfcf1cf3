"""The default priors of a border model."""

from spatialcausal.border.study import Surfaces
from spatialcausal.inference.hyperparameters import LogNormal, lengthscale_prior, residual_sd, variance_prior


def default_priors(study: Surfaces) -> dict[str, LogNormal]:
    """One for each hyperparameter, scaled to the data."""
    model = study.model
    lengthscale = lengthscale_prior(study.points)
    sigma = variance_prior(residual_sd(model.y, model.design))
    priors = {name: lengthscale if name.startswith("lengthscale") else sigma for name in model.names}
    if model.ridge_count:
        within_sides = residual_sd(model.y, model.design[:, : model.fixed_count])
        priors["sigma_beta"] = LogNormal(within_sides / 2, 1.0)
    return priors
