"""The effect, the coefficients and the spatial effect."""

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count
from spatialcausal.inference.comparison import Fits, comparison_table
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.marginal.pointwise import with_leave_one_out
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import Row, from_draws
from spatialcausal.inputs.formulas.expressions import is_logarithm
from spatialcausal.memory import require_memory
from spatialcausal.progress import step
from spatialcausal.regression.estimator import Estimator
from spatialcausal.regression.linear import SpatialRegression
from spatialcausal.regression.reading import read_estimator, read_regression, read_spatial_regression
from spatialcausal.regression.spec import RegressionSpec


def _ratio(fit: Estimator) -> Array | None:
    """Draws of E[Y(1) | Z = 1] / E[Y(0) | Z = 1], or None where that has no meaning."""
    if not fit.spec.binary_treatment or fit.record.outcome.min() < 0:
        return None
    if is_logarithm(fit.spec.outcome):  # a ratio of mean logarithms would depend on the outcome's units
        return None
    treated_mean, effect_on_treated = fit.on_the_treated()
    untreated_mean = treated_mean - effect_on_treated
    return treated_mean / untreated_mean if untreated_mean.min() > 0 else None


def effect(idata: ArvizData, *, ratio: bool = False) -> xr.DataArray:
    """Draws of the effect: a difference, or with `ratio` E[Y(1) | Z = 1] / E[Y(0) | Z = 1].

    For a regression, the ratio is the treated units' mean outcome over that mean less the effect on the treated.
    For that effect the treated get slopes of their own, so it is right when the effect varies with the covariates.
    """
    fit = read_estimator(idata)
    if not ratio:
        return fit.record.posterior["effect"].copy()
    draws = _ratio(fit)
    if draws is None:
        raise InputError(
            "A ratio needs a 0/1 treatment, an outcome that is never negative, and a mean without treatment that "
            "is clearly above 0. Use the difference, or for a logged outcome its exponential."
        )
    return fit.record.label(draws, "ratio")


def summary(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """The effect, its ratio where that has a meaning, the hyperparameters and the coefficients.

    The effect and the coefficients come from their exact moments given each draw. For spatial weighting,
    `point_estimate` is the effect without resampling.
    """
    fit = read_estimator(idata)
    ratio = _ratio(fit)
    ratio_rows = {} if ratio is None else {"ratio": from_draws(ratio, prob)}
    return fit.summary(ratio_rows, prob)


def compare(fits: Fits, *, ratio: bool = False, prob: float = 0.95) -> pd.DataFrame:
    """The effect in each of several fits, given as a list or by name."""

    def row(idata: ArvizData) -> Row:
        if not ratio:
            return read_estimator(idata).effect_row(prob)
        draws = flatten(effect(idata, ratio=True))
        return from_draws(draws, prob) | {"prob_positive": float(np.mean(draws > 1))}

    def must_match(spec: RegressionSpec) -> dict[str, str]:
        return {"outcome": spec.outcome, "treatment": spec.treatment}

    return comparison_table(fits, RegressionSpec, row, must_match)


def spatial_effect(idata: ArvizData, *, draws: int = 100, seed: int | None = None) -> xr.DataArray:
    """Draws of each unit's spatial effect. Each costs a factorisation, so only `draws` from each chain are used."""
    require_count("draws", draws, 1)
    fit = read_spatial_regression(idata)
    rng = fit.record.rng(2, seed)
    posterior = fit.record.posterior
    picks = np.unique(np.linspace(0, posterior.sizes["draw"] - 1, draws, dtype=int))
    record = fit.record.with_groups(posterior=posterior.isel(draw=picks))
    require_memory(32 * record.draw_count * len(record.outcome), "The spatial effect", "Lower draws.")

    residuals = record.outcome - record.flat("intercept")[:, None] - np.outer(record.flat("effect"), fit.treatment)
    if fit.covariates.size:
        centred = fit.covariates - fit.covariates.mean(axis=0)
        residuals -= record.flat("beta") @ centred.T
    effects = []
    with step("Drawing the spatial effect", len(residuals)) as tick:
        for log_theta, residual in zip(log_draws(record), residuals, strict=True):
            effects.append(_draw_spatial_effect(fit, log_theta, residual[:, None], rng))
            tick()
    return record.label(np.array(effects), "spatial_effect", unit=np.asarray(record.index))


def _draw_spatial_effect(fit: SpatialRegression, log_theta: Array, residual: Array, rng: np.random.Generator) -> Array:
    """A draw of u given the residual u + e, both n by 1: one from the prior, corrected by kriging what it misses.

    With u₀ and e₀ from their priors, A = Var(u + e) / sigma_noise² and V = Var(e) / sigma_noise², it is
    u₀ + (I − VA⁻¹)(residual − u₀ − e₀).
    """
    shape = fit.model.shape(0, log_theta)
    noise_sd = np.exp(log_theta[-1])
    spatial_sd = noise_sd * np.sqrt(shape[-1])
    prior = spatial_sd * fit.covariance.simulate_field(shape, rng, 1)
    variances = fit.covariance.noise_variances(shape)[:, None]
    gap = residual - prior - rng.normal(0, noise_sd * np.sqrt(variances))
    return prior + gap - variances * fit.covariance.factor(shape).solve(gap)


def with_log_likelihood(idata: ArvizData) -> ArvizData:
    """A copy of the fit with each unit's log density given all the others, for `az.loo` and `az.compare`."""
    fit = read_regression(idata)
    return with_leave_one_out(fit.record, fit.model, fit.pins)
