"""Building and fitting any Gaussian model whose surfaces and coefficients are integrated out."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import ConvergenceWarning, InputError, listing, warn
from spatialcausal.gaussian.likelihood import TOLERANCE, TabulatedLikelihood
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.flat_model import FlatModel, Straightening
from spatialcausal.inference.hyperparameters import LogNormal, log_draws
from spatialcausal.inference.likelihood_op import observe
from spatialcausal.inference.priors import Priors
from spatialcausal.inference.recipe import Recipe, Settings
from spatialcausal.inference.record import Record

_MOST_ATTEMPTS = 4


def marginal_model(
    record: Record,
    linear: LinearModel,
    priors: Priors,
    defaults: Mapping[str, LogNormal],
    derive: Callable[[Record], Record],
) -> pm.Model:
    """`derive` adds the question's own quantities to a record that has draws of the hyperparameters."""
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
        hyperparameters=linear.names,
        monitored=[*linear.names, *record.meta["monitored"]],
    )
    return _MarginalRecipe(record, likelihood, derive).leave_on(model)


class _MarginalRecipe(Recipe):
    def __init__(self, record: Record, likelihood: TabulatedLikelihood, derive: Callable[[Record], Record]) -> None:
        super().__init__(record)
        self.likelihood, self._derive = likelihood, derive

    def sample(self, model: pm.Model, settings: Settings) -> Record:
        if not model.free_RVs:
            return self.adopt({"posterior": _repeated(self.record.meta["fixed"], settings)}, settings.seed)
        start = dict(zip(self.likelihood.model.names, np.exp(self.likelihood.mode), strict=True))
        flat = FlatModel(model, start)
        with self.likelihood.table_only():
            for attempt in range(1, _MOST_ATTEMPTS + 1):
                record = self.record.with_groups(**flat.sample_whitened(settings, self._straightening(model)))
                error, sound = self.likelihood.verify(draws := log_draws(record))
                if sound or attempt == _MOST_ATTEMPTS:
                    break
                self.likelihood.refine(draws)
        return self._finish(record, error, settings.seed)

    def best_fit(self, settings: Settings) -> Record:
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
        return self._finish(record.with_groups(posterior=_repeated(best, settings)), error, settings.seed)

    def _straightening(self, model: pm.Model) -> Straightening | None:
        """None unless the sampler moves just the logarithms of the hyperparameters."""
        names, fixed = self.likelihood.model.names, self.record.meta["fixed"]
        if [value.name for value in model.value_vars] != [f"{name}_log__" for name in names if name not in fixed]:
            return None
        whole, free = self.likelihood.straightening(), np.flatnonzero([name not in fixed for name in names])

        def straighten(position: Array) -> tuple[Array, Array]:
            log_theta = self.likelihood.mode.copy()
            log_theta[free] = position
            log_theta, jacobian = whole(log_theta)
            return log_theta[free], jacobian[free][:, free]

        return straighten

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


def _repeated(values: Mapping[str, float], settings: Settings) -> xr.Dataset:
    shape = settings.chains, settings.draws
    return xr.Dataset(
        {name: (("chain", "draw"), np.full(shape, value)) for name, value in values.items()},
        coords={"chain": np.arange(shape[0]), "draw": np.arange(shape[1])},
    )
