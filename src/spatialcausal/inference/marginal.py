"""Building and fitting any Gaussian model whose surfaces and coefficients are integrated out."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from spatialcausal.errors import ConvergenceWarning, InputError, listing, warn
from spatialcausal.gaussian.likelihood.lookup import TOLERANCE
from spatialcausal.gaussian.likelihood.tabulated import TabulatedLikelihood
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.approximations import finer, solver_fell_short
from spatialcausal.inference.flat_model import FlatModel
from spatialcausal.inference.hyperparameters import LogNormal, log_draws
from spatialcausal.inference.likelihood_op import observe
from spatialcausal.inference.priors import Priors
from spatialcausal.inference.recipe import Recipe, Settings
from spatialcausal.inference.record import Record, repeated
from spatialcausal.inference.whitened import sample_whitened
from spatialcausal.threads import own_threads

_MOST_ATTEMPTS, _MOST_REFINEMENTS = 4, 2

_Sampler = Callable[[], tuple[xr.Dataset, xr.Dataset]]  # gives the posterior and the sampler's statistics


@own_threads()
def marginal_model(
    record: Record,
    model_of: Callable[[Record], LinearModel],
    priors: Priors,
    defaults: Mapping[str, LogNormal],
    derive: Callable[[Record], Record],
) -> pm.Model:
    """`derive` adds the question's own quantities to a record that has draws of the hyperparameters."""
    linear = model_of(record)
    with pm.Model(coords={"unit": np.arange(len(linear.y))}) as model:
        variables, guides = [], []
        for name in linear.names:
            default = defaults[name]
            create = partial(pm.LogNormal, name, np.log(default.median), default.log_sd)
            variables.append(priors.create(name, create, str(default)))
            if name in priors.fixed:
                guides.append((np.log(priors.fixed[name]), 0.0))
            elif name in priors.samples:
                guides.append((np.median(logs := np.log(priors.samples[name])), logs.std()))
            else:
                guides.append((np.log(default.median), default.log_sd))
        likelihood = TabulatedLikelihood(linear, *np.transpose(guides))
        observe(likelihood, pt.log(pt.stack(variables)))
    record = record.with_meta(
        priors={**priors.descriptions, **record.meta["priors"]},
        preset=priors.preset,
        fixed=priors.fixed,
        chosen_priors=list(priors.overrides),
        hyperparameters=linear.names,
        monitored=[*linear.names, *record.meta["monitored"]],
    )
    plain = None if priors.samples else _variables(model)
    return _MarginalRecipe(record, likelihood, model_of, derive, plain).leave_on(model)


def _variables(model: pm.Model) -> list[object]:
    return model.basic_RVs + model.potentials + model.deterministics


