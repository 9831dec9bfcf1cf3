"""The table of the frozen working model, with a correction that is learnt and checked where the posterior is."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special
from scipy.stats import qmc

from spatialcausal.arrays import Array
from spatialcausal.gaussian.likelihood.given import GivenDraws
from spatialcausal.gaussian.likelihood.tabulated import TabulatedLikelihood
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.latent.correction import Emulator
from spatialcausal.latent.marginals import log_evidence
from spatialcausal.latent.mode import frozen_at_mode
from spatialcausal.latent.model import LatentModel
from spatialcausal.latent.propagation import propagate
from spatialcausal.progress import step

TOLERANCE = 0.1  # the error's sd over the posterior, which bounds the error of any posterior mean, in its sds

_FEW_UNITS = 1000  # up to which expectation propagation is quick enough to run at many points
_WIDENING = 1.6  # of the normal approximation, over which the first points are spread
_OUTER_SHARE = 0.1  # of the draws. Half of the probes are among them, since that is where the errors are.
_DIFFERENCE_STEP = 1e-3
_LEAST_CURVATURE = 0.25


class LatentLikelihood(TabulatedLikelihood):
    """`correction_error` is what `verify` last measured, on the scale of `TOLERANCE`."""

    model: LatentModel

    def tabulate(self, model: LinearModel) -> None:
        assert isinstance(model, LatentModel)
        with step("Fitting the working outcomes"):
            frozen, self._frozen_at = frozen_at_mode(model, self._guide)
        super().tabulate(frozen)
        self.correction_error = 0.0
        self._table_was_sound = True
        self._exact = {tuple(self._frozen_at): frozen.correction.constant}  # the correction, wherever it is known
        if self.free.any():
            root = self._covariance_root()
            self._sds = np.full(len(self.free), np.inf)
            self._sds[self.free] = np.linalg.norm(root, axis=1)
            self._learn(self._first_points(root))

    def _start(self) -> Array:
        super()._start()  # for the ridge that its pilot finds
        return self._frozen_at

    def copy(self) -> Self:
        other = super().copy()
        other.model = other._lookup.model = copy(self.model)
        other._exact = dict(self._exact)
        return other

    def verify(self, draws: Array, given: GivenDraws | None = None) -> tuple[float, bool]:
        error, self._table_was_sound = super().verify(draws, given)
        probes, shares = self._probes(draws)
        with step("Checking the working outcomes"):
            errors = self._exact_at(probes) - [self.model.correction(probe)[0] for probe in probes]
        level = shares @ errors if len(probes) > 1 else 0.0  # a constant error changes no posterior
        self.correction_error = float(np.nan_to_num(np.sqrt(shares @ (errors - level) ** 2), nan=np.inf))
        return error, self._table_was_sound and self.correction_error < TOLERANCE

    def refine(self, draws: Array, given: GivenDraws | None = None) -> None:
        if self.correction_error >= TOLERANCE / 2:
            self._learn(draws[[*draws.argmin(axis=0), *draws.argmax(axis=0)]][np.tile(self.free, 2)])
        if not self._table_was_sound:
            super().refine(draws, given)

    @property
    def _is_quick(self) -> bool:
        return len(self.model.y) <= _FEW_UNITS

    def _covariance_root(self) -> Array:
        """Of the free entries of `log_theta`, from the curvature of the log posterior at its mode."""
        mode = self.mode[self.free]
        steps = _DIFFERENCE_STEP * np.eye(len(mode))
        with self.table_only():
            changes = np.array(
                [self.log_posterior(mode - each)[1] - self.log_posterior(mode + each)[1] for each in steps]
            )
        curvatures, directions = np.linalg.eigh((changes + changes.T) / (4 * _DIFFERENCE_STEP))
        return directions / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))

    def _first_points(self, root: Array) -> Array:
        """Either way along each principal axis, and then spread evenly over a normal wider than the posterior."""
        count = len(root)
        on_axes = 2.2 * np.vstack([np.eye(count), -np.eye(count)])
        uniform = qmc.Halton(count, rng=0).random(8 * count if self._is_quick else count)
        z = np.vstack([on_axes, _WIDENING * special.ndtri(np.clip(uniform, 0.02, 0.98))])
        return np.array([self.placed(self.mode[self.free] + root @ each) for each in z])

    def _probes(self, draws: Array) -> tuple[Array, Array]:
        """Some of the draws, and the share of the posterior that each stands for."""
        count = 8 if self._is_quick else 3
        distinct = np.unique(draws, axis=0)
        if len(distinct) <= 2 * count:
            return distinct, np.full(len(distinct), 1 / len(distinct))
        components, _, _ = np.linalg.svd((draws - draws.mean(axis=0))[:, self.free], full_matrices=False)
        outward = np.argsort(np.sum(components**2, axis=1))
        middles = (np.arange(count) + 0.5) / count
        ranks = np.append((1 - _OUTER_SHARE) * middles, 1 - _OUTER_SHARE * middles)
        shares = np.repeat([1 - _OUTER_SHARE, _OUTER_SHARE], count) / count
        return draws[outward[(ranks * len(draws)).astype(int)]], shares

    def _exact_at(self, points: Array) -> Array:
        """The real log-likelihood less the frozen model's, at each row. It is NaN where the real one cannot be had."""
        model = self.model

        def difference(point: tuple[float, ...]) -> float:
            log_theta = np.array(point)
            try:
                sweep, settled = propagate(model, log_theta)
            except np.linalg.LinAlgError:
                return np.nan
            real = sweep.log_likelihood if settled else np.nan
            return real - log_evidence(model, log_theta, model.direct_statistics(log_theta), model.pins)

        keys = [tuple(point) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._exact]
        self._exact.update(zip(new, model.for_each(difference, new), strict=True))
        return np.array([self._exact[key] for key in keys])

    def _learn(self, points: Array) -> None:
        """Fit the correction to its exact values at these points, and at all the earlier ones."""
        with step("Correcting the likelihood"):
            self._exact_at(points)
        known = np.array([point for point, value in self._exact.items() if np.isfinite(value)])
        at_centre = replace(self.model.correction, emulator=None)
        residuals = self._exact_at(known) - [at_centre(point)[0] for point in known]
        self.model.correction = replace(at_centre, emulator=Emulator.through(known, residuals, self._sds))
