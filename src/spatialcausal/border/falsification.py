"""Checks that nothing but the treatment changes at the border."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from spatialcausal.arrays import Array
from spatialcausal.border.averages import DEFAULT_AVERAGE, AverageLike
from spatialcausal.border.calibration import p_value
from spatialcausal.border.effects import late_given, resolve
from spatialcausal.border.preparation import require_spread
from spatialcausal.border.study import Study
from spatialcausal.errors import InputError, listing, require_positive
from spatialcausal.inference.checks import Check
from spatialcausal.inference.hyperparameters import lengthscale_prior
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import holm
from spatialcausal.progress import step

_LEVEL = 0.05
_LOG_RATIOS = np.arange(-8, 6, 0.5)
_STRETCHES, _NEAREST_SHARE, _STRIP_SHARE = 20, 1 / 3, 0.05


def covariate_check(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE) -> Check:
    """Test each covariate for a jump, as if it were the outcome, with hyperparameters chosen for it.

    Numeric covariates are in standard deviations, and a category's level as a share.
    """
    study, name = Study.read(idata), "Jumps in the covariates"
    columns, weights = study.record.data["covariates"].values, resolve(study, average)[1]
    if not columns.size:
        raise InputError("The formula has no covariates to test.")
    plain: dict[str, Any] = {"separate": False, "intercept_sd": None}
    thetas, rows = _best_on_grid(study.variant(y=columns[:, 0], **plain), columns), []
    with step("Testing the covariates", len(thetas)) as tick:
        for column, log_theta in zip(columns.T, thetas, strict=True):
            late = late_given(study.variant(y=column, **plain), log_theta[None], weights)
            rows.append((late.mean[0], late.robust_sd[0], p_value(late.mean, late.robust_sd)))
            tick()
    table = pd.DataFrame(rows, pd.Index(study.record.meta["covariates"], name="covariate"), ["jump", "sd", "p_value"])
    table["p_adjusted"] = holm(table["p_value"].to_numpy())
    if len(jumping := table.index[table["p_adjusted"] < _LEVEL]):
        sentence = f"These jump at the border too: {listing(jumping, 5)}. Unmeasured things may also jump."
        return Check(name, "warn", sentence, table)
    return Check(name, "pass", f"None of the {len(table)} covariates jumps clearly, allowing for their number.", table)


def _best_on_grid(study: Study, columns: Array) -> Array:
    """A row of `log_theta` for each column: the most probable on one grid, whose factorisations they share."""
    model, prior = study.model, lengthscale_prior(study.points)
    k, structure = model.fixed_count, model.parts[0].structure
    free, best, thetas = (
        len(columns) - k,
        np.full(columns.shape[1], np.inf),
        np.zeros((columns.shape[1], len(model.names))),
    )
    axes = [np.arange(-3.0, 3.1), *[np.arange(-6.0, 6.1, 2)] * (study.cluster is not None)]
    with step("Fitting the covariates"):
        for node in product(*axes):
            leading = np.array([np.log(prior.median) + node[0], *node[1:]])
            determinants, grams = structure.sweep(
                np.exp(leading), np.exp(_LOG_RATIOS), np.hstack([model.design, columns])
            )
            scores = grams[:, :k, k:]
            squares = grams[:, k:, k:].diagonal(axis1=1, axis2=2) - np.sum(
                scores * np.linalg.solve(grams[:, :k, :k], scores), axis=1
            )
            common = (
                determinants
                + np.linalg.slogdet(grams[:, :k, :k])[1]
                + (node[0] / prior.log_sd) ** 2
                + _LOG_RATIOS**2 / 8
            )
            deviance = common[:, None] + free * np.log(squares := np.maximum(squares, 1e-12))
            for column in np.flatnonzero(deviance.min(axis=0) < best):
                row = deviance[:, column].argmin()
                noise = np.log(squares[row, column] / free) / 2
                best[column] = deviance[row, column]
                thetas[column] = [leading[0], *(noise + np.append(node[1:], _LOG_RATIOS[row]) / 2), noise]
    return thetas


def density_check(idata: ArvizData) -> Check:
    """Test whether units are denser on one side of the border than just across it, as they are if they sort.

    On each stretch of the border, each side's density is extrapolated linearly to it from the nearest third of
    the units. The test is a paired t-test over the stretches, so units need not be independent within one.
    """
    study, name = Study.read(idata), "Jump in the density of units"
    along, away = study.projection
    away = away - away.min()  # a river or a road may keep both sides back
    reach = np.quantile(away, _NEAREST_SHARE) or away.max() or 1.0
    count = int(np.clip(np.sum(away <= reach) // 8, 4, _STRETCHES))
    stretch, t = np.minimum(along * count // study.line.length, count - 1).astype(int), away / reach
    kernel = 6 * (1 - 2 * t) * np.maximum(1 - t, 0) * count / (reach * study.line.length)  # triangular, local linear
    treated, control = (np.bincount(stretch[side], kernel[side], count) for side in (study.treated, ~study.treated))
    gaps = treated - control
    p = (
        2 * stats.t.sf(abs(gaps.mean()) / stats.sem(gaps), count - 1)
        if gaps.std() > 1e-9 * np.abs(kernel).max()
        else float(np.allclose(treated, control, atol=0))
    )
    row = {"treated": treated.mean(), "control": control.mean(), "sd_of_difference": stats.sem(gaps), "p_value": p}
    table = pd.DataFrame([row], index=[f"units per square {study.plane.unit}"])
    if min(treated.mean(), control.mean()) <= 0:
        sentence = "At least one side has too few units next to the border to extrapolate its density. See the map."
        return Check(name, "warn", sentence, pd.DataFrame())
    if p < _LEVEL:
        denser = study.record.meta["labels"][int(gaps.mean() < 0)]
        sentence = f"Units are denser on the side of {denser} (p = {p:.2g}): they sort, or the land differs."
        return Check(name, "warn", sentence, table)
    return Check(name, "pass", f"The density of units does not jump clearly at the border (p = {p:.2g}).", table)


def strip_check(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE, *, width: float | None = None) -> Check:
    """Estimate the jump again without the units within `width` of the border, which spillovers touch first.

    Both estimates use the hyperparameters' posterior medians. The default strip holds 5% of the units.
    """
    study, name = Study.read(idata), "Without a strip along the border"
    if width is not None:
        require_positive("width", width)
    width = np.quantile(study.projection[1], _STRIP_SHARE) if width is None else width
    keep, weights = study.projection[1] > width, resolve(study, average)[1]
    if min(np.sum(keep & study.treated), np.sum(keep & ~study.treated)) < 2:
        raise InputError(f"A strip of {width:,.4g} {study.plane.unit} leaves a side without units. Narrow it.")
    require_spread(reduced := study.variant(keep))
    whole, rest = (late_given(each, study.typical[None], weights) for each in (study, reduced))
    table = pd.DataFrame(
        [(len(x.unit_weights), x.mean[0], x.sd[0]) for x in (whole, rest)],
        ["all units", "outside the strip"],
        ["units", "mean", "sd"],
    )
    # Adding data to a posterior moves its mean with a variance that is the fall in the posterior's.
    spread = np.sqrt(max(rest.sd[0] ** 2 - whole.sd[0] ** 2, 0))
    p = 2 * special.ndtr(-abs(rest.mean[0] - whole.mean[0]) / spread) if spread > 1e-6 * whole.sd[0] else 1.0
    sentence = (
        f"Without the {np.sum(~keep):,} units within {width:,.3g} {study.plane.unit} of the border, the jump goes "
        f"from {whole.mean[0]:.3g} to {rest.mean[0]:.3g} (p = {p:.2g} for the change)."
    )
    if p < _LEVEL:
        return Check(name, "warn", f"{sentence} The nearest units behave differently from the rest.", table)
    return Check(name, "pass", sentence, table)