class _MarginalRecipe(Recipe):
    def __init__(
        self,
        record: Record,
        likelihood: TabulatedLikelihood,
        model_of: Callable[[Record], LinearModel],
        derive: Callable[[Record], Record],
        plain: list[object] | None,
    ) -> None:
        super().__init__(record)
        self.likelihood, self._model_of, self._derive = likelihood, model_of, derive
        self._plain = plain

    def sample(self, model: pm.Model, settings: Settings) -> Record:
        return self._finely_enough(partial(self._sample, model, settings))

    def best_fit(self, settings: Settings) -> Record:
        return self._finely_enough(partial(self._best_fit, settings))

    def _finely_enough(self, run: Callable[[], Record]) -> Record:
        """If an approximate solver misses its tolerance, make it finer and start again."""
        record = run()
        for _ in range(_MOST_REFINEMENTS):
            if not solver_fell_short(record):
                break
            self.record = finer(self.record)
            self.likelihood.tabulate(self._model_of(self.record))
            record = run()
        return record

    def _sample(self, model: pm.Model, settings: Settings) -> Record:
        if not model.free_RVs:
            return self.adopt(
                {"posterior": repeated(self.record.meta["fixed"], settings.chains, settings.draws)}, settings.seed
            )
        sample = (
            self._plain_sampler(settings)
            if _variables(model) == self._plain
            else self._general_sampler(model, settings)
        )
        with self.likelihood.table_only():
            for attempt in range(1, _MOST_ATTEMPTS + 1):
                posterior, statistics = sample()
                record = self.record.with_groups(posterior=posterior, sample_stats=statistics)
                error, sound = self.likelihood.verify(draws := log_draws(record))
                if sound or attempt == _MOST_ATTEMPTS:
                    break
                self.likelihood.refine(draws)
        return self._finish(record, error, settings.seed)

    def _best_fit(self, settings: Settings) -> Record:
        for attempt in range(1, _MOST_ATTEMPTS + 1):
            log_theta, unbounded = self.likelihood.maximum()
            error, sound = self.likelihood.verify(log_theta[None])
            if sound or attempt == _MOST_ATTEMPTS:
                break
            self.likelihood.refine(log_theta[None])
        meta, names = self.record.meta, np.array(self.likelihood.model.names)
        best = dict(zip(names.tolist(), np.exp(log_theta).tolist(), strict=True)) | meta["fixed"]
        notes = ["The hyperparameters are held at their best fit, so the intervals ignore the doubt about them."]
        if unbounded.any():
            notes.append(
                f"The likelihood is greatest as {listing(names[unbounded])} goes to 0 or infinity. Prefer fit."
            )
            warn(notes[-1], ConvergenceWarning)
        found = {
            name: f"held at its best fit, {value:.4g}" for name, value in best.items() if name not in meta["fixed"]
        }
        record = self.record.with_meta(fixed=best, priors=meta["priors"] | found, notes=[*meta["notes"], *notes])
        return self._finish(
            record.with_groups(posterior=repeated(best, settings.chains, settings.draws)), error, settings.seed
        )

    def _plain_sampler(self, settings: Settings) -> _Sampler:
        """With log-normal priors and nothing added to the model, PyTensor need not compile or run anything."""
        likelihood, fixed = self.likelihood, self.record.meta["fixed"]
        free = [name for name in likelihood.model.names if name not in fixed]

        def sample() -> tuple[xr.Dataset, xr.Dataset]:
            start = likelihood.mode[likelihood.free]
            positions, statistics = sample_whitened(
                likelihood.log_posterior, start, settings, likelihood.straightening()
            )
            drawn = {name: (("chain", "draw"), np.exp(positions[..., i])) for i, name in enumerate(free)}
            return repeated(fixed, settings.chains, settings.draws).assign(drawn), statistics

        return sample

    def _general_sampler(self, model: pm.Model, settings: Settings) -> _Sampler:
        names, fixed = self.likelihood.model.names, self.record.meta["fixed"]
        flat = FlatModel(model, dict(zip(names, np.exp(self.likelihood.mode), strict=True)))
        only_logs = [value.name for value in model.value_vars] == [f"{x}_log__" for x in names if x not in fixed]

        def sample() -> tuple[xr.Dataset, xr.Dataset]:
            straighten = self.likelihood.straightening() if only_logs else None
            positions, statistics = sample_whitened(flat.density, flat.start, settings, straighten)
            return flat.constrain(positions), statistics

        return sample

    def adopt(self, groups: dict[str, xr.Dataset], seed: int) -> Record:
        record = Record({**groups, **self.record.groups}, self.record.meta)
        return self._finish(record, self.likelihood.verify(log_draws(record))[0], seed)

    def _finish(self, record: Record, error: float, seed: int) -> Record:
        try:
            record = record.with_meta(seed=seed, draws=record.draw_count)
            return self._derive(record.with_error("likelihood", error, TOLERANCE))
        except np.linalg.LinAlgError:
            raise InputError(
                "sigma_noise is so small beside sigma_spatial that the covariance is singular to rounding. "
                "Fix sigma_noise at a larger value, or use a rougher kernel."
            ) from None
