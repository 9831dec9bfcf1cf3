"""The effect, the coefficients and the spatial effect."""

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.inference.checks import mixing_columns
from spatialcausal.inference.comparison import Fits, comparison_table
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.marginal.pointwise import with_leave_one_out
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import Row, from_draws, from_moments, hyperparameter_rows, summary_table
from spatialcausal.inputs.formulas.expressions import is_logarithm
from spatialcausal.memory import require_memory
from spatialcausal.progress import step
from spatialcausal.regression.assumptions import effect_variation
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.study import Study


def _ratio(study: Study) -> Array | None:
    """Draws of E[Y(1) | Z = 1] / E[Y(0) | Z = 1], or None where that has no meaning."""
    record = study.record
    # A ratio of mean logarithms would depend on the outcome's units.
    if not record.spec.binary_treatment or record.outcome.min() < 0 or is_logarithm(record.spec.outcome):
        return None
    if study.is_weighting:
        treated_mean, on_treated = record.flat("treated_mean"), record.flat("effect")
    else:
        variation = effect_variation(study)
        treated_mean = record.outcome[study.treated].mean()
        on_treated = record.flat("effect") + record.rng(4).normal(
            variation.shift, variation.shift_sd, record.draw_count
        )
    untreated_mean = treated_mean - on_treated
    return treated_mean / untreated_mean if untreated_mean.min() > 0 else None


def effect(idata: ArvizData, *, ratio: bool = False) -> xr.DataArray:
    """Draws of the effect: a difference, or with `ratio` E[Y(1) | Z = 1] / E[Y(0) | Z = 1].

    For a regression, the ratio is the treated units' mean outcome over that mean less the effect on the treated.
    For that effect the treated get slopes of their own, so it is right when the effect varies with the covariates.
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
        rows = {"effect": effect_row(study, prob), **ratio_row}
        return summary_table(rows | {"point_estimate": {"mean": float(study.weights @ record.outcome)}})
    names = ["intercept", "effect", *(f"beta[{name}]" for name in record.spec.covariates)]
    moments = zip(names, flatten(study.stored["mean"]).T, flatten(study.stored["sd"]).T, strict=True)
    terms = {name: from_moments(mean, sd, prob) for name, mean, sd in moments}
    rows = {"effect": terms.pop("effect"), **ratio_row, **hyperparameter_rows(record, prob), **terms}
    return mixing_columns(record, summary_table(rows))


def effect_row(study: Study, prob: float) -> Row:
    if study.is_weighting:
        return from_draws(study.record.flat("effect"), prob, signed=True)
    return from_moments(flatten(study.stored["mean"])[:, 1], flatten(study.stored["sd"])[:, 1], prob)


def compare(fits: Fits, *, ratio: bool = False, prob: float = 0.95) -> pd.DataFrame:
    """The effect in each of several fits, given as a list or by name."""

    def row(idata: ArvizData) -> Row:
        if not ratio:
            return effect_row(Study.read(idata), prob)
        draws = flatten(effect(idata, ratio=True))
        return from_draws(draws, prob) | {"prob_positive": float(np.mean(draws > 1))}

    return comparison_table(
        fits, RegressionSpec, row, lambda spec: {"outcome": spec.outcome, "treatment": spec.treatment}
    )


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
