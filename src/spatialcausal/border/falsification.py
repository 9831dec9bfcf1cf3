"""Checks that nothing but the treatment changes at the border."""

import numpy as np
import pandas as pd
from scipy import special, stats

from spatialcausal.arrays import Array
from spatialcausal.border.averages import DEFAULT_AVERAGE, AverageLike, Weights, on_sentinels
from spatialcausal.border.covariate_jumps import NEAREST_UNITS, covariate_jumps, nearest_rows
from spatialcausal.border.effects import late_given, resolve
from spatialcausal.border.preparation import require_spread
from spatialcausal.border.study import Study, Surfaces
from spatialcausal.errors import InputError, listing, require_positive
from spatialcausal.inference.checks import Check
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import holm
from spatialcausal.progress import step

COVARIATES = "Jumps in the covariates"

_LEVEL = 0.05
_FEWEST_FOR_A_PAIR = 200
_ONE_BORDER = "The row total_jump includes it."
_STRETCHES, _NEAREST_SHARE, _STRIP_SHARE = 20, 1 / 3, 0.05


def covariate_check(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE) -> Check:
    """Test each covariate for a jump, as if it were the outcome, with hyperparameters chosen for it.

    Numeric covariates are in standard deviations, and a category's level as a share.
    """
    study = Study.read(idata)
    return _covariate_verdict(_covariate_table(study, resolve(study, average)[1], None), _ONE_BORDER)


def quick_covariate_check(study: Study) -> Check:
    """`covariate_check` on the units nearest the border, which hold most of what there is to know of a jump."""
    weights = resolve(study, DEFAULT_AVERAGE)[1]
    return _covariate_verdict(_covariate_table(study, weights, nearest_rows(study, NEAREST_UNITS)), _ONE_BORDER)


def pairs_covariate_check(study: Surfaces, names: list[str]) -> Check:
    """`quick_covariate_check` at every border of a fit of many regions, with equal weights along each."""
    count = max(NEAREST_UNITS // len(names), _FEWEST_FOR_A_PAIR)
    tables = []
    with step("Testing the covariates", len(names)) as tick:
        for index, name in enumerate(names):
            pair = Study(study.pair(index)).variant(trend=False)
            weights = on_sentinels(pair, np.ones(len(pair.sentinels)))
            tables.append(_covariate_table(pair, weights, nearest_rows(pair, count)).add_suffix(f" at {name}", axis=0))
            tick()
    return _covariate_verdict(pd.concat(tables), "For its total_jump, fit that pair with two_gp.")


def plain_covariates(study: Surfaces) -> list[str]:
    """The names of those that do not involve the treatment, and so need not jump."""
    return [name for name in study.record.meta["covariates"] if name not in study.record.meta["interactions"]]


def _covariate_table(study: Study, weights: Weights, rows: Array | None) -> pd.DataFrame:
    names = plain_covariates(study)
    if not names:
        raise InputError("The formula has no covariates to test.")
    columns = study.record.data["covariates"].values[:, np.isin(study.record.meta["covariates"], names)]
    return covariate_jumps(study, columns, weights, rows).set_axis(pd.Index(names, name="covariate"))


def _covariate_verdict(table: pd.DataFrame, remedy: str) -> Check:
    table["p_value"] = 2 * special.ndtr(-np.abs(table["jump"]) / table["sd"])
    table["p_adjusted"] = holm(table["p_value"].to_numpy())
    jumping = table.index[table["p_adjusted"] < _LEVEL]
    if jumping.empty:
        return Check(COVARIATES, "pass", f"No covariate jumps clearly, allowing for {len(table)} tests.", table)
    sentence = (
        f"These covariates jump at the border too: {listing(jumping, 5)}. The estimate holds them equal, so it leaves "
        f"out whatever the border does through them. {remedy} If the border cannot have changed them, the sides "
        "differed already, and unmeasured things may jump as well."
    )
    return Check(COVARIATES, "warn", sentence, table)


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
