"""Pictures of a regression fit. Each draws on `ax`, or on a new figure, and returns the axes."""

import numpy as np
from matplotlib.axes import Axes

from spatialcausal import plotting
from spatialcausal.errors import InputError
from spatialcausal.inference.comparison import Fits, named
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.regression import hidden, results, weights
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.study import Study

_MOST_ROWS = 24


def _effect_label(idata: ArvizData, ratio: bool) -> str:
    spec = Study.read(idata).record.spec
    return plotting.text(f"Effect of {spec.treatment} on {spec.outcome}{', as a ratio' * ratio}")


def plot_effect(idata: ArvizData, *, ratio: bool = False, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The posterior of the effect."""
    draws = flatten(results.effect(idata, ratio=ratio))
    return plotting.posterior(draws, _effect_label(idata, ratio), prob, ax, reference=float(ratio))


def plot_comparison(fits: Fits, *, ratio: bool = False, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """A forest plot of `compare`."""
    label = _effect_label(next(iter(named(fits, RegressionSpec).values())), ratio)
    return plotting.forest(results.compare(fits, ratio=ratio, prob=prob), label, prob, ax, reference=float(ratio))


def plot_unit_weights(idata: ArvizData, *, ax: Axes | None = None) -> Axes:
    """A map of how much each unit counts. Area is proportional to the weight, and a cross marks a negative one."""
    study = Study.read(idata)
    places = plotting.required(study.places)
    canvas, within_arm = plotting.Map(ax, places.points[places.known], places.plane.unit), study.sign * study.weights
    if places.are_polygons:
        canvas.outline(places.plane.project_shapes(places.shapes[places.known]), color="0.8", linewidth=0.3)
    sizes, negative = canvas.dot_sizes(within_arm), within_arm < -1e-12
    for label, arm, colour in (("control", ~study.treated, plotting.ORANGE), ("treated", study.treated, plotting.BLUE)):
        canvas.scatter(places.points[arm & ~negative], s=sizes[arm & ~negative], c=colour, alpha=0.6)
        canvas.scatter(places.points[arm & negative], s=sizes[arm & negative], c=colour, marker="x", linewidths=1)
        canvas.ax.plot([], [], "o", color=colour, label=label)
    if negative.any():
        canvas.ax.plot([], [], "kx", label="negative weight")
    return canvas.finish()


def plot_balance(idata: ArvizData, *, ax: Axes | None = None) -> Axes:
    """A Love plot of up to 24 covariates: those that differ most between the arms before weighting."""
    table = weights.balance(idata)
    if table.empty:
        raise InputError("The formula has no covariates, so there is no balance to plot.")
    shown = table.iloc[np.argsort(table["difference_before"].abs().to_numpy())[-_MOST_ROWS:]]
    ax, rows = plotting.axes(ax), np.arange(len(shown))
    ax.plot(shown["difference_before"], rows, "o", color=plotting.ORANGE, fillstyle="none", label="unweighted")
    ax.plot(shown["difference_after"], rows, "o", color=plotting.BLUE, label="weighted")
    ax.axvline(0, color=plotting.GREY, linewidth=0.8)
    ax.set_yticks(rows, [plotting.text(name) for name in shown.index], fontsize="small")
    hidden_rows = f"\nthe largest {len(shown)} of {len(table)}" * (len(table) > len(shown))
    ax.set(xlabel=f"Treated minus control (standard deviations){hidden_rows}")
    plotting.legend(ax)
    return ax


def plot_imbalance(idata: ArvizData, *, count: int = 50, ax: Axes | None = None) -> Axes:
    """The imbalance on each leading eigenvector of S, against its eigenvalue."""
    table, ax = hidden.imbalance(idata, count=count), plotting.axes(ax)
    scale = np.sqrt(len(Study.read(idata).treatment))  # gives each eigenvector a root mean square of 1
    for column, label, colour, marker in (
        ("unweighted", "unweighted", plotting.GREY, "x"),
        ("ols", "least squares", plotting.ORANGE, "^"),
        ("model", "this model", plotting.BLUE, "o"),
    ):
        ax.plot(table["eigenvalue"], scale * table[column].abs(), marker, color=colour, markersize=4, label=label)
    ax.set(xscale="log", xlabel="Eigenvalue (broader patterns to the right)", ylabel="Imbalance (root mean squares)")
    plotting.legend(ax)
    return ax


def plot_bias_bound(idata: ArvizData, strength: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The bound on the bias over Moran's I. By default the strength is just enough at an I of 0.5."""
    table, ax = hidden.bias_bound(idata, 1.0 if strength is None else strength), plotting.axes(ax)
    estimate, bound = abs(results.effect_row(Study.read(idata), 0.95)["mean"]), table["bound"]
    if strength is None:
        strength = table["strength_to_explain_away"].iloc[len(table) // 2]
        bound = strength * bound
    ax.plot(table.index, bound, color=plotting.BLUE, label=f"bound, if one sd moves the outcome by {strength:.2g}")
    ax.axhline(estimate, color=plotting.ORANGE, linestyle="--", label="the estimate")
    outcome = plotting.text(Study.read(idata).record.spec.outcome)
    ax.set(yscale="log", xlabel="Moran's I of the unmeasured confounder", ylabel=f"Size of the bias in {outcome}")
    plotting.legend(ax)
    return ax
