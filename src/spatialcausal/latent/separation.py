"""Finding coefficients with flat priors that the outcomes send to infinity (Albert and Anderson 1984)."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.latent.model import LatentModel

_MOST_STEPS = 25
_LONGEST_STEP = 3.0  # in any unit's η


def endless_direction(model: LatentModel) -> Array | None:
    """A change in the k coefficients along which the likelihood rises for ever, or None if there is none.

    Newton's method on the plain generalised linear model settles within a few steps if it has a maximum. Otherwise it
    keeps moving some units' η by about 1 a step. Columns with a proper prior take no part.
    """
    flat = np.flatnonzero(model.prior_precision(np.zeros(len(model.names))) == 0)
    basis = np.eye(len(model.baseline))[:, flat]
    if model.pins is not None and len(flat):
        _, sizes, directions = np.linalg.svd(model.pins.loading.T @ basis)
        basis = basis @ directions[np.sum(sizes > 1e-12 * sizes.max()) :].T
    if not basis.size:
        return None

    outcome = model.outcome
    columns = model.design @ basis
    scale = np.ones(len(columns))
    eta = outcome.offset + columns @ model.least_squares(columns)
    for _ in range(_MOST_STEPS):
        _, scores, _ = outcome.log_likelihood(eta, scale)
        means, _ = outcome.moments(eta, scale)
        roots = np.sqrt(np.maximum(outcome.family.information(means, scale, outcome.size), 1e-300))
        change = np.linalg.lstsq(roots[:, None] * columns, scores / roots, rcond=1e-14)[0]
        move = np.abs(columns @ change).max()
        if move < 0.1:
            return None
        eta = eta + columns @ change * min(1, _LONGEST_STEP / move)
    return basis @ change
