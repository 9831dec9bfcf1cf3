"""The look that every plot shares: colour-blind-safe colours, maps to scale, forest plots."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.geometry.shapes import parts_of

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, SKY, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, GREY)

_MOST_DOTS = 50_000


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only now, since importing it picks a backend

        ax = plt.subplots(figsize=(6.4, 4.4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object) -> str:
    """A user's label as it is, not as mathematics."""
    return str(label).replace("$", r"\$")


def percent(prob: float) -> str:
    return f"{100 * prob:g}%"


def legend(ax: Axes) -> None:
    """Above the plot, where it hides nothing."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")


def length_scale(extent: float, unit: str) -> tuple[float, str]:
    return (1000.0, "km") if unit == "m" and extent > 2000 else (1.0, unit)


def forest(table: pd.DataFrame, label: str, prob: float, ax: Axes | None, reference: float = 0.0) -> Axes:
    ax, rows = axes(ax), -np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, linewidth=2, label=f"{percent(prob)} interval")
    ax.plot(table["mean"], rows, "o", color=BLUE, label="posterior mean")
    ax.axvline(reference, color=GREY, linewidth=0.8)
    sound = table.get("converged", [True] * len(table))
    ax.set_yticks(
        rows, [text(name) + "\n(not converged)" * (not ok) for name, ok in zip(table.index, sound, strict=True)]
    )
    ax.set(xlabel=label, ylim=(0.4 - len(table), 0.6))
    legend(ax)
    return ax


def posterior(draws: Array, label: str, prob: float, ax: Axes | None, reference: float = 0.0) -> Axes:
    ax, bounds = axes(ax), np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2])
    low, high = np.quantile(draws, [0.005, 0.995])
    spare = (high - low) / 2  # a few far draws would squeeze the rest into a handful of bars
    shown = max(draws.min(), low - spare), min(draws.max(), high + spare)
    ax.hist(draws, bins=40, range=shown, density=True, color=SKY)
    ax.plot(bounds, [0, 0], color=BLUE, linewidth=5, clip_on=False, label=f"{percent(prob)} interval")
    ax.axvline(reference, color=GREY, linewidth=0.8, label="no effect")
    ax.set(xlabel=label, ylabel="Posterior density")
    legend(ax)
    return ax


def required(places: Places | None) -> Places:
    if places is None:
        raise InputError("A map needs places. Give the design polygons, or coordinate columns (x and y).")
    return places


def signed_map(places: Places | None, values: Array, label: str, ax: Axes | None) -> Axes:
    """Polygons or points, coloured on a scale that is centred on zero."""
    places = required(places)
    known, limit = places.known, np.quantile(np.abs(values), 0.99)
    canvas = Map(ax, places.points[known], places.plane.unit)
    if places.are_polygons:
        colours = canvas.fill(places.plane.project_shapes(places.shapes[known]), values[known], "RdBu_r", limit)
    else:
        colours = canvas.scatter(places.points[known], c=values[known], cmap="RdBu_r", vmin=-limit, vmax=limit)
    return canvas.finish(colours, label)


class Map:
    """Axes to scale, framed on the units. Real lengths are measured from the middle of the map."""

    def __init__(self, ax: Axes | None, points: Array, unit: str) -> None:
        self.ax, self._dot_size = axes(ax), float(np.clip(12_000 / len(points), 1, 30))
        low, high = points.min(axis=0), points.max(axis=0)
        self._origin = (low + high) / 2 * (unit == "m")
        self._scale, unit = length_scale((high - low).max(), unit)
        margin = 0.05 * (high - low).max()
        (left, bottom), (right, top) = self._place(np.array([low - margin, high + margin]))
        self.ax.set(xlim=(left, right), ylim=(bottom, top), xlabel=f"x ({unit})", ylabel=f"y ({unit})", aspect="equal")

    def _place(self, points: Array) -> Array:
        return (points - self._origin) / self._scale

    def outline(self, shapes: Any, **style: Any) -> None:
        if len(shapes):
            lines = [*parts_of(shapes, 1), *parts_of(shapely.boundary(parts_of(shapes, 2)), 1)]
            self.ax.add_collection(
                LineCollection([self._place(shapely.get_coordinates(line)) for line in lines], **style)
            )

    def scatter(self, points: Array, **style: Any) -> Any:
        """Of very many points it draws the largest, or if all are alike a random share, and says so."""
        style = {"s": self._dot_size, "linewidths": 0, **style}
        if len(points) > _MOST_DOTS:
            shown = np.lexsort([np.random.default_rng(0).random(len(points)), style["s"] + 0 * points[:, 0]])
            shown = shown[-_MOST_DOTS:]
            points, style = points[shown], {key: x[shown] if np.ndim(x) else x for key, x in style.items()}
            self.ax.set_title("some units not drawn", loc="right", y=0, fontsize="x-small", backgroundcolor="white")
        return self.ax.scatter(*self._place(points).T, **style)

    def label(self, point: Array, words: object) -> None:
        self.ax.annotate(text(words), tuple(self._place(point)), ha="center", va="center", fontsize="small")

    def arrows(self, middles: Array, steps: Array, **style: Any) -> None:
        if len(middles):
            style |= {"angles": "xy", "scale_units": "xy", "scale": self._scale, "pivot": "middle", "width": 0.006}
            self.ax.quiver(*self._place(middles).T, *steps.T, zorder=3, **style)

    def fill(self, polygons: Array, values: Array, cmap: str, limit: float) -> PatchCollection:
        patches = []
        for polygon in shapely.orient_polygons(polygons):
            rings = [self._place(shapely.get_coordinates(ring)) for ring in shapely.get_rings(parts_of(polygon, 2))]
            patches.append(PathPatch(Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))))
        collection = PatchCollection(
            patches, array=values, cmap=cmap, clim=(-limit, limit), edgecolor=GREY, linewidth=0.1
        )
        self.ax.add_collection(collection)
        (left, bottom), (right, top) = self._place(shapely.total_bounds(polygons).reshape(2, 2))
        self.ax.set(xlim=(left, right), ylim=(bottom, top))
        return collection

    def dot_sizes(self, weights: Array) -> Array:
        return 30 * self._dot_size**0.5 * np.abs(weights) / np.abs(weights).max()

    def signed_weights(self, points: Array, weights: Array) -> None:
        sizes = self.dot_sizes(weights)
        for chosen, colour, label in (
            (weights > 0, BLUE, "positive weight"),
            (weights <= 0, ORANGE, "negative weight"),
        ):
            self.scatter(points[chosen], s=sizes[chosen], c=colour, alpha=0.7)
            self.ax.plot([], [], "o", color=colour, label=label)

    def finish(self, colours: Any = None, label: str = "") -> Axes:
        if colours is not None:
            self.ax.figure.colorbar(colours, ax=self.ax, label=text(label), shrink=0.8, extend="both")
        if self.ax.get_legend_handles_labels()[0]:
            legend(self.ax)
        return self.ax
