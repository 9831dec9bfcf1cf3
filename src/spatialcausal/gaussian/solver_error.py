"""How far an approximate solver's answers move when it is made finer."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.conditional import Conditional, Target, anchor_at, shapes_of
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.progress import step

FINER = 1.5  # times the resolution
TOLERANCE = 0.05  # half of the 0.1 sd that is aimed for, since the finer solver has an error of its own
HYPERPARAMETER_TOLERANCE = 1.0


def solver_errors(finer: LinearModel, draws: Array, target: Target, result: Conditional) -> tuple[float, float]:
    """The change in the quantities of `result`, and in the hyperparameters' posterior mean, in posterior sds.

    The first is the largest change in a mean, or twice that in an sd. Both models are solved at just enough anchors
    to make the changes linear in the draws, so the change in the likelihood reweights those to first order.
    """
    shapes = shapes_of(finer, draws)
    basis = np.column_stack([np.ones(len(draws)), (shapes - shapes.mean(axis=0)).round(9)])
    anchors, changes = result.anchors[: np.linalg.matrix_rank(basis)], []
    with step("Checking the solver", len(anchors)) as tick:
        for anchor in anchors:
            fine = anchor_at(finer, draws, anchor.index, target).combine(anchor.mix)
            moments = [np.hstack([a.mean(), np.log(a.variance()) / 2])[anchor.index] for a in (fine, anchor)]
            changes.append(np.append(fine.log_likelihood - anchor.log_likelihood, np.subtract(*moments)))
            tick()
    at_draws = basis @ np.linalg.pinv(basis[[anchor.index for anchor in anchors]]) @ changes
    tilt, mean_change, log_sd_change = at_draws[:, 0] - at_draws[:, 0].mean(), *np.split(at_draws[:, 1:], 2, axis=1)
    variances = result.sd**2 + (result.mean - result.mean.mean(axis=0)) ** 2
    mean_error = (mean_change.mean(axis=0) + tilt @ result.mean / len(draws)) / np.sqrt(variances.mean(axis=0))
    variance_error = 2 * log_sd_change.mean(axis=0) + tilt @ variances / variances.sum(axis=0)
    return float(np.abs([mean_error, variance_error]).max()), float(tilt.std())
