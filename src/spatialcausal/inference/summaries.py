"""Rows of a summary table, from draws or from exact conditional moments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.record import Record

Row = dict[str, Any]
_COLUMNS = ["mean", "sd", "lower", "upper", "p_value", "prob_positive"]


def tails(prob: float) -> tuple[float, float]:
    """The quantiles that bound an equal-tailed interval."""
    if not 0 < prob < 1:
        raise InputError(f"prob must be between 0 and 1, such as 0.95; got {prob!r}.")
    return (1 - prob) / 2, (1 + prob) / 2


def from_draws(draws: Array, prob: float, signed: bool = False) -> Row:
    lower, upper = np.quantile(draws, tails(prob))
    if np.ptp(draws) == 0:
        return {"mean": draws[0], "sd": 0.0, "lower": lower, "upper": upper}
    row = {"mean": draws.mean(), "sd": draws.std(ddof=1), "lower": lower, "upper": upper}
    return row | {"prob_positive": np.mean(draws > 0)} if signed else row


def mixture_moments(means: Array, sds: Array) -> tuple[float, float]:
    """The mean and sd of an equal mixture of normals."""
    return means.mean(), np.sqrt(np.mean(sds**2) + means.var())


def from_moments(means: Array, sds: Array, prob: float) -> Row:
    """The summary of an equal mixture of normals, which carries no noise from drawing out of them."""
    mean, sd = mixture_moments(means, sds)

    def quantile(level: float) -> float:
        def miss(z: float) -> float:  # on the normal scale, where it is nearly straight and so quick to solve
            return np.clip(special.ndtri(special.ndtr((mean - means + z * sd) / sds).mean()), -40, 40) - goal

        goal, reach = special.ndtri(level), 2 / np.sqrt(min(level, 1 - level))  # past Chebyshev's bound
        return mean + sd * optimize.brentq(miss, *((0, reach) if miss(0) < 0 else (-reach, 0)), xtol=1e-9)

    lower, upper = map(quantile, tails(prob))
    return {
        "mean": mean,
        "sd": sd,
        "lower": lower,
        "upper": upper,
        "prob_positive": special.ndtr(means / sds).mean(),
    }


def holm(p_values: Array) -> Array:
    """p-values adjusted so that the chance of any false positive is controlled (Holm 1979)."""
    order = np.argsort(p_values)
    return np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)[np.argsort(order)]


def hyperparameter_rows(record: Record, prob: float) -> dict[str, Row]:
    return {name: from_draws(record.flat(name), prob) for name in record.meta["hyperparameters"]}


def summary_table(rows: Mapping[str, Row]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="quantity"))
    return table.reindex(columns=[*_COLUMNS, *(name for name in table.columns if name not in _COLUMNS)])
