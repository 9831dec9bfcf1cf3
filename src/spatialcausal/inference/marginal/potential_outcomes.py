"""Both potential outcomes at new places, for a model with Gaussian-process surfaces."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes

from spatialcausal import plotting
from spatialcausal.arrays import Array
from spatialcausal.errors import ConvergenceWarning, InputError, listing, require_choice, warn
from spatialcausal.gaussian.conditioning import solver_error
from spatialcausal.gaussian.conditioning.conditional import TOLERANCE, condition
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.marginal.approximations import MarginalSpecT, finer
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.marginal.outcome_scale import on_link_scale
from spatialcausal.inference.record import Record
from spatialcausal.inference.wording import number
from spatialcausal.inputs.geometry.coordinates import locate
from spatialcausal.inputs.geometry.plane import Plane
from spatialcausal.inputs.geometry.shapes import hull_of
from spatialcausal.inputs.tables.reading import TableLike, as_table, row_names
from spatialcausal.memory import require_memory

QUANTITIES = ("treated", "control", "effect", "surface")

_ANCHORS = 30  # about as many as a fit uses
_MAP_CELLS = 45  # along the longer side
_PLACES_AT_ONCE = 250
_ROUNDING = 1e-7  # of the outcome's sd


@dataclass(frozen=True)
class PotentialOutcomes(Generic[MarginalSpecT]):
    """How one fit predicts.

    Attributes:
        record: The fit.
        model_of: Builds the linear model from a record.
        pins: What the user's priors add to the coefficients.
        target: For m places, 2m quantities: the mean outcome at each with the treatment, and then without.
        surface: For m places and those two outcomes (d by m each), what the map of the surface shows.
    """

    record: Record[MarginalSpecT]
    model_of: Callable[[Record[MarginalSpecT]], LinearModel]
    pins: Pins | None
    target: Callable[[Array], Target]
    surface: Callable[[Array, Array, Array], Array]

    @cached_property
    def model(self) -> LinearModel:
        return self.model_of(self.record)

    @property
    def points(self) -> Array:
        """The units, on the plane."""
        return self.record.data["location"].values

    @property
    def plane(self) -> Plane:
        return Plane.from_stored(self.record.spec.plane)

    def draws(self, places: TableLike | Array, seed: int | None) -> xr.Dataset:
        """One joint draw over all the places for each draw of the fit."""
        points, index = self._located(places)
        size = 2 * len(points)
        per_anchor = size * (3 * size + 2 * min(len(self.points), 20_000))
        needed = 8 * (_ANCHORS * per_anchor + 8 * size * self.record.draw_count)
        require_memory(needed, f"Joint draws at {len(points):,} places", "Predict at fewer places at a time.")
        thetas = log_draws(self.record)
        target = self.target(points)
        posterior = condition(self.model, thetas, target, pins=self.pins)
        error = posterior.error if posterior.error > TOLERANCE else 0.0
        if self.record.spec.resolution is not None:
            from_solver, _ = solver_error.solver_errors(self.model_of(finer(self.record)), thetas, target, posterior)
            error = max(error, from_solver if from_solver > 2 * solver_error.TOLERANCE else 0.0)
        if error:
            warn(f"Some of these predictions are only accurate to {error:.2g} posterior sds.", ConvergenceWarning)
        values = self._quantities(points, posterior.given(self.pins).sample(self.record.rng(9, seed)))
        labels = np.asarray(index.to_flat_index())
        dataset = xr.Dataset({name: self.record.label(draws, name, place=labels) for name, draws in values.items()})
        x, y = self.plane.unproject(points).T
        return dataset.assign_coords(x=("place", x), y=("place", y))

    def plot(self, quantity: str, ax: Axes | None) -> plotting.Map:
        """A map of the posterior mean over the hull of the units, with the hyperparameters at their medians."""
        require_choice("quantity", quantity, QUANTITIES)
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        width = (high - low).max() / _MAP_CELLS
        x_edges, y_edges = (
            np.arange(start, end + 1.5 * width, width) - width / 2 for start, end in zip(low, high, strict=True)
        )
        centres = np.stack(np.meshgrid(x_edges[1:], y_edges[1:]), axis=-1) - width / 2
        inside = shapely.contains_xy(hull_of(self.points).buffer(width / 2), centres[..., 0], centres[..., 1])
        cells = centres[inside]
        means = np.full(inside.shape, np.nan)
        chunks = np.array_split(cells, 1 + len(cells) // _PLACES_AT_ONCE)
        means[inside] = np.concatenate([self._typical_means(chunk)[quantity][0] for chunk in chunks])

        outcome = on_link_scale(self.record.spec).removeprefix("the ")
        labels = {
            "treated": f"{outcome} if treated",
            "control": f"{outcome} if not treated",
            "effect": f"Effect on {outcome}",
            "surface": f"Surface of {outcome}",
        }
        label = labels[quantity]
        decimals = -int(np.log10(_ROUNDING * self.record.outcome.std()))
        if np.ptp(means[inside]) < 10.0**-decimals:  # a map of one colour needs its value in words
            means[inside] = round(means[inside].mean(), decimals) + 0  # adding 0 turns −0 into 0
            label += f": {number(means[inside][0])} everywhere"
        canvas = plotting.Map(ax, self.points, self.plane.unit)
        canvas.raster(x_edges, y_edges, means, label, centred=quantity == "effect")
        return canvas

    def _typical_means(self, points: Array) -> dict[str, Array]:
        typical = np.median(log_draws(self.record), axis=0, keepdims=True)
        pins = self.pins and self.pins.at_mean()
        return self._quantities(points, condition(self.model, typical, self.target(points)).given(pins).mean)

    def _quantities(self, points: Array, values: Array) -> dict[str, Array]:
        treated, control = np.split(values, 2, axis=1)
        surface = self.surface(points, treated, control)
        return {"treated": treated, "control": control, "effect": treated - control, "surface": surface}

    def _located(self, places: TableLike | Array) -> tuple[Array, pd.Index]:
        """The places on the plane, and the user's labels for them. Without a CRS they share that of the units."""
        if isinstance(places, np.ndarray | list | tuple):
            if np.ndim(places) != 2 or np.shape(places)[1] != 2:
                raise InputError("places must be a table with coordinates or geometry, or rows of x and y.")
            places = pd.DataFrame(places, columns=["x", "y"])
        table = as_table(places.to_frame("geometry") if isinstance(places, pd.Series) else places)
        if table.empty:
            raise InputError("There are no places to predict at.")
        unused = [label for label in table.columns if label in self.record.spec.covariates]
        if unused:
            warn(f"Predictions are for average covariates, so the places' own {listing(unused, 5)} are not used.")
        plane = self.plane
        own_crs = getattr(table, "crs", None)
        is_degrees = any(str(label).lower().startswith("lat") for label in table.columns)
        assumed = "planar" if plane.user is None else None if own_crs or is_degrees else plane.user
        located = locate(table, None, None, assumed)
        if not located.known.all():
            raise InputError(f"There is no place for {row_names(table.index[~located.known])}. Remove those.")
        points = plane.project(located.points, located.crs)
        hull = hull_of(self.points)
        far = shapely.distance(shapely.points(points), hull) > hull.length / 2
        if far.any():
            warn(f"{far.sum():,} of the places lie far outside the data. Check their CRS, and the order of x and y.")
        return points, table.index
