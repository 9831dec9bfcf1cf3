"""Learning the correction from its exact values, at the points where it matters and is least sure."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.likelihood.peaks import Guide
from spatialcausal.latent.correction import Correction
from spatialcausal.latent.emulator import Coordinates, Emulator
from spatialcausal.latent.marginals import log_evidence
from spatialcausal.latent.model import LatentModel
from spatialcausal.latent.propagation import propagate

_FEW_UNITS = 1000  # up to which expectation propagation is quick enough to run at many points
_TEMPERING = 0.35  # the power of the posterior density by which an error counts. Tails must be right too.
_GOOD_ENOUGH = 0.04  # for such an error, at the points where it is likely to be largest
_SPACING = 2.0  # in sds, within which one new point makes another needless


class _Exact(NamedTuple):
    correction: float
    log_posterior: float


class Learner:
    """For a `model` whose working outcomes were frozen at the `centre`."""

    def __init__(self, model: LatentModel, guide: Guide, centre: Array, sds: Array) -> None:
        self.is_quick = len(model.y) <= _FEW_UNITS
        self._model = model
        self._guide = guide
        self._at_centre = model.correction
        is_sd = np.array([not name.startswith(("lengthscale", "sigma_beta")) for name in model.names], dtype=bool)
        self._coordinates = Coordinates(centre, sds, is_sd)
        self._centre = centre
        self._known = {tuple(centre): self._paired(centre, model.correction.constant)}

    def copy(self) -> "Learner":
        other = copy(self)
        other._known = dict(self._known)
        return other

    def exact_at(self, points: Array) -> Array:
        """The real log-likelihood less the frozen model's, at each row. It is NaN where the real one cannot be had."""
        keys = [tuple(point) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._known]
        self._known.update(zip(new, self._model.for_each(self._exact, np.array(new)), strict=True))
        return np.array([self._known[key].correction for key in keys])

    def correction(self, pool: Array, frozen: Array) -> Correction:
        """One that is accurate wherever the `pool` of rows of `log_theta` has posterior mass.

        `frozen` is the log posterior at each, with only the correction at the centre. Points are added a batch at a
        time, until one is well predicted by those before it.
        """
        size, most_batches = (8, 10) if self.is_quick else (4, 6)
        z = self._coordinates(pool)
        emulator = self._emulator() if len(self._known) > 1 else None
        for _ in range(most_batches):
            if emulator is None:
                means, sds = np.zeros(len(pool)), np.sum((z - self._coordinates(self._centre)) ** 2, axis=1) / 10
            else:
                means, sds = emulator.predict(pool)
            heights = frozen + means
            hopeful = np.minimum(heights + np.minimum(sds, 3) - heights.max(), 0)
            rows = _spread_out(z, np.exp(_TEMPERING * hopeful) * np.minimum(sds, 3), size)

            errors = self._residuals(pool[rows]) - means[rows]
            relevance = np.exp(_TEMPERING * np.minimum(heights[rows] + np.maximum(errors, 0) - heights.max(), 0))
            was_first = emulator is None
            emulator = self._emulator()
            if not was_first and np.mean(np.nan_to_num(relevance * errors) ** 2) < _GOOD_ENOUGH**2:
                break
        return replace(self._at_centre, emulator=emulator)

    def _residuals(self, points: Array) -> Array:
        return self.exact_at(points) - [self._at_centre(point)[0] for point in points]

    def _emulator(self) -> Emulator:
        """Far down the posterior the values are large and matter little, so they get more slack."""
        known = {point: exact for point, exact in self._known.items() if np.isfinite(exact.correction)}
        points = np.array(list(known))
        heights = np.array([exact.log_posterior for exact in known.values()])
        slack = 0.005 + 0.002 * (heights.max() - heights) ** 2
        return Emulator(self._coordinates, points, self._residuals(points), slack)

    def _exact(self, log_theta: Array) -> _Exact:
        try:
            sweep, settled = propagate(self._model, log_theta)
            real = sweep.log_likelihood if settled else np.nan
        except np.linalg.LinAlgError:
            real = np.nan
        return _Exact(real - self._frozen(log_theta), real + self._guide.log_density(log_theta)[0])

    def _paired(self, log_theta: Array, correction: float) -> _Exact:
        return _Exact(correction, self._frozen(log_theta) + correction + self._guide.log_density(log_theta)[0])

    def _frozen(self, log_theta: Array) -> float:
        model = self._model
        return log_evidence(model, log_theta, model.direct_statistics(log_theta), model.pins)


def _spread_out(z: Array, scores: Array, count: int) -> list[int]:
    """The rows of z with the highest scores, where each choice lowers the scores of those near it."""
    rows = []
    for _ in range(count):
        rows.append(int(scores.argmax()))
        scores = scores * -np.expm1(-0.5 * np.sum((z - z[rows[-1]]) ** 2, axis=1) / _SPACING**2)
    return rows
