"""Rows of a summary table, from draws or from exact conditional moments."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import optimize, special

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec

Row = dict[str, float]
_FIRST_COLUMNS = ["mean", "sd", "lower", "upper", "p_value", "prob_positive"]


def tails(prob: float) -> tuple[float, float]:
    """The quantiles that bound an equal-tailed interval."""
    if not 0 < prob < 1:
        raise InputError(f"prob must be between 0 and 1, such as 0.95; got {prob!r}.")
    return (1 - prob) / 2, (1 + prob) / 2


def from_draws(draws: Array, prob: float, signed: bool = False) -> Row:
    """The summary of a vector of draws. A `signed` quantity also gets its probability of being positive."""
    lower, upper = np.quantile(draws, tails(prob))
    if np.ptp(draws) == 0:
        return {"mean": draws[0], "sd": 0.0, "lower": lower, "upper": upper}
    row = {"mean": draws.mean(), "sd": draws.std(ddof=1), "lower": lower, "upper": upper}
    if signed:
        row["prob_positive"] = np.mean(draws > 0)
    return row


def mixture_moments(means: Array, sds: Array) -> tuple[float, float]:
    """The mean and sd of an equal mixture of normals, by the law of total variance."""
    return means.mean(), np.sqrt(np.mean(sds**2) + means.var())


def from_moments(means: Array, sds: Array, prob: float) -> Row:
    """The summary of an equal mixture of normals, one for each draw, which has no noise from drawing out of them."""
    mean, sd = mixture_moments(means, sds)
    lower, upper = (_mixture_quantile(means, sds, level) for level in tails(prob))
    prob_positive = special.ndtr(means / sds).mean()
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "prob_positive": prob_positive}


def _mixture_quantile(means: Array, sds: Array, level: float) -> float:
    """The q at which the average of Φ((q − mean)/sd) over the components is `level`."""
    mean, sd = mixture_moments(means, sds)

    def miss(z: float) -> float:
        """On the normal scale, where it is nearly straight and so quick to solve."""
        below = special.ndtr((mean - means + z * sd) / sds).mean()
        return np.clip(special.ndtri(below), -40, 40) - special.ndtri(level)

    reach = 2 / np.sqrt(min(level, 1 - level))  # past Chebyshev's bound
    low, high = (0, reach) if miss(0) < 0 else (-reach, 0)
    return mean + sd * optimize.brentq(miss, low, high, xtol=1e-9)


def holm(p_values: Array) -> Array:
    """p-values adjusted so that the chance of any false positive is controlled (Holm 1979).

    The i-th smallest of m is multiplied by m − i + 1, and is then raised to any adjusted value before it.
    """
    order = np.argsort(p_values)
    multiplied = p_values[order] * np.arange(len(order), 0, -1)
    adjusted = np.minimum(np.maximum.accumulate(multiplied), 1)
    return adjusted[np.argsort(order)]


def hyperparameter_rows(record: Record[Spec], prob: float) -> dict[str, Row]:
    """In the model's order, but for the levels of `noise_by`, which come together at the end."""
    names = sorted(record.spec.hyperparameters, key=lambda name: name if name.startswith("sigma_noise[") else "")
    return {name: from_draws(record.flat(name), prob) for name in names}


def summary_table(rows: Mapping[str, Row]) -> pd.DataFrame:
    """The rows by name, with the columns that every summary has first."""
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="quantity"))
    further = [name for name in table.columns if name not in _FIRST_COLUMNS]
    return table.reindex(columns=[*_FIRST_COLUMNS, *further])
