"""Fitting a Gaussian model whose surfaces and coefficients are integrated out.

The sampler sees only the table of the likelihood. The table is then checked at the draws, and the solver at the
effects. If either falls short, it is refined and the sampling is repeated.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from spatialcausal.errors import ConvergenceWarning, InputError, listing, warn
from spatialcausal.gaussian.likelihood.lookup import TOLERANCE
from spatialcausal.gaussian.likelihood.tabulated import TabulatedLikelihood
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.marginal.approximations import MarginalSpecT, finer, solver_fell_short
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.recipe import Recipe, Settings
from spatialcausal.inference.record import Record, repeated
from spatialcausal.inference.sampling.flat_model import FlatModel
from spatialcausal.inference.sampling.whitened import sample_whitened

_MOST_TABLES = 4
_MOST_FINER_SOLVERS = 2

_Sampler = Callable[[], tuple[xr.Dataset, xr.Dataset]]  # gives the posterior and the sampler's statistics


def model_variables(model: pm.Model) -> list[object]:
    return model.basic_RVs + model.potentials + model.deterministics


class MarginalRecipe(Recipe[MarginalSpecT]):
    """The arguments are those of `marginal_model`.

    `plain_variables` are the model's variables as it was built, if every prior is log-normal or fixed. While the model
    has just those, it is sampled without PyTensor.
    """

    def __init__(
        self,
        record: Record[MarginalSpecT],
        likelihood: TabulatedLikelihood,
        model_of: Callable[[Record[MarginalSpecT]], LinearModel],
        derive: Callable[[Record[MarginalSpecT]], Record[MarginalSpecT]],
        plain_variables: list[object] | None,
    ) -> None:
        super().__init__(record)
        self.likelihood = likelihood
        self._model_of = model_of
        self._derive = derive
        self._plain_variables = plain_variables

    def sample(self, model: pm.Model, settings: Settings) -> Record[MarginalSpecT]:
        return self._finely_enough(partial(self._sample, model, settings))

    def best_fit(self, model: pm.Model, settings: Settings) -> Record[MarginalSpecT]:
        return self._finely_enough(partial(self._best_fit, settings))

    def adopt(self, model: pm.Model, groups: dict[str, xr.Dataset], seed: int, held: object) -> Record[MarginalSpecT]:
        record = Record({**groups, **self.record.groups}, self.record.spec)
        error, _ = self.likelihood.verify(log_draws(record))
        return self._finish(record, error, seed)

    def _finely_enough(self, run: Callable[[], Record[MarginalSpecT]]) -> Record[MarginalSpecT]:
        """If an approximate solver misses its tolerance, make it finer and start again."""
        record = run()
        for _ in range(_MOST_FINER_SOLVERS):
            if not solver_fell_short(record):
                break
            self.record = finer(self.record)
            self.likelihood.tabulate(self._model_of(self.record))
            record = run()
        return record

    def _sample(self, model: pm.Model, settings: Settings) -> Record[MarginalSpecT]:
        if not model.free_RVs:
            posterior = repeated(self.record.spec.fixed, settings.chains, settings.draws)
            return self.adopt(model, {"posterior": posterior}, settings.seed, {})
        if model_variables(model) == self._plain_variables:
            sample = self._plain_sampler(settings)
        else:
            sample = self._general_sampler(model, settings)
        with self.likelihood.table_only():
            for attempt in range(1, _MOST_TABLES + 1):
                posterior, statistics = sample()
                record = self.record.with_groups(posterior=posterior, sample_stats=statistics)
                draws = log_draws(record)
                error, sound = self.likelihood.verify(draws)
                if sound or attempt == _MOST_TABLES:
                    break
                self.likelihood.refine(draws)
        return self._finish(record, error, settings.seed)

    def _best_fit(self, settings: Settings) -> Record[MarginalSpecT]:
        for attempt in range(1, _MOST_TABLES + 1):
            log_theta, unbounded = self.likelihood.maximum()
            error, sound = self.likelihood.verify(log_theta[None])
            if sound or attempt == _MOST_TABLES:
                break
            self.likelihood.refine(log_theta[None])
        spec = self.record.spec
        names = self.likelihood.model.names
        best = dict(zip(names, np.exp(log_theta).tolist(), strict=True)) | spec.fixed
        held = {name: f"held at its best fit, {value:.4g}" for name, value in best.items() if name not in spec.fixed}
        record = self.record.with_spec(replace(spec, fixed=best, priors=spec.priors | held))
        record = record.with_note(
            "The hyperparameters are held at their best fit, so the intervals ignore the doubt about them."
        )
        if unbounded.any():
            note = f"The likelihood is greatest as {listing(np.array(names)[unbounded])} goes to 0 or infinity."
            record = record.with_note(f"{note} Prefer fit.")
            warn(record.spec.notes[-1], ConvergenceWarning)
        posterior = repeated(best, settings.chains, settings.draws)
        return self._finish(record.with_groups(posterior=posterior), error, settings.seed)

    def _plain_sampler(self, settings: Settings) -> _Sampler:
        """With log-normal priors and nothing added to the model, PyTensor need not compile or run anything."""
        likelihood = self.likelihood
        fixed = self.record.spec.fixed
        free = [name for name in likelihood.model.names if name not in fixed]

        def sample() -> tuple[xr.Dataset, xr.Dataset]:
            start = likelihood.mode[likelihood.free]
            logs, statistics = sample_whitened(likelihood.log_posterior, start, settings, likelihood.straightening())
            drawn = {name: (("chain", "draw"), np.exp(logs[..., i])) for i, name in enumerate(free)}
            return repeated(fixed, settings.chains, settings.draws).assign(drawn), statistics

        return sample

    def _general_sampler(self, model: pm.Model, settings: Settings) -> _Sampler:
        names = self.likelihood.model.names
        flat = FlatModel(model, start=dict(zip(names, np.exp(self.likelihood.mode), strict=True)))
        free_logs = [f"{name}_log__" for name in names if name not in self.record.spec.fixed]
        moves_only_those = [value.name for value in model.value_vars] == free_logs

        def sample() -> tuple[xr.Dataset, xr.Dataset]:
            straighten = self.likelihood.straightening() if moves_only_those else None
            positions, statistics = sample_whitened(flat.density, flat.start, settings, straighten)
            return flat.constrain(positions), statistics

        return sample

    def _finish(self, record: Record[MarginalSpecT], table_error: float, seed: int) -> Record[MarginalSpecT]:
        record = record.with_spec(replace(record.spec, seed=seed, draws=record.draw_count))
        try:
            return self._derive(record.with_error("likelihood", table_error, TOLERANCE))
        except np.linalg.LinAlgError:
            raise InputError(
                "sigma_noise is so small beside sigma_spatial that the covariance is singular to rounding. "
                "Fix sigma_noise at a larger value, or use a rougher kernel."
            ) from None
