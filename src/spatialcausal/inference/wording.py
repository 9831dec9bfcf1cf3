"""Numbers and intervals in words, for the sentences in which a fit gives its answer."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_MOST_INTERACTIONS = 3


def number(value: object, digits: int = 3) -> str:
    """To `digits` significant digits, or as a whole number with commas once it has more than that."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return ""
    if 10**digits <= abs(float(value)) + 0.5 < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def probability(value: float) -> str:
    """Never a bare 0 or 1, which would claim certainty."""
    if value > 0.999:
        return "over 0.999"
    if value < 0.001:
        return "under 0.001"
    return f"{value:.3f}"


def interval(row: pd.Series, digits: int = 3) -> str:
    """A summary's row as its mean and interval, with enough digits to tell the ends apart."""
    width = row["upper"] - row["lower"]
    if width > 0 and row["mean"]:
        digits = max(digits, int(np.log10(abs(row["mean"]) / width)) + 2)
    mean, lower, upper = (number(row[column], digits) for column in ("mean", "lower", "upper"))
    return f"{mean} (95% interval {lower} to {upper})"


def interactions(summary: pd.DataFrame, names: Sequence[str], population: str) -> str:
    """Which average the headline is when the effect varies, and the coefficients by which it does."""
    coefficients = [f"{name} has {interval(summary.loc[f'beta[{name}]'])}" for name in names[:_MOST_INTERACTIONS]]
    rest = " The table has the rest." if len(names) > _MOST_INTERACTIONS else ""
    return (
        f"The formula lets the effect vary, and this is its average over {population}. Of the coefficients by which "
        f"it varies, {'; '.join(coefficients)}.{rest}"
    )
