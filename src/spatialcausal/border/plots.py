"""Pictures of a border fit. Each draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes

from spatialcausal import plotting
from spatialcausal.border import results
from spatialcausal.border.adjacent import pairs, read_many
from spatialcausal.border.averages import AVERAGES, DEFAULT_AVERAGE, AverageLike
from spatialcausal.border.effects import late_for
from spatialcausal.border.study import Study
from spatialcausal.errors import require_choice
from spatialcausal.inference.comparison import Fits, named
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
    """The jump along the border with its two bands. The curve breaks between parts of the border."""
    study, table, ax = Study.read(idata), results.cliff_summary(idata, prob=prob), plotting.axes(ax)
    scale, unit = plotting.length_scale(study.line.length, study.plane.unit)
    half_step = study.line.length / len(table) / 2
    for number, (_, part) in enumerate(table.groupby("part")):
        if len(part) == 1:  # give a lone sentinel the width it stands for
            part = part.iloc[[0, 0]].assign(distance=part["distance"].iloc[0] + np.array([-0.8, 0.8]) * half_step)
        x, hidden = part["distance"] / scale, "_" * bool(number)
        for prefix, kind, alpha in (("band_", "simultaneous", 0.12), ("", "pointwise", 0.25)):
            bounds, label = (part[f"{prefix}lower"], part[f"{prefix}upper"]), f"{hidden}{plotting.percent(prob)} {kind}"
            ax.fill_between(x, *bounds, color=plotting.BLUE, alpha=alpha, lw=0, label=label)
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


def plot_comparison(
    fits: Fits, average: AverageLike = DEFAULT_AVERAGE, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A forest plot of `compare`."""
    label = _jump_label(Study.read(next(iter(named(fits, "border").values()))))
    return plotting.forest(results.compare(fits, average, prob=prob), label, prob, ax)


def plot_unit_weights(idata: ArvizData, average: AverageLike = DEFAULT_AVERAGE, *, ax: Axes | None = None) -> Axes:
    """A map of how much each unit counts in an average. Area is proportional to the weight's size."""
    study = Study.read(idata)
    canvas = _base_map(study, ax)
    canvas.signed_weights(study.points, late_for(study, average).unit_weights)
    return canvas.finish()


def plot_pairs(idata: ArvizData, *, ax: Axes | None = None) -> Axes:
    """A map of a many-regions fit. An arrow crosses each border towards the higher side, longer for a larger jump."""
    study, table = read_many(idata), pairs(idata)
    canvas = plotting.Map(ax, shapely.get_coordinates(study.regions), study.plane.unit)
    canvas.outline(study.regions, color="0.7", linewidth=0.5)
    for label, region in zip(study.record.meta["labels"], study.regions, strict=True):
        canvas.label(shapely.get_coordinates(shapely.maximum_inscribed_circle(region))[0], label)
    largest, clear = table["mean"].abs().max(), (table["p_holm"] < 0.05).to_numpy()
    middles = np.concatenate([line.at(line.midpoints(1)) for line in study.borders])
    firsts = study.regions[[first for first, _ in study.record.meta["pairs"]]]
    lengths = table[["mean"]].to_numpy() / largest * 0.7 * np.sqrt(np.median(shapely.area(study.regions)))
    arrows = lengths * list(map(_inwards, firsts, middles, table["length"]))
    for chosen, colour, label in ((clear, plotting.ORANGE, "adjusted p < 0.05"), (~clear, plotting.BLUE, "not")):
        canvas.arrows(middles[chosen], arrows[chosen], color=colour)
        canvas.ax.plot([], [], color=colour, label=label)
    canvas.ax.plot([], [], " ", label=f"longest: {largest:.2g}")
    return canvas.finish()


def _inwards(region: shapely.Geometry, point: np.ndarray, border_length: float) -> np.ndarray:
    near = region.intersection(shapely.Point(point).buffer(border_length / 4))
    direction = shapely.get_coordinates((region if near.is_empty else near).centroid)[0] - point
    return direction / np.linalg.norm(direction)


def plot_placebos(
    table: pd.DataFrame, *, test: str = "average", histogram: bool = False, ax: Axes | None = None
) -> Axes:
    require_choice("test", test, list(table.columns))
    ax, label = plotting.axes(ax), f"Placebo p-value, {test.replace('_', '-')} test"
    for (region, p), colour in zip(table[test].groupby(level="region", sort=False), plotting.PALETTE, strict=False):
        style: dict[str, Any] = {"color": colour, "label": plotting.text(region)}
        if histogram:
            ax.hist(p, bins=10, range=(0, 1), density=True, histtype="step", linewidth=2, **style)
        else:
            ax.plot(p.index.get_level_values("angle"), p, ".", markersize=4, **style)
    ax.axhline(1 if histogram else 0.05, color=plotting.GREY, linewidth=0.8, label="uniform" if histogram else "0.05")
    ax.set(xlabel=label if histogram else "Angle of the line (degrees)", ylabel="Density" if histogram else label)
    plotting.legend(ax)
    return ax
