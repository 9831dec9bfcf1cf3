"""A border model's coefficients, as the variables that a user sees."""

import numpy as np

from spatialcausal.border.surfaces import Surfaces
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.inference.marginal.coefficients import Block, Coefficients


def coefficients_of(surfaces: Surfaces) -> Coefficients:
    """With two regions, `intercept` is midway between their intercepts and `effect` is the treated less the control.

    With more, `intercept` has an entry for each. `trend` is per unit of length, and `beta` per unit of its covariate.
    """
    spec = surfaces.spec
    model = surfaces.model
    picks = np.eye(model.design.shape[1])
    intercepts, trends, covariates = np.split(picks, [len(spec.labels), model.fixed_count], axis=1)
    if spec.many_borders:
        blocks = [Block("intercept", intercepts, "region", spec.labels)]
    else:
        blocks = [Block("intercept", intercepts @ [[0.5], [0.5]]), Block("effect", intercepts @ [[1.0], [-1.0]])]

    slopes = ["x", "y"] if spec.constant_jump else [f"{axis} in {label}" for axis in "xy" for label in spec.labels]
    blocks.append(Block("trend", trends / surfaces.trend_scale, "slope", slopes))
    scales = spec.covariate_scales or 1.0  # which format 1 lacks
    blocks.append(Block("beta", covariates / np.asarray(scales), "covariate", spec.covariates))
    return Coefficients(blocks)


def pins_of(surfaces: Surfaces) -> Pins | None:
    """What the user's priors and values for coefficients add to a fit's posterior."""
    if not surfaces.spec.given_coefficients:
        return None
    return coefficients_of(surfaces).pins(surfaces.record)
