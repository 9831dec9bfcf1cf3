"""A treatment or exposure inside the terms of a formula, as in `y ~ age + treated:age`.

Such a formula lets the effect vary, and the treatment's own coefficient is then the effect at age 0. To make it the
average effect instead, the formula is evaluated with the treatment set each way, so any spelling works.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.formulas.covariates import Covariates
from spatialcausal.inputs.formulas.placeholders import PLACEHOLDER
from spatialcausal.inputs.formulas.terms import Terms

_STEP = 1e-5  # for a derivative, in standard deviations of the dose
_PROBED_UNITS = 100
_PROBED_DOSES = 64
_HALVINGS = 12


@dataclass(frozen=True)
class Treatment:
    """What the effect is of.

    Attributes:
        column: Its label in the table, or None if the sides come from polygons.
        values: For every row of the table: 0 or 1, or a dose, or the number of a region.
        is_binary: Whether it is a yes or no.
        role: "treatment", "exposure", or "region" for a model of many regions.
        average: Takes the kept units' slopes (n by k) and the mask of kept rows to the k average slopes. By default
            the average is over the treated for a yes-or-no treatment, and otherwise over all units.
    """

    column: Any
    values: Array
    is_binary: bool
    role: str = "treatment"
    average: Callable[[Array, Array], Array] | None = None

    def average_slopes(self, slopes: Array, keep: Array) -> Array:
        if self.average is not None:
            return self.average(slopes, keep)
        if self.is_binary and self.role == "treatment":
            return slopes[self.values[keep] == 1].mean(axis=0)
        return slopes.mean(axis=0)


def recentred(covariates: Covariates, terms: Terms, treatment: Treatment, keep: Array, own_key: str) -> Covariates:
    """Covariates with which the treatment's own coefficient is the average effect.

    In y = τz + X(z)β, unit i's effect is τ + Dᵢβ, with Dᵢ = Xᵢ(1) − Xᵢ(0), or ∂Xᵢ/∂z for a dose. With D̄ the average
    of the Dᵢ, the same model is y = (τ + D̄β)z + (X − zD̄)β. This returns X − zD̄, which is n by p.

    `terms` made `covariates` from the rows `keep`, and `own_key` is the placeholder of the treatment's column.
    """
    z = treatment.values[keep]
    if np.ptp(z) == 0:  # the caller has its own words for that
        return covariates
    _refuse_nested_groups(covariates, terms, z, treatment)
    keys = _copies(terms.frame, z) if treatment.is_binary else [key for key in terms.frame if own_key in key]
    mentions = np.array([any(key in name for key in keys) for name in terms.names], dtype=bool)
    if not mentions.any():
        return covariates

    try:
        _require_own_treatment_only(terms, keys)
        slopes = _differences(terms, keys, z) if treatment.is_binary else _derivatives(terms, keys, z)
        curved = np.zeros(len(mentions), dtype=bool) if treatment.is_binary else _curved(terms, keys, z)
    except Exception as error:  # the user's own expression can raise anything
        raise _no_average(covariates.named(mentions), treatment, str(error).splitlines()[0]) from None
    undefined = np.count_nonzero(~np.isfinite(slopes), axis=0) > 0
    if undefined.any():
        raise _no_average(covariates.named(undefined), treatment, "it is not finite for every unit")

    changes = slopes.any(axis=0)
    main_effect = changes & (np.ptp(slopes, axis=0) <= 1e-6 * np.abs(slopes).max(axis=0))
    interacting = changes & ~main_effect
    if not interacting.any():  # the treatment was listed as a covariate, which is refused later
        return covariates
    average = treatment.average_slopes(slopes[:, interacting], keep)
    values = covariates.values.copy()
    values[:, interacting] -= np.outer(z, average)
    centred_slopes = slopes[:, interacting] - average
    found = replace(covariates, values=values, interacting=interacting, curved=curved, slopes=centred_slopes)
    return found.select(~main_effect)  # the model has that term already


def _no_average(names: list[str], treatment: Treatment, reason: str) -> InputError:
    advice = "For a curved effect, use spline (--knots)." if treatment.role == "exposure" else ""
    return InputError(
        f"The {treatment.role}'s average effect cannot be worked out with the term {listing(names, 3)}: "
        f"{reason.rstrip('.')}. Remove the term, or write a plain interaction, as a:b. {advice}".rstrip()
    )


def _copies(frame: pd.DataFrame, z: Array) -> list[str]:
    """The columns that are the treatment under any name or coding: one value for each arm."""
    return [key for key in frame if _is_constant_within(frame[key], z) and frame[key].nunique() == 2]


def _is_constant_within(column: pd.Series, groups: Any) -> bool:
    return bool(column.groupby(np.asarray(groups)).nunique().max() == 1)


def _refuse_nested_groups(covariates: Covariates, terms: Terms, z: Array, treatment: Treatment) -> None:
    """A slope for each district, when the district decides the side, cannot be set the other way."""
    if not treatment.is_binary and treatment.role != "region":
        return
    for key, column in terms.frame.items():
        is_category = any(key in factor for factor in terms.categories) or column.dtype == object
        if treatment.role == "region":
            decides_side = _is_constant_within(column, z) and column.nunique() > 1
        else:
            decides_side = is_category and column.nunique() > 2 and _is_constant_within(pd.Series(z), column)
        if not decides_side:
            continue
        with_others = [key in name and len(set(re.findall(PLACEHOLDER, name))) > 1 for name in terms.names]
        if any(with_others):
            reason = "one of its columns decides which side a unit is on, so it has no value on the other"
            raise _no_average(covariates.named(np.array(with_others)), treatment, reason)


def _set_to(frame: pd.DataFrame, keys: list[str], donors: Array) -> pd.DataFrame:
    """The frame in which each unit has the treatment of the unit at its position in `donors`."""
    changed = frame.copy()
    changed[keys] = frame[keys].iloc[donors].set_axis(frame.index)
    return changed


def _require_own_treatment_only(terms: Terms, keys: list[str]) -> None:
    """A term such as z − np.mean(z) would move its own centre when everyone's treatment is set."""
    size = len(terms.frame)
    others = np.flatnonzero(terms.frame[keys[0]].to_numpy() != terms.frame[keys[0]].iloc[0])
    donors = np.arange(size)
    donors[others[::2]] = 0
    untouched = donors == np.arange(size)
    changed = terms.at(_set_to(terms.frame, keys, donors))
    if not np.allclose(changed[untouched], terms.values[untouched], rtol=1e-9, atol=0):
        raise ValueError("it depends on other units' values too, which center() and scale() avoid")


