"""Expectation propagation at one value of the hyperparameters, updating every unit at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.latent.marginals import Marginals
from spatialcausal.latent.tilting import Normal, Tilted, tilted
from spatialcausal.latent.working import Working

if TYPE_CHECKING:
    from spatialcausal.latent.model import LatentModel

_SETTLED = 0.01  # the largest move that any posterior mean has still to make, in its sds
_MOST_SWEEPS = 100
_LARGEST_VARIANCE = 1e8  # of a working outcome that says next to nothing
_SHORTEST_STEP = 1 / 8
_FASTEST_CONTRACTION = 0.03  # that is believed, of the next move beside the last


@dataclass(frozen=True)
class Sweep:
    """One pass over the units, with the working outcomes of `model`.

    A unit's η is the shared predictor m plus any normal effect of its own.
    """

    model: "LatentModel"
    log_theta: Array
    marginals: Marginals

    @classmethod
    def at(cls, model: "LatentModel", log_theta: Array) -> "Sweep":
        return cls(model, log_theta, Marginals(model, log_theta, model.pins))

    @cached_property
    def tilted(self) -> Tilted:
        return self._tilted_at(self.log_theta)

    def _cavity(self, log_theta: Array) -> Normal:
        """Of η."""
        mean, variance = self.marginals.cavity
        return Normal(mean, variance + self.model.unit_effect_variances(log_theta))

    def site_variances(self) -> Array:
        """Of the working outcomes about η."""
        return self.marginals.variances - self.model.unit_effect_variances(self.log_theta)

    def _with_working(self, cavity: Normal) -> Normal:
        """η given its working outcome too, which is to match the tilted distribution."""
        pull = cavity.variance / (cavity.variance + self.site_variances())
        return Normal(cavity.mean + pull * (self.model.y - cavity.mean), pull * self.site_variances())

    def _tilted_at(self, log_theta: Array) -> Tilted:
        cavity = self._cavity(log_theta)
        return tilted(self.model.outcome, self.model.scales(log_theta), cavity, guess=self._with_working(cavity))

    @property
    def mismatch(self) -> float:
        """How far the two means of η are apart, in sds and in root mean square over the units."""
        mean, variance = self._with_working(self._cavity(self.log_theta))
        return float(np.sqrt(np.mean((self.tilted.mean - mean) ** 2 / variance)))

    def log_ratio(self, log_theta: Array, working: Working | None = None) -> float:
        """Σ log [p(yᵢ | the rest) / p(ỹᵢ | the rest)], which takes the working log-likelihood to the real one.

        See Rasmussen and Williams (2006), eq 3.65. The cavities of m stay as they are, whatever the family's own sd in
        `log_theta` and the `working` outcomes.
        """
        real = self.tilted if log_theta is self.log_theta else self._tilted_at(log_theta)
        mean, variance = self.marginals.cavity
        working = working or self.model.working
        predicted = Normal(mean, variance + working.variances(self.model.own_sds(log_theta)))
        return float(np.sum(real.log_normaliser - predicted.log_density(working.response)))

    @property
    def log_likelihood(self) -> float:
        """log p(y | θ). It is stationary in the working outcomes, so their error enters only by its square."""
        return self.marginals.log_evidence + self.log_ratio(self.log_theta)

    def updated(self, step: float = 1.0) -> Working:
        """The working outcomes that give each η its tilted mean and variance, or that share of the way to them.

        With the cavity N(μ, S²) and the tilted moments m̂ and σ̂², they have the precision 1/v = 1/σ̂² − 1/S² and the
        value m̂ + v·(m̂ − μ)/S².
        """
        cavity = self._cavity(self.log_theta)
        _, mean, variance, _ = self.tilted
        precision = np.maximum(1 / variance - 1 / cavity.variance, 1 / _LARGEST_VARIANCE)
        score = precision * mean + (mean - cavity.mean) / cavity.variance

        earlier = 1 / self.site_variances()
        precision = step * precision + (1 - step) * earlier
        score = step * score + (1 - step) * earlier * self.model.y
        return self.model.working_from(score / precision, 1 / precision, mean, self.log_theta)

    def distance_to(self, other: "Sweep") -> float:
        """The largest difference in the posterior mean of a unit's m or of a coefficient, in sds."""
        ours, theirs = self.marginals, other.marginals
        in_units = (ours.posterior.mean - theirs.posterior.mean) ** 2 / ours.posterior.variance
        in_b = (ours.coefficients.mean - theirs.coefficients.mean) ** 2 / ours.coefficients.covariance.diagonal()
        return float(np.sqrt(max(in_units.max(), in_b.max())))


def propagate(model: "LatentModel", log_theta: Array) -> tuple[Sweep, bool]:
    """Sweep from the model's own working outcomes. Returns the last sweep, and whether they had settled."""
    sweep = Sweep.at(model.with_working(model.working), log_theta)
    step = 1.0
    last_move = np.inf
    for _ in range(_MOST_SWEEPS):
        sweep.model.forget()
        previous = sweep
        sweep = Sweep.at(model.with_working(previous.updated(step)), log_theta)
        move = sweep.distance_to(previous) / step
        contraction = np.clip(sweep.mismatch / max(previous.mismatch, 1e-300), _FASTEST_CONTRACTION, 1)
        if move * contraction < _SETTLED:
            return sweep, True
        if move > 0.8 * last_move:  # updating all at once can overshoot
            step = max(step / 2, _SHORTEST_STEP)
        last_move = move
    return sweep, False
