"""The ways of averaging the jump along the border. Each is one set of weights, and so one estimand."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.border.density import kernel_density
from spatialcausal.border.study import Study
from spatialcausal.errors import InputError, require_choice, require_positive
from spatialcausal.gaussian.solvers.sites import distinct_rows
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import ShapesLike, as_shapes, merged_area

AVERAGES = ("uniform", "density", "inverse_variance", "projected", "land", "population")
DEFAULT_AVERAGE = "inverse_variance"

RIDGE = 1e-6  # times the mean variance. It is fixed because with `se` the answer drifts a little with it.
_GRID_POINTS = 6000
_OPTIONS = {
    "within": ("projected", "land", "population"),
    "density": ("density", "population"),
    "mask": ("land", "population"),
    "grid_step": ("land", "population"),
}


@dataclass(frozen=True, eq=False)
class Average:
    """One of the six averages, with options. Use it wherever an average's name is accepted.

    Args:
        name: "uniform", "density", "inverse_variance", "projected", "land" or "population".
        within: How far from the border units or land count. The default is twice the posterior median
            lengthscale; `numpy.inf` takes everything.
        density: A function of arrays x and y, in the data's CRS, to replace the kernel density estimate.
        mask: Polygons to which the land is restricted.
        grid_step: The spacing of the grid laid over the land. The default gives about 6,000 points.
    """

    name: str
    _: KW_ONLY
    within: float | None = None
    density: Callable[[Array, Array], Array] | None = None
    mask: ShapesLike | None = None
    grid_step: float | None = None

    def __post_init__(self) -> None:
        require_choice("average", self.name, AVERAGES)
        for option, names in _OPTIONS.items():
            if getattr(self, option) is not None and self.name not in names:
                raise InputError(f"{option} applies to the averages {', '.join(names)}, not to {self.name}.")
        for option in ("within", "grid_step"):
            if getattr(self, option) is not None:
                require_positive(option, getattr(self, option))
        if self.density is not None and not callable(self.density):
            raise InputError(
                "density must be a function of x and y. To weight the sentinels "
                "directly, pass the weights as the average."
            )


AverageLike = str | Average | Sequence[float] | Array


class Weights(NamedTuple):
    """Weights that sum to 1, at distances along the border."""

    distances: Array
    values: Array


def weights_for(study: Study, average: Average) -> Weights:
    """Any average but the inverse-variance one, which needs the posterior."""
    if average.name == "uniform":
        return on_sentinels(study, np.ones(len(study.sentinels)))
    if average.name == "density":
        return on_sentinels(study, _density(study, average, study.line.at(study.sentinels)))
    lengthscale = typical_lengthscale(study)
    within = average.within or default_reach(study)
    sources = study.points if average.name == "projected" else _land_grid(study, average, within)
    along, away = study.projection if average.name == "projected" else study.line.project(sources)
    if not (near := away <= within).any():
        raise InputError(
            f"Nothing lies within {within:,.4g} {study.plane.unit} of the border. Raise within, or check the mask."
        )
    masses = _density(study, average, sources[near]) if average.name == "population" else np.ones(near.sum())
    return _merged(study, along[near], masses / masses.sum(), lengthscale)


def typical_lengthscale(study: Study) -> float:
    return study.parameter(study.typical, "lengthscale")


def default_reach(study: Study) -> float:
    """Twice the lengthscale, or if no unit on one side is that close, twice the distance to the first."""
    away = study.projection[1]
    gap = max(away[study.treated].min(), away[~study.treated].min())
    reach = 2 * typical_lengthscale(study)
    return reach if reach > gap else 2 * gap


def on_sentinels(study: Study, values: Sequence[float] | Array) -> Weights:
    try:
        weights = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"An average is a name, an Average, or a weight for each sentinel; got {values!r}.") from None
    if weights.shape != study.sentinels.shape:
        raise InputError(
            f"Give one weight for each of the {len(study.sentinels)} sentinels; got shape {weights.shape}."
        )
    if not (np.isfinite(weights).all() and weights.sum() > 1e-12 * np.abs(weights).sum()):
        raise InputError("The weights must be finite and have a positive sum.")
    return Weights(study.sentinels, weights / weights.sum())


def regularised(covariance: Array) -> Array:
    return covariance + RIDGE * covariance.diagonal().mean() * np.eye(len(covariance))


def inverse_variance(covariance: Array) -> Array:
    """The weights of least variance (eq 15)."""
    weights = linalg.solve(regularised(covariance), np.ones(len(covariance)), assume_a="sym")
    return weights / weights.sum()


def _density(study: Study, average: Average, places: Array) -> Array:
    if average.density is None:
        return kernel_density(study.points, places)
    values = np.asarray(average.density(*study.plane.unproject(places).T), dtype=float)
    if values.shape != (len(places),) or not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError("density(x, y) must give a finite number for each point, none negative and not all zero.")
    return values


def _land_grid(study: Study, average: Average, within: float) -> Array:
    area = study.land
    if area.area == 0:  # units on one line have a hull with no inside
        return study.points
    if average.mask is not None:
        area = area.intersection(merged_area(study.plane.project_shapes(*as_shapes(average.mask, "mask")), "The mask"))
    if within < study.land.length:
        # Only a first cut, made a little wide: the exact distance is tested afterwards.
        # Buffering each segment alone avoids GEOS's cubic cost on a line that keeps doubling back.
        segments = Polyline(study.line.geometry.simplify(within / 100)).segments
        area = area.intersection(shapely.union_all(shapely.buffer(segments, 1.03 * within, quad_segs=4)))
    if area.area == 0:
        raise InputError(
            f"No land lies within {within:,.4g} {study.plane.unit} of the border. Raise within, or check the mask."
        )
    # The grid is tied to the border, not to the axes, so that it turns and moves with the map.
    origin, end = study.line.at(np.array([0, study.line.length / 2]))
    cos, sin = (end - origin) / (np.linalg.norm(end - origin) or np.inf)
    rotation = np.array([[cos, -sin], [sin, cos]]) if cos or sin else np.eye(2)
    corners = (shapely.get_coordinates(area) - origin) @ rotation
    box = np.prod(np.ptp(corners, axis=0))
    spacing = average.grid_step or np.sqrt(max(area.area / _GRID_POINTS, box / 2e6))
    if box / spacing**2 > 2e7:
        raise InputError(f"grid_step {spacing:g} gives over 20 million points. Use at least {np.sqrt(box / 2e7):.3g}.")
    low, high = np.floor(corners.min(axis=0) / spacing), np.ceil(corners.max(axis=0) / spacing)
    cells = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).T
    grid = origin + (cells + 0.5) * spacing @ rotation.T
    return grid[shapely.contains_xy(area, grid)]


def _merged(study: Study, along: Array, masses: Array, lengthscale: float) -> Weights:
    """Pool projections that are far closer together than the lengthscale, at their centre of mass."""
    along, masses = along[masses > 0], masses[masses > 0]
    extent = np.hypot(*np.ptp(study.line.at(along), axis=0)) or lengthscale
    width = max(min(lengthscale / 50, extent / 300), extent / 1500)
    cells = np.column_stack([study.line.part_at(along), np.floor(along / width + 0.318)])
    cell = distinct_rows(cells)[1]
    totals = np.bincount(cell, masses)
    return Weights(np.bincount(cell, masses * along) / totals, totals)
