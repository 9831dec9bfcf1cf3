"""Pictures of a border fit. Each draws on `ax`, or on a new figure, and returns the axes."""

import numpy as np
from matplotlib.axes import Axes

from spatialcausal import plotting
from spatialcausal.border import results
from spatialcausal.border.averages import AVERAGES, DEFAULT_AVERAGE, AverageLike
from spatialcausal.border.effects import late_for
from spatialcausal.border.study import Study
from spatialcausal.inference.stack import ArvizData


def _base_map(study: Study, ax: Axes | None) -> plotting.Map:
    canvas = plotting.Map(ax, study.points, study.plane.unit)
    canvas.outline(study.regions, color=plotting.GREY, linewidth=0.5)
    canvas.outline([study.line.geometry], color="black", linewidth=1.5, label="border", zorder=3)
    return canvas


def _jump_label(study: Study) -> str:
    return plotting.text(f"Jump in {study.record.meta['outcome']}\n" + " minus ".join(study.record.meta["labels"]))


def plot_map(idata: ArvizData, *, ax: Axes | None = None) -> Axes:
    """The units, coloured by outcome, and the border with the point where distance along it starts."""
    study = Study.read(idata)
    canvas, y = _base_map(study, ax), study.record.outcome
    low, high = np.quantile(y, [0.02, 0.98])
    for label, side, marker in zip(study.record.meta["labels"], (study.treated, ~study.treated), "o^", strict=True):
        dots = canvas.scatter(study.points[side], c=y[side], vmin=low, vmax=high, marker=marker)
        canvas.ax.plot([], [], marker, color=plotting.GREY, label=plotting.text(label))
    canvas.scatter(study.line.at(np.zeros(1)), c=plotting.ORANGE, marker="*", s=140, zorder=4, label="start of border")
    return canvas.finish(dots, study.record.meta["outcome"])


def plot_cliff(idata: ArvizData, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The jump along the border with its pointwise band. The curve breaks between parts of the border."""
    study, table, ax = Study.read(idata), results.cliff_summary(idata, prob=prob), plotting.axes(ax)
    scale, unit = plotting.length_scale(study.line.length, study.plane.unit)
    half_step = study.line.length / len(table) / 2
    for number, (_, part) in enumerate(table.groupby("part")):
        if len(part) == 1:  # give a lone sentinel the width it stands for
            part = part.iloc[[0, 0]].assign(distance=part["distance"].iloc[0] + np.array([-0.8, 0.8]) * half_step)
        x, hidden = part["distance"] / scale, "_" * bool(number)
        ax.fill_between(
            x,
            part["lower"],
            part["upper"],
            color=plotting.BLUE,
            alpha=0.25,
            lw=0,
            label=f"{hidden}{plotting.percent(prob)} pointwise",
        )
        ax.plot(x, part["mean"], color=plotting.BLUE, label=f"{hidden}posterior mean")
    ax.axhline(0, color=plotting.GREY, linewidth=0.8)
    ax.set(xlabel=f"Distance along the border ({unit})", ylabel=_jump_label(study))
    plotting.legend(ax)
    return ax


def plot_lates(idata: ArvizData, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """A forest plot of the six averages."""
    table = results.summary(idata, prob=prob).loc[[f"late_{name}" for name in AVERAGES]]
    table.index = [name.replace("_", " ") for name in AVERAGES]
    return plotting.forest(table, _jump_label(Study.read(idata)), prob, ax)


def plot_unit_weights(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE, *, ax: Axes | None = None) -> Axes:
    """A map of how much each unit counts in an average. Area is proportional to the weight's size."""
    study = Study.read(idata)
    canvas = _base_map(study, ax)
    canvas.signed_weights(study.points, late_for(study, average).unit_weights)
    return canvas.finish()
