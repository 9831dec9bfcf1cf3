"""The effect, the coefficients and the spatial effect."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.inference.checks import mixing_columns
from spatialcausal.inference.comparison import Fits, comparison_table
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.pointwise import with_leave_one_out
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import Row, from_draws, from_moments, hyperparameter_rows, summary_table
from spatialcausal.memory import require_memory
from spatialcausal.progress import step
from spatialcausal.regression.study import Study

_LOGGED = r"(?<![a-zA-Z])([lL]og|LOG|ln)(?![a-z])"  # a ratio of mean logarithms would depend on the units


def _ratio(study: Study) -> Array | None:
    y = study.record.outcome
    if not study.record.meta["binary_treatment"] or y.min() < 0 or re.search(_LOGGED, study.record.meta["outcome"]):
        return None
    treated_mean = study.record.flat("treated_mean") if study.is_weighting else y[study.treated].mean()
    untreated_mean = treated_mean - study.record.flat("effect")
    return treated_mean / untreated_mean if untreated_mean.min() > 0 else None


def effect(idata: ArvizData, *, ratio: bool = False) -> xr.DataArray:
    """Draws of the effect: a difference, or with `ratio` E[Y(1) | Z = 1] / E[Y(0) | Z = 1].

    For a regression, the ratio is the treated units' mean outcome over that mean less the effect.
    """
    study = Study.read(idata)
    if not ratio:
        return study.record.posterior["effect"].copy()
    if (draws := _ratio(study)) is None:
        raise InputError(
            "A ratio needs a 0/1 treatment, an outcome that is never negative, and a mean without treatment that "
            "is clearly above 0. Use the difference, or for a logged outcome its exponential."
        )
    return study.record.label(draws, "ratio")


def summary(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """The effect, its ratio where that has a meaning, the hyperparameters and the coefficients.

    The effect and the coefficients come from their exact moments given each draw. For spatial weighting,
    `point_estimate` is the effect without resampling.
    """
    study = Study.read(idata)
    record, ratio = study.record, _ratio(study)
    ratio_row = {} if ratio is None else {"ratio": from_draws(ratio, prob)}
    if study.is_weighting:
        rows = {"effect": from_draws(record.flat("effect"), prob, signed=True), **ratio_row}
        return summary_table(rows | {"point_estimate": {"mean": study.weights @ record.outcome}})
    names = ["intercept", "effect", *(f"beta[{name}]" for name in record.meta["covariates"])]
    moments = zip(names, flatten(study.stored["mean"]).T, flatten(study.stored["sd"]).T, strict=True)
    terms = {name: from_moments(mean, sd, prob) for name, mean, sd in moments}
    rows = {"effect": terms.pop("effect"), **ratio_row, **hyperparameter_rows(record, prob), **terms}
    return mixing_columns(record, summary_table(rows))


def compare(fits: Fits, *, ratio: bool = False, prob: float = 0.95) -> pd.DataFrame:
    """The effect in each of several fits, given as a list or by name."""

    def row(idata: ArvizData) -> Row:
        if not ratio:
            return summary(idata, prob=prob).loc["effect", ["mean", "sd", "lower", "upper", "prob_positive"]].to_dict()
        draws = flatten(effect(idata, ratio=True))
        return from_draws(draws, prob) | {"prob_positive": np.mean(draws > 1)}

    return comparison_table(fits, "regression", row, ("outcome", "treatment"))


def spatial_effect(idata: ArvizData, *, draws: int = 100, seed: int | None = None) -> xr.DataArray:
    """Draws of each unit's spatial effect. Each costs a factorisation, so only `draws` from each chain are used."""
    require_count("draws", draws, 1)
    study = Study.read(idata)
    field, posterior, rng = study.field, study.record.posterior, study.record.rng(2, seed)
    picks = np.unique(np.linspace(0, posterior.sizes["draw"] - 1, draws, dtype=int))
    record = study.record.with_groups(posterior=posterior.isel(draw=picks))
    require_memory(32 * record.draw_count * len(record.outcome), "The spatial effect", "Lower draws.")
    residuals = record.outcome - record.flat("intercept")[:, None] - np.outer(record.flat("effect"), study.treatment)
    if study.covariates.size:
        residuals -= record.flat("beta") @ (study.covariates - study.covariates.mean(axis=0)).T
    effects = []
    with step("Drawing the spatial effect", len(residuals)) as tick:
        for log_theta, residual in zip(log_draws(record), residuals[..., None], strict=True):
            # A draw from the prior, corrected by kriging what it leaves unexplained.
            shape, noise_sd = study.model.shape(0, log_theta), np.exp(log_theta[-1])
            prior = noise_sd * np.sqrt(shape[-1]) * field.simulate_field(shape, rng, 1)
            gap = residual - prior - rng.normal(0, noise_sd, residual.shape)
            effects.append(prior + gap - field.factor(shape).solve(gap))
            tick()
    return record.label(np.array(effects), "spatial_effect", unit=np.asarray(record.index))


def with_log_likelihood(idata: ArvizData) -> ArvizData:
    """A copy of the fit with each unit's log density given all the others, for `az.loo` and `az.compare`."""
    study = Study.read(idata)
    return with_leave_one_out(study.record, study.model)
