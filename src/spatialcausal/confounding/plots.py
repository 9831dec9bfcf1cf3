"""Pictures of a confounding fit. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatialcausal import plotting
from spatialcausal.arrays import Array
from spatialcausal.confounding import results
from spatialcausal.confounding.spec import ConfoundingSpec
from spatialcausal.confounding.study import Study
from spatialcausal.inference.comparison import Fits, named
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import tails


def _link_scale(study: Study) -> str:
    prefix = {"gaussian": "", "binomial": "log odds of "}.get(study.outcome.family, "log rate of ")
    return prefix + study.record.spec.outcome


def effect_label(study: Study, per: str, ratio: bool) -> str:
    spec = study.record.spec
    what = f"{str(study.outcome.ratio_name).replace('_', ' ').capitalize()} of {spec.outcome}"
    return plotting.text(f"{what if ratio else f'Change in {_link_scale(study)}'}\nper {per} of {spec.exposure}")


def plot_effect(
    idata: ArvizData, *, per: str = "unit", ratio: bool = False, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """The posterior of the effect. `per` and `ratio` are as for `effect`."""
    draws = flatten(results.effect(idata, per=per, ratio=ratio))
    return plotting.posterior(draws, effect_label(Study.read(idata), per, ratio), prob, ax, reference=float(ratio))


def plot_comparison(
    fits: Fits, *, per: str = "unit", ratio: bool = False, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A forest plot of `compare`."""
    table = results.compare(fits, per=per, ratio=ratio, prob=prob)
    label = effect_label(Study.read(next(iter(named(fits, ConfoundingSpec).values()))), per, ratio)
    return plotting.forest(table, label, prob, ax, reference=float(ratio))


def plot_exposure_response(idata: ArvizData, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The average outcome if every area had each exposure. The ticks below are observed exposures."""
    study, curve, ax = Study.read(idata), results.exposure_response(idata), plotting.axes(ax)
    spec, grid, draws = study.record.spec, curve["exposure"].values, flatten(curve)
    lower, upper = np.quantile(draws, tails(prob), axis=0)
    band = f"{plotting.percent(prob)} pointwise"
    if spec.binary_exposure:
        ax.vlines(grid, lower, upper, color=plotting.BLUE, label=band)
        ax.set(xticks=grid, xlim=(-0.5, 1.5))
    else:
        ax.fill_between(grid, lower, upper, color=plotting.BLUE, alpha=0.25, lw=0, label=band)
        rug = np.quantile(study.exposure, np.linspace(0.01, 0.99, 99))
        ax.plot(rug, np.full(len(rug), 0.02), "|", color=plotting.GREY, transform=ax.get_xaxis_transform())
    ax.plot(grid, draws.mean(axis=0), "o" if len(grid) == 2 else "-", color=plotting.BLUE, label="posterior mean")
    per_size = f" / {spec.size_name}" if spec.size_name else ""
    ax.set(xlabel=plotting.text(spec.exposure), ylabel=plotting.text(f"Average {spec.outcome}{per_size}"))
    plotting.legend(ax)
    return ax


def plot_confounder(idata: ArvizData, *, ax: Axes | None = None) -> Axes:
    """A map of the confounder's posterior mean."""
    study, means = Study.read(idata), results.confounder_summary(idata)["mean"].to_numpy()
    return plotting.signed_map(study.places, means, f"Confounder ({_link_scale(study)})", ax)


def plot_rho(draws: Mapping[str, Array], *, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    for (label, values), colour in zip(draws.items(), (plotting.GREY, plotting.BLUE), strict=True):
        ax.hist(values, bins=30, density=True, color=colour, alpha=0.55, label=label)
    ax.set(xlabel="rho, the conditional correlation of confounder and exposure", ylabel="Density")
    plotting.legend(ax)
    return ax


def plot_effect_by_rho(table: pd.DataFrame, label: str, *, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    ax.fill_between(table.index, table["lower"], table["upper"], color=plotting.BLUE, alpha=0.25, label="95% interval")
    ax.plot(table.index, table["mean"], "o-", color=plotting.BLUE, label="posterior mean given rho")
    ax.axhline(0, color=plotting.GREY, linewidth=0.8)
    ax.set(xlabel="rho", ylabel=label)
    plotting.legend(ax)
    return ax
