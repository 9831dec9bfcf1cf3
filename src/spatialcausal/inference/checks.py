"""The one shape that every check has, and the checks that every fit gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from spatialcausal.errors import InputError, listing
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import mixing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


@dataclass(frozen=True)
class Check:
    """A verdict, the sentence that explains it, the numbers behind it and, for some, `plot(ax=None)`."""

    name: str
    verdict: Literal["pass", "warn", "fail"]
    sentence: str
    table: pd.DataFrame = field(repr=False)
    plot: "Callable[..., Axes] | None" = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{self.name} [{self.verdict}]: {self.sentence}"


@dataclass
class Checklist:
    """The checks of one fit that were run, and for each that applies but was not, the reason by its name."""

    run: list[Check] = field(default_factory=list)
    not_run: dict[str, str] = field(default_factory=dict)

    def attempt(self, name: str, check: Callable[[], Check]) -> None:
        """Run a check, or note why the data do not allow it."""
        try:
            self.run.append(check())
        except InputError as error:
            self.not_run[name] = str(error)


def fit_checks(record: Record) -> list[Check]:
    applies = {
        convergence: set(record.meta["monitored"]) - set(record.meta["fixed"]),
        accuracy: "approximations" in record.meta,
    }
    return [check(record) for check, wanted in applies.items() if wanted]


def mixing_table(record: Record) -> pd.DataFrame:
    """The worst R-hat and effective sample size of each quantity that is not fixed."""
    names = [name for name in record.meta["monitored"] if name not in record.meta["fixed"]]
    r_hat, ess = mixing(record.posterior[names])
    rows = {name: (np.max(r_hat[name].values), np.min(ess[name].values)) for name in names}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess"]).rename_axis("quantity")


def convergence(record: Record) -> Check:
    table = mixing_table(record)
    stats = record.groups.get("sample_stats")
    divergences = int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0
    problems = []
    if divergences:
        problems.append(f"{divergences:,} of the draws diverged, so raise target_accept towards 1")
    if table["r_hat"].isna().any():
        problems.append("R-hat cannot be computed, so run at least two chains that move")
    if len(apart := table.index[table["r_hat"] > HIGHEST_R_HAT]):
        problems.append(
            f"the chains disagree about {listing(apart, 5)} (R-hat up to {table['r_hat'].max():.3f}, "
            f"above {HIGHEST_R_HAT}), so raise tune and draws"
        )
    if len(scarce := table.index[table["ess"] < LOWEST_ESS]):
        problems.append(
            f"there are as few as {table['ess'].min():,.0f} effective draws of {listing(scarce, 5)} "
            f"({LOWEST_ESS} are needed), so raise draws"
        )
    if problems:
        return Check("Convergence", "fail", f"Do not trust this fit yet: {'; '.join(problems)}.", table)
    sentence = (
        f"The chains agree (R-hat at most {table['r_hat'].max():.3f}), with at least "
        f"{table['ess'].min():,.0f} effective draws of each quantity and no divergences."
    )
    return Check("Convergence", "pass", sentence, table)


def accuracy(record: Record) -> Check:
    table = pd.DataFrame.from_dict(record.meta["approximations"], orient="index").rename_axis("approximation")
    errors = "; ".join(f"{name} {row['error']:.2g} (limit {row['tolerance']:g})" for name, row in table.iterrows())
    if (table["error"] <= table["tolerance"]).all():
        return Check("Numerical accuracy", "pass", f"The measured errors are within their limits: {errors}.", table)
    sentence = (
        f"An approximation missed its limit: {errors}. This happens when the data hold almost no noise or "
        "leave a hyperparameter free over many orders of magnitude; a rougher kernel or tighter priors help."
    )
    return Check("Numerical accuracy", "fail", sentence, table)


def autocorrelation_check(statistics: Mapping[str, pd.DataFrame], advice: str) -> Check:
    """For each kind of residual, draws of Moran's I in the `observed` and in `simulated` data."""
    rows = {
        name: (*draws[["observed", "simulated"]].mean(), np.sqrt(draws.var().sum()))
        for name, draws in statistics.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["morans_i", "expected", "sd"]).rename_axis("residual")
    values = "; ".join(f"{i:.3f} for the {name}, where {usual:.3f} is expected" for name, (i, usual, _) in rows.items())
    if len(odd := table.index[(table["morans_i"] - table["expected"]).abs() > 3 * table["sd"]]):
        sentence = (
            f"The model misses the spatial pattern of the {' and the '.join(odd)}. Moran's I is {values}. {advice}"
        )
        return Check("Residual autocorrelation", "warn", sentence, table)
    return Check("Residual autocorrelation", "pass", f"The residuals' Moran's I is {values}.", table)


def mixing_columns(record: Record, summary: pd.DataFrame) -> pd.DataFrame:
    """A summary table with R-hat and the effective sample size beside each quantity that has draws."""
    names = [name for name in summary.index if name in record.posterior and name not in record.meta["fixed"]]
    return summary.join(mixing_table(record.with_meta(monitored=names))) if names else summary
