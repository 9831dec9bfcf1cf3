"""What a fit of binary outcomes or counts says about each unit's real outcome."""

import numpy as np
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.conditioning.anchors import anchor_sets
from spatialcausal.gaussian.conditioning.leave_one_out import TOLERANCE
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.latent.model import LatentModel
from spatialcausal.latent.propagation import Sweep
from spatialcausal.progress import step

_MOST_ANCHORS = 150
_UNPREDICTABLE = 1e6  # a cavity's variance, over that of the unit's working outcome
_SIMULATED = 99


def leave_one_out(model: LatentModel, draws: Array) -> tuple[Array, float]:
    """log p(yᵢ | the other units, θ), d by n, and its error from being interpolated between anchors.

    It is the normalising constant of the unit's tilted distribution (Vehtari and others 2016).
    """

    def at_draw(row: int) -> Array:
        sweep = model.sweep_at(draws[row])
        alone = np.sum(sweep.marginals.cavity.variance > _UNPREDICTABLE * sweep.marginals.variances)
        if alone:
            raise InputError(
                f"{alone:,} units cannot be predicted from the others, because a coefficient rests on each alone. "
                "Merge any level of a category that has only one unit."
            )
        return sweep.tilted.log_normaliser

    known: dict[int, Array] = {}
    previous = None
    with step("Leaving out each unit"):
        for rows, interpolation, exact in anchor_sets(np.column_stack([draws, np.zeros(len(draws))])):
            new = [row for row in rows if row not in known]
            known.update(zip(new, model.for_each(at_draw, new), strict=True))
            values = interpolation @ np.array([known[row] for row in rows])
            if exact:
                return values, 0.0
            error = np.inf if previous is None else float(np.sqrt(np.mean((values - previous) ** 2)))
            if error < TOLERANCE or len(known) > _MOST_ANCHORS:
                break
            previous = values
    return values, error


def leave_one_out_given(model: LatentModel, log_theta: Array, b: Array) -> Array:
    """The same for one draw, given the coefficients too."""
    held = model.with_working(model.working)
    held.pins = Pins(np.eye(len(b)), b[None], np.zeros(len(b)))
    return held.sweep_at(log_theta).tilted.log_normaliser


def normal_scores(sweep: Sweep, rng: np.random.Generator) -> Array:
    """Randomised quantile residuals (Dunn and Smyth 1996), which are standard normal if the model is right.

    Each outcome is ranked among draws from its prediction by the other units, with ties broken at random.
    """
    model = sweep.model
    mean, variance = sweep.marginals.cavity
    sd = np.sqrt(np.minimum(variance, 100))
    below, tied = np.zeros((2, len(mean)))
    for _ in range(_SIMULATED):
        (simulated,) = model.outcomes_from(sweep.log_theta, rng.normal(mean, sd)[:, None], rng).T
        below += simulated < model.observed
        tied += simulated == model.observed
    return special.ndtri((below + rng.uniform(size=len(mean)) * (tied + 1)) / (_SIMULATED + 1))


def skewness(sweep: Sweep, unit_weights: Array, sds: Array) -> Array:
    """Of each of m quantities uᵀỹ, which the working outcomes take to be normal. `unit_weights` is n by m.

    To first order the third cumulant is Σᵢ κᵢ·βᵢ³, with κᵢ that of the unit's tilted distribution and βᵢ the slope of
    the quantity on the unit's η (Opper, Paquet and Winther 2013). Their covariance is uᵢvᵢ.
    """
    slopes = unit_weights * (sweep.site_variances() / sweep.tilted.variance)[:, None]
    return sweep.tilted.third @ slopes**3 / sds**3
