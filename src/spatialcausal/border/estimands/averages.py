"""The ways of averaging the jump along the border (section 3). Each is one set of weights, and so one estimand.

A new average is a subclass of `OnSentinels` or `Projection`, listed in `_REGISTERED`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.border.estimands.land import land_grid
from spatialcausal.border.estimands.unit_density import kernel_density
from spatialcausal.border.estimands.weights import Weights, default_reach, least_variance, on_sentinels, pooled
from spatialcausal.border.one_border import OneBorder
from spatialcausal.errors import InputError, require_choice, require_positive
from spatialcausal.inputs.geometry.shapes import ShapesLike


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
        for option in options_set(self):
            if option not in AVERAGES[self.name].options:
                users = [name for name, weighting in AVERAGES.items() if option in weighting.options]
                raise InputError(f"{option} applies to the averages {', '.join(users)}, not to {self.name}.")
        if self.within is not None:
            require_positive("within", self.within)
        if self.grid_step is not None:
            require_positive("grid_step", self.grid_step)
        if self.density is not None and not callable(self.density):
            raise InputError(
                "density must be a function of x and y. To weight the sentinels "
                "directly, pass the weights as the average."
            )


AverageLike = str | Average | Sequence[float] | Array


def options_set(average: Average) -> list[str]:
    return [each.name for each in fields(average) if each.kw_only and getattr(average, each.name) is not None]


class Weighting(ABC):
    """How one average weights the border.

    Attributes:
        name: What users type. Its row of the summary is `late_` and this.
        description: Words that complete "This is ...".
        options: The fields of `Average` that it reads.
    """

    name: str
    description: str
    options: tuple[str, ...] = ()

    @abstractmethod
    def weights(self, border: OneBorder, average: Average) -> Weights:
        """`border` has draws of the hyperparameters, and `average` the user's options."""


class OnSentinels(Weighting):
    """An average of the cliff at the sentinels."""

    def given_cliff(self, weights: Array, covariance: Array) -> Array:
        """The final weights, from those of `weights` and the cliff's mean conditional covariance."""
        return weights


class Projection(Weighting):
    """An average over the border points that are nearest to some sources within reach of it (section 3.4)."""

    options: tuple[str, ...] = ("within",)

    @abstractmethod
    def sources(self, border: OneBorder, average: Average, within: float) -> tuple[Array, Array, Array]:
        """The sources' points (s by 2), how far along the border each projects, and how far away it is."""

    def masses(self, border: OneBorder, average: Average, points: Array) -> Array:
        return np.ones(len(points))

    def weights(self, border: OneBorder, average: Average) -> Weights:
        within = average.within or default_reach(border)
        points, along, away = self.sources(border, average, within)
        near = away <= within
        if not near.any():
            raise InputError(
                f"Nothing lies within {within:,.4g} {border.plane.unit} of the border. Raise within, or check the mask."
            )
        masses = self.masses(border, average, points[near])
        return pooled(border, along[near], masses / masses.sum())


class Uniform(OnSentinels):
    name = "uniform"
    description = "the plain average along the border"

    def weights(self, border: OneBorder, average: Average) -> Weights:
        return on_sentinels(border, np.ones(len(border.sentinels)))


class Density(OnSentinels):
    name = "density"
    description = "the average along the border, weighted by the density of units"
    options = ("density",)

    def weights(self, border: OneBorder, average: Average) -> Weights:
        return on_sentinels(border, _density(border, average, border.line.at(border.sentinels)))


class InverseVariance(Uniform):
    name = "inverse_variance"
    description = "the inverse-variance average along the border, the most precise of six"

    def given_cliff(self, weights: Array, covariance: Array) -> Array:
        return least_variance(covariance)


class Projected(Projection):
    name = "projected"
    description = "the average over the border points nearest to the units"

    def sources(self, border: OneBorder, average: Average, within: float) -> tuple[Array, Array, Array]:
        return border.points, border.along, border.away


class Land(Projection):
    name = "land"
    description = "the average over the border points nearest to the land"
    options: tuple[str, ...] = ("within", "mask", "grid_step")

    def sources(self, border: OneBorder, average: Average, within: float) -> tuple[Array, Array, Array]:
        grid = land_grid(border, within, average.mask, average.grid_step)
        return grid, *border.line.project(grid)


class Population(Land):
    name = "population"
    description = "the average over the border points nearest to the land, weighted by the density of units"
    options = (*Land.options, "density")

    def masses(self, border: OneBorder, average: Average, points: Array) -> Array:
        return _density(border, average, points)


_REGISTERED = (Uniform(), Density(), InverseVariance(), Projected(), Land(), Population())

AVERAGES: dict[str, Weighting] = {weighting.name: weighting for weighting in _REGISTERED}
DEFAULT_AVERAGE = InverseVariance.name


def _density(border: OneBorder, average: Average, places: Array) -> Array:
    """The user's density at the places, or else an estimate of the units'."""
    if average.density is None:
        return kernel_density(border.points, places)
    x, y = border.plane.unproject(places).T
    values = np.asarray(average.density(x, y), dtype=float)
    if values.shape != (len(places),) or not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError("density(x, y) must give a finite number for each point, none negative and not all zero.")
    return values
