"""The mathematics of a border model, rebuilt from the arrays that a fit stores.

Equation numbers here and in the rest of this package are those of Rischard, Branson, Miratrix and Bornn (2018).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.border.spec import BorderSpec, RegionPair
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.model import LinearModel, Part
from spatialcausal.gaussian.solvers.choice import plain_surfaces, surfaces
from spatialcausal.gaussian.solvers.noise import Noise
from spatialcausal.gaussian.solvers.structure import Field, Readings
from spatialcausal.inference.marginal.hyperparameters import log_medians
from spatialcausal.inference.marginal.unit_noise import noise_names, stored_levels, stored_weights
from spatialcausal.inference.record import Record
from spatialcausal.inputs.geometry.plane import Plane
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import pack, unpack

BorderRecord = Record[BorderSpec]

SIDES = ("_treated", "_control")  # the endings of separate hyperparameters


class Contrast(NamedTuple):
    """m weighted sums of one region's surface less another's. `places` is r by 2, and `weights` r by m."""

    places: Array
    weights: Array
    regions: RegionPair = (0, 1)


class Surfaces:
    """n units in any number of regions, numbered from 0."""

    def __init__(self, record: BorderRecord) -> None:
        self.record = record
        self.spec = record.spec
        self.points: Array = record.data["location"].values
        self.region: Array = record.data["region"].values
        self.cluster: Array | None = record.data["cluster"].values if "cluster" in record.data else None
        self._joined: dict[tuple[int, ...], Field] = {}

    @cached_property
    def plane(self) -> Plane:
        return Plane.from_stored(self.spec.plane)

    @cached_property
    def regions(self) -> Array:
        """The regions' polygons, of which there are none if the sides came from a column."""
        return unpack(self.record.data, "outline")

    @cached_property
    def borders(self) -> list[Polyline]:
        return [Polyline(line) for line in unpack(self.record.data, "border")]

    @cached_property
    def trend_scale(self) -> float:
        """The length by which the coordinates are divided in a linear trend."""
        return self.points.std(axis=0).max()

    @cached_property
    def typical(self) -> Array:
        """`log_theta` at the posterior medians."""
        return log_medians(self.record)

    @cached_property
    def model(self) -> LinearModel:
        """An intercept for each region and, unless the jump is constant, a surface too (eq 3, 7)."""
        fixed = self.mean_columns(self.points, self.region)
        if self.spec.separate and not self.spec.constant_jump:
            parts = [self._part(np.flatnonzero(self.region == i), ending) for i, ending in enumerate(SIDES)]
        else:
            parts = [self._part(np.arange(len(fixed)), one_surface=self.spec.constant_jump)]
        return self._linear_model(fixed, len(self.spec.labels), parts)

    @cached_property
    def null_model(self) -> LinearModel:
        """One intercept and one surface across the border (eq 21)."""
        fixed = self._with_trends(np.ones((len(self.points), 1)), self.points)
        return self._linear_model(fixed, 1, [self._part(np.arange(len(fixed)), one_surface=True)])

    def mean_columns(self, places: Array, region: Array) -> Array:
        """For places in the given regions, the columns of the intercepts and then of any linear trends."""
        return self._with_trends(np.eye(len(self.spec.labels))[region], places)

    def noise(self, *, one_surface: bool) -> Noise:
        """On one surface the sides can still have their own noise. On two, each has a part of its own."""
        weights = stored_weights(self.record)
        if self.spec.separate and one_surface:
            return Noise(self.cluster, self.region, ("sigma_noise_control",), weights)
        return Noise(self.cluster, stored_levels(self.record), noise_names(self.spec)[1:], weights)

    def joined(self, *regions: int) -> tuple[Array, Field]:
        """The units of these regions, and one surface over them all."""
        rows = np.flatnonzero(np.isin(self.region, regions))
        if regions not in self._joined:
            one_label = np.zeros_like(rows)
            self._joined[regions] = plain_surfaces(self.points[rows], one_label, self.spec.kernel, self.spec.resolution)
        return rows, self._joined[regions]

    def parameter(self, log_theta: Array, name: str, region: int | None = None) -> float:
        """A hyperparameter in one region. If the sides differ and none is named, their geometric mean."""
        logs = dict(zip(self.model.names, log_theta, strict=True))
        if name in logs:
            return float(np.exp(logs[name]))
        endings = SIDES if region is None else [SIDES[region]]
        return float(np.exp(np.mean([logs[name + ending] for ending in endings])))

    def null_theta(self, log_theta: Array) -> Array:
        """The same hyperparameters, as `null_model` takes them."""
        return np.log([self.parameter(log_theta, name) for name in self.null_model.names])

    def noise_variances(self, log_theta: Array) -> Array:
        """One for each unit."""
        return self.model.noise_variances(log_theta)

    def jumps(self, contrasts: Sequence[Contrast]) -> Target:
        """The target with each contrast's columns in turn (eq 8).

        A column is wᵀ(m₁ − m₂) + wᵀ(f₁ − f₂), with m the regions' intercepts and trends and f their surfaces, at the
        contrast's places. The covariates are equal on both sides, so their coefficients have no loading.
        """
        on_means = np.hstack([self._mean_loading(contrast) for contrast in contrasts])
        loading = np.vstack([on_means, np.zeros((self.model.ridge_count, on_means.shape[1]))])
        if self.spec.constant_jump:
            return Target(loading)
        places = np.vstack([contrast.places for contrast in contrasts])
        weights = linalg.block_diag(*(contrast.weights for contrast in contrasts))
        regions = np.concatenate([np.tile(contrast.regions, (len(contrast.places), 1)) for contrast in contrasts])
        first = Readings(places, regions[:, 0], weights)
        second = Readings(places, regions[:, 1], -weights)
        if self.spec.separate:
            return Target(loading, [first, second])
        both = Readings(np.vstack([places, places]), regions.T.ravel(), np.vstack([weights, -weights]))
        return Target(loading, [both])

    def pair(self, index: int) -> BorderRecord:
        """The two regions of one border, as a model of their own."""
        first, second = self.spec.pairs[index]
        rows = np.isin(self.region, [first, second])
        sides = np.where(self.region[rows] == first, 0, 1)
        data = with_sides(self.record.data.isel(unit=rows), sides, self.borders[index].geometry)
        labels = [self.spec.labels[first], self.spec.labels[second]]
        spec = replace(self.spec, model="two_gp", pairs=[(0, 1)], labels=labels)
        return Record.start(data, self.record.outcome[rows], spec)

    def _with_trends(self, intercepts: Array, places: Array) -> Array:
        if not self.spec.trend:
            return intercepts
        scaled = (places - self.points.mean(axis=0)) / self.trend_scale
        if self.spec.constant_jump:  # the sides share their surface, and so its trend
            return np.hstack([intercepts, scaled])
        return np.hstack([intercepts, intercepts * scaled[:, :1], intercepts * scaled[:, 1:]])

    def _mean_loading(self, contrast: Contrast) -> Array:
        count = len(contrast.places)
        first, second = (self.mean_columns(contrast.places, np.full(count, region)) for region in contrast.regions)
        return (first - second).T @ contrast.weights

    def _linear_model(self, fixed: Array, intercepts: int, parts: list[Part]) -> LinearModel:
        prior_sd = np.full(fixed.shape[1], np.inf)
        if self.spec.intercept_sd is not None:
            prior_sd[:intercepts] = self.spec.intercept_sd
        return LinearModel(self.record.outcome, fixed, prior_sd, self.record.data["covariates"].values, parts)

    def _part(self, rows: Array, ending: str = "", *, one_surface: bool = False) -> Part:
        noise = self.noise(one_surface=one_surface).subset(rows)
        surface = np.zeros_like(self.region[rows]) if one_surface else self.region[rows]
        needs_focus = self.spec.resolution is not None and not one_surface
        focus = self._focus(np.unique(surface)) if needs_focus else None
        structure = surfaces(self.points[rows], surface, self.spec.kernel, self.spec.resolution, noise, focus)
        noise_name = "sigma_noise_treated" if self.spec.separate and one_surface else noise_names(self.spec)[0]
        return Part(rows, structure, ending, noise_name)

    def _focus(self, regions: Array) -> Array:
        """Where the Vecchia solver must be accurate: rows of x, y and region along the borders of these regions."""
        rows = [np.empty((0, 3))]
        for line, pair in zip(self.borders, self.spec.pairs, strict=True):
            for region in set(pair) & set(regions):
                count = int(np.clip(2 * np.sqrt(np.sum(self.region == region)), 100, 1000))
                rows.append(np.column_stack([line.at(line.midpoints(count)), np.full(count, region)]))
        return np.vstack(rows)


def model_of(record: BorderRecord) -> LinearModel:
    return Surfaces(record).model


def with_sides(data: xr.Dataset, region: Array, border: shapely.Geometry) -> xr.Dataset:
    """The same units, divided by another border."""
    without_border = data.drop_dims(["border_byte", "border_shape"])
    return without_border.assign({"region": ("unit", region), **pack([border], "border")})
