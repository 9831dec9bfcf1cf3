"""Each unit's log density given all the others (Bürkner and others 2021), with the coefficients integrated out."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.conditional import Anchor, Target, refinements
from spatialcausal.gaussian.model import LinearModel

TOLERANCE = 0.005  # root-mean-square change in a unit's log density
_FEW_ANCHORS = 30  # up to which a fifth of that is sought, as single values err by ten times the mean


def leave_one_out(model: LinearModel, draws: Array) -> tuple[Array, float]:
    """A row of log densities for each draw of the hyperparameters, and their interpolation error."""
    diagonals: dict[int, Array] = {}

    def log_density(anchor: Anchor) -> Array:
        if anchor.index not in diagonals:
            diagonals[anchor.index] = model.inverse_diagonal(anchor.log_theta)
        diagonal = diagonals[anchor.index]
        precision = diagonal - anchor.system.quadratic(anchor.solved_design)
        if alone := np.sum(precision.min(axis=0) < 1e-9 * diagonal):
            raise InputError(
                f"{alone:,} units cannot be predicted from the others, because a coefficient rests on each alone. "
                "Merge any level of a category that has only one unit."
            )
        score, scale = anchor.solved_outcome - anchor.coefficients @ anchor.solved_design.T, anchor.scale[:, None]
        return 0.5 * (np.log(precision / (2 * np.pi * scale)) - score**2 / (precision * scale))

    values, error = None, np.inf
    for result, exact in refinements(model, draws, Target(np.zeros((model.design.shape[1], 1)))):
        previous, values = values, result.blend(log_density)
        error = 0.0 if exact else np.inf if previous is None else float(np.sqrt(np.mean((values - previous) ** 2)))
        if error < TOLERANCE / (5 if len(result.anchors) < _FEW_ANCHORS else 1):
            break
    assert values is not None
    return values, error
