"""What a confounding fit says, as draws and tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.confounding.spec import ConfoundingSpec
from spatialcausal.confounding.study import Study
from spatialcausal.errors import InputError, require_choice, warn
from spatialcausal.inference.checks import mixing_columns
from spatialcausal.inference.comparison import Fits, comparison_table
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import Row, from_draws, hyperparameter_rows, summary_table, tails
from spatialcausal.inputs.geometry.places import placed

_GRID_SIZE = 40
_ABSURD = 30  # a log ratio per unit that arises only when one unit is far beyond the data


def effect(idata: ArvizData, *, per: str = "unit", ratio: bool = False) -> xr.DataArray:
    """Draws of the exposure's effect on the link scale. With a spline it is the slope averaged over the areas.

    Args:
        idata: A confounding fit.
        per: "unit" of the exposure, or "sd", its standard deviation over the areas.
        ratio: Give the exponential: a relative risk for counts, or an odds ratio for the binomial family.
    """
    require_choice("value of per", per, ("unit", "sd"))
    study = Study.read(idata)
    if ratio and study.outcome.ratio_name is None:
        raise InputError("A gaussian outcome's effect is a difference, so it has no ratio.")
    draws = study.record.flat("effect") * (study.curve.sd if per == "sd" else 1)
    name = f"{study.outcome.ratio_name if ratio else 'effect'}{'_per_sd' * (per == 'sd')}"
    return study.record.label(np.exp(draws) if ratio else draws, name)


def summary(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """The effect on each scale, the hyperparameters, and the coefficients in their columns' own units."""
    study = Study.read(idata)
    record, rows = study.record, {}
    for ratio in (False, True)[: 1 + bool(study.outcome.ratio_name)]:
        for per in ("unit", "sd")[: 2 - record.spec.binary_exposure]:
            if ratio and per == "unit" and np.abs(record.flat("effect")).max() > _ABSURD:
                continue
            draws = effect(idata, per=per, ratio=ratio)
            rows[str(draws.name)] = from_draws(draws.values.ravel(), prob, signed=not ratio)
    rows |= hyperparameter_rows(record, prob)
    if study.models_exposure:
        rows["phi_u_minus_phi_z"] = from_draws(record.flat("phi_u") - record.flat("phi_z"), prob, signed=True)
    rows["intercept"] = from_draws(record.flat("intercept"), prob)
    for column, name in enumerate(record.spec.covariates):
        rows[f"beta[{name}]"] = from_draws(record.flat("beta")[:, column], prob, signed=True)
    return mixing_columns(record, summary_table(rows))


def exposure_response(idata: ArvizData, exposures: Sequence[float] | Array | None = None) -> xr.DataArray:
    """Draws of the average outcome if every area had the same exposure: the g-formula (section 5.1).

    For counts it is a rate, relative to the expected count; for the binomial family, a probability. The
    default `exposures` span the middle 98% of the observed ones.
    """
    study = Study.read(idata).complete
    grid = _grid(study, exposures)
    means = []
    for rows in study.batches():
        base, curve = study.untreated(rows), study.curve_at(grid, rows)
        if study.interacting.any():
            departures = study.slope_departures(rows)
            at_each = (
                base + departures * (z - study.exposure) + f[:, None] for z, f in zip(grid, curve.T, strict=True)
            )
            means.append(np.transpose([study.outcome.inverse_link(eta).mean(axis=1) for eta in at_each]))
        elif study.outcome.family == "binomial":
            means.append(np.transpose([study.outcome.inverse_link(base + f[:, None]).mean(axis=1) for f in curve.T]))
        elif study.outcome.family == "gaussian":
            means.append(base.mean(axis=1, keepdims=True) + curve)
        else:
            means.append(np.exp(base).mean(axis=1, keepdims=True) * np.exp(curve))
    return study.record.label(np.concatenate(means), "exposure_response", exposure=grid)


def _grid(study: Study, exposures: Sequence[float] | Array | None) -> Array:
    low, high = study.exposure.min(), study.exposure.max()
    if exposures is None:
        if study.record.spec.binary_exposure:
            return np.array([0.0, 1.0])
        first, last = np.quantile(study.exposure, [0.01, 0.99])
        return np.linspace(first, last, _GRID_SIZE) if first < last else np.linspace(low, high, _GRID_SIZE)
    grid = np.asarray(pd.to_numeric(np.ravel(exposures), errors="coerce"), dtype=float)
    if not (grid.size and np.isfinite(grid).all()):
        raise InputError("exposures must be a list of finite numbers.")
    if grid.min() < low or grid.max() > high:
        warn(f"The observed exposures run from {low:.4g} to {high:.4g}. Beyond that the curve is an extrapolation.")
    return grid


def confounder(idata: ArvizData) -> xr.DataArray:
    """Draws of each area's confounder on the link scale.

    Every draw is centred on its mean over the areas, which the data cannot tell from the intercept. Past about
    8,000 areas, only some of the draws have a confounder.
    """
    study = Study.read(idata).complete
    if not study.has_confounder:
        raise InputError("The nonspatial model has no confounder. Fit affine_car or spatial_car.")
    draws = study.record.flat("confounder")
    return study.record.label(
        draws - draws.mean(axis=1, keepdims=True), "confounder", unit=np.asarray(study.record.index)
    )


def confounder_summary(idata: ArvizData, *, prob: float = 0.95) -> pd.DataFrame:
    """The mean, sd and interval of `confounder`, as a GeoDataFrame if the areas have places."""
    study, draws = Study.read(idata), flatten(confounder(idata))
    lower, upper = np.quantile(draws, tails(prob), axis=0)
    columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return placed(pd.DataFrame(columns, study.record.index, dtype=float), study.places)


def compare(fits: Fits, *, per: str = "unit", ratio: bool = False, prob: float = 0.95) -> pd.DataFrame:
    """The effect in each of several fits, given as a list or by name. `per` and `ratio` are as for `effect`."""

    def row(idata: ArvizData) -> Row:
        draws = effect(idata, per=per, ratio=ratio).values.ravel()
        return from_draws(draws, prob) | {"prob_positive": float(np.mean(draws > ratio))}

    return comparison_table(
        fits, ConfoundingSpec, row, lambda spec: {"outcome": spec.outcome, "exposure": spec.exposure}
    )