def _differences(terms: Terms, keys: list[str], z: Array) -> Array:
    """X(1) − X(0), n by p."""
    as_treated = terms.at(_set_to(terms.frame, keys, np.full(len(z), z.argmax())))
    as_control = terms.at(_set_to(terms.frame, keys, np.full(len(z), z.argmin())))
    return as_treated - as_control


def _at_doses(terms: Terms, frame: pd.DataFrame, keys: list[str], doses: Array) -> Array:
    numeric_keys = [key for key in keys if frame[key].dtype != object]
    if not numeric_keys:
        raise ValueError("it takes the dose as a category, which has no slope")
    return terms.at(frame.assign(**dict.fromkeys(numeric_keys, doses)))


def _derivatives(terms: Terms, keys: list[str], z: Array) -> Array:
    """∂X/∂z, n by p, by central differences that stay within the observed doses."""
    if any(key in factor for key in keys for factor in terms.categories):
        raise ValueError("it takes the dose as a category, which has no slope")
    step = _STEP * z.std()
    above = np.minimum(z + step, z.max())
    below = np.maximum(z - step, z.min())
    rise = _at_doses(terms, terms.frame, keys, above) - _at_doses(terms, terms.frame, keys, below)
    return rise / (above - below)[:, None]


def _curved(terms: Terms, keys: list[str], z: Array) -> Array:
    """Which columns are not linear in the dose. One that leaps is refused, as its slope would miss the leap."""
    sample = terms.frame.iloc[:: 1 + len(z) // _PROBED_UNITS]

    def along(doses: Array) -> Array:
        """The columns for the same few units at each dose: doses by units by columns."""
        frame = pd.concat([sample] * len(doses), ignore_index=True)
        return _at_doses(terms, frame, keys, np.repeat(doses, len(sample))).reshape(len(doses), len(sample), -1)

    grid = np.linspace(z.min(), z.max(), _PROBED_DOSES)
    steps = np.diff(along(grid), axis=0)
    largest = np.abs(steps).max(axis=(0, 1))
    bends = np.abs(steps - np.median(steps, axis=0)).max(axis=1)
    curved = bends.max(axis=0) > 1e-6 * largest
    for column in np.flatnonzero(curved):
        worst = bends[:, column].argmax()
        low, high = grid[worst], grid[worst + 1]
        for _ in range(_HALVINGS):  # a smooth change vanishes as the interval closes in, and a leap does not
            doses = np.array([low, (low + high) / 2, high])
            halves = np.abs(np.diff(along(doses)[:, :, column], axis=0)).max(axis=1)
            low, high = doses[halves.argmax()], doses[halves.argmax() + 1]
        if halves.max() > 0.1 * bends[worst, column]:
            raise ValueError(f"it leaps at a dose of about {low:.3g}, where it has no slope")
    return curved
