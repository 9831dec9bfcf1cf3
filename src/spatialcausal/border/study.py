"""The mathematics of a border model, rebuilt from the arrays that a fit stores."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.model import LinearModel, Part
from spatialcausal.gaussian.solvers.choice import plain_surfaces, surfaces
from spatialcausal.gaussian.solvers.noise import Noise
from spatialcausal.gaussian.solvers.structure import Field, Readings
from spatialcausal.inference.hyperparameters import log_medians
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inputs.geometry.coordinates import Plane
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import pack, unpack

SIDES = ("_treated", "_control")


class Contrast(NamedTuple):
    """Weighted sums, one for each column of `weights`, of one region's surface less another's at `places`."""

    places: Array
    weights: Array
    regions: tuple[int, int] = (0, 1)


class Surfaces:
    """Any number of regions, numbered from 0."""

    def __init__(self, record: Record) -> None:
        self.record, data, meta = record, record.data, record.meta
        self.points: Array = data["location"].values
        self.region: Array = data["region"].values
        self.cluster: Array | None = data["cluster"].values if "cluster" in data else None
        self.kernel: str = meta["kernel"]
        self.constant_effect, self.separate = meta["model"] == "one_gp", meta["separate"]
        self._joined: dict[tuple[int, ...], Field] = {}

    @cached_property
    def plane(self) -> Plane:
        return Plane.from_json(self.record.meta["plane"])

    @cached_property
    def regions(self) -> Array:
        return unpack(self.record.data, "outline")

    @cached_property
    def borders(self) -> list[Polyline]:
        return [Polyline(line) for line in unpack(self.record.data, "border")]

    @cached_property
    def typical(self) -> Array:
        return log_medians(self.record)

    def means(self, places: Array, region: Array, *, null: bool = False) -> Array:
        """The columns of the intercepts, then of any linear trends."""
        own = np.ones((len(places), 1)) if null else np.eye(len(self.record.meta["labels"]))[region]
        if not self.record.meta["trend"]:
            return own
        scaled = (places - self.points.mean(axis=0)) / self.points.std(axis=0).max()
        return np.hstack([own, scaled] if self.constant_effect else [own, own * scaled[:, :1], own * scaled[:, 1:]])

    def noise(self, *, one_surface: bool) -> Noise:
        return Noise(self.cluster, self.region == 1 if self.separate and one_surface else None)

    def _focus(self, regions: Array) -> Array:
        """Points along the borders of these regions, each with its region, where the surfaces will be read."""
        rows = []
        for line, pair in zip(self.borders, self.record.meta["pairs"], strict=True):
            for region in set(pair) & set(regions):
                count = int(np.clip(2 * np.sqrt(np.sum(self.region == region)), 100, 1000))
                rows.append(np.column_stack([line.at(line.midpoints(count)), np.full(count, region)]))
        return np.vstack([np.empty((0, 3)), *rows])

    def _part(self, rows: Array, suffix: str = "", *, one_surface: bool = False) -> Part:
        noise, surface = self.noise(one_surface=one_surface).subset(rows), self.region[rows] * (not one_surface)
        resolution = self.record.meta["resolution"]
        focus = None if one_surface or resolution is None else self._focus(np.unique(surface))
        structure = surfaces(self.points[rows], surface, self.kernel, resolution, noise, focus)
        return Part(rows, structure, suffix, "sigma_noise" if noise.other is None else "sigma_noise_treated")

    def joined(self, *regions: int) -> tuple[Array, Field]:
        """The units of these regions, and one surface over them all."""
        rows = np.flatnonzero(np.isin(self.region, regions))
        if regions not in self._joined:
            self._joined[regions] = plain_surfaces(
                self.points[rows], 0 * rows, self.kernel, self.record.meta["resolution"]
            )
        return rows, self._joined[regions]

    def _model(self, *, null: bool) -> LinearModel:
        fixed, one_surface = self.means(self.points, self.region, null=null), null or self.constant_effect
        sd = np.full(fixed.shape[1], np.inf)
        sd[: 1 if null else len(self.record.meta["labels"])] = self.record.meta["intercept_sd"] or np.inf
        if self.separate and not one_surface:
            parts = [self._part(np.flatnonzero(self.region == i), side) for i, side in enumerate(SIDES)]
        else:
            parts = [self._part(np.arange(len(fixed)), one_surface=one_surface)]
        return LinearModel(self.record.outcome, fixed, sd, self.record.data["covariates"].values, parts)

    @cached_property
    def model(self) -> LinearModel:
        """An intercept for each region and, unless the effect is constant, a surface too (eq 3, 7)."""
        return self._model(null=False)

    @cached_property
    def null_model(self) -> LinearModel:
        """One intercept and one surface across the border (eq 21)."""
        return self._model(null=True)

    def parameter(self, log_theta: Array, name: str, region: int | None = None) -> float:
        """A hyperparameter in one region. If the sides differ and none is named, their geometric mean."""
        logs = dict(zip(self.model.names, log_theta, strict=True))
        sides = SIDES if region is None else SIDES[region : region + 1]
        return float(np.exp(logs[name] if name in logs else np.mean([logs[name + side] for side in sides])))

    def null_theta(self, log_theta: Array) -> Array:
        return np.log([self.parameter(log_theta, name) for name in self.null_model.names])

    def noise_variances(self, log_theta: Array) -> Array:
        return np.array([self.parameter(log_theta, "sigma_noise", side) ** 2 for side in (0, 1)])[
            np.minimum(self.region, 1)
        ]

    def pair(self, index: int) -> Record:
        """The two regions of one border, as a model of their own."""
        meta, (first, second) = self.record.meta, self.record.meta["pairs"][index]
        rows = np.isin(self.region, [first, second])
        data = self.record.data.isel(unit=rows).drop_dims(["border_byte", "border_shape"])
        data = data.assign(
            {"region": ("unit", 1 * (self.region[rows] == second)), **pack([self.borders[index].geometry], "border")}
        )
        changes = {"model": "two_gp", "pairs": [[0, 1]], "labels": [meta["labels"][first], meta["labels"][second]]}
        observed = xr.Dataset({"y": ("unit", self.record.outcome[rows])})
        return Record({"constant_data": data, "observed_data": observed}, {**meta, **changes})

    def jumps(self, contrasts: Sequence[Contrast]) -> Target:
        """Each contrast's columns in turn (eq 8)."""
        loading = np.hstack([
            np.subtract(*(self.means(places, np.full(len(places), i)) for i in regions)).T @ weights
            for places, weights, regions in contrasts
        ])  # fmt: skip
        loading = np.vstack([loading, np.zeros((self.model.ridge_count, loading.shape[1]))])
        if self.constant_effect:
            return Target(loading)
        weights = linalg.block_diag(*(contrast.weights for contrast in contrasts))
        sides = [
            Readings(
                np.vstack([contrast.places for contrast in contrasts]),
                np.concatenate([np.full(len(places), regions[side]) for places, _, regions in contrasts]),
                weights * (-1) ** side,
            )
            for side in (0, 1)
        ]
        return Target(loading, sides if self.separate else [Readings(*map(np.concatenate, zip(*sides, strict=True)))])


def model_of(record: Record) -> LinearModel:
    return Surfaces(record).model


class Study(Surfaces):
    """Two regions: the treated is 0 and the control 1."""

    def __init__(self, record: Record) -> None:
        if record.meta["model"] == "many_regions":
            raise InputError("This fit has many borders. Read it with border.pairs, or fit one pair with two_gp.")
        super().__init__(record)
        self.treated, self.line = self.region == 0, self.borders[0]
        self.sentinels = self.line.midpoints(record.meta["sentinels"])

    @classmethod
    def read(cls, idata: ArvizData) -> "Study":
        return cls(Record.read(idata, "border"))

    @cached_property
    def land(self) -> shapely.Geometry:
        if len(self.regions):
            return shapely.union_all(self.regions)
        return shapely.convex_hull(shapely.linestrings(self.points))  # far quicker to make than so many points

    @cached_property
    def projection(self) -> tuple[Array, Array]:
        """For each unit, how far along the border and how far from it."""
        return self.line.project(self.points)

    def contrast(self, distances: Array, weights: Array) -> Contrast:
        return Contrast(self.line.at(distances), weights.reshape(len(distances), -1))

    @property
    def cliff(self) -> Contrast:
        return self.contrast(self.sentinels, np.eye(len(self.sentinels)))

    def variant(
        self,
        rows: Array | slice = slice(None),
        *,
        y: Array | None = None,
        split: tuple[Array, shapely.Geometry] | None = None,
        **meta: Any,
    ) -> "Study":
        """The same model on some of the units, with another outcome and no covariates, or with other sides."""
        data = self.record.data.isel(unit=rows)
        if y is not None:
            data = data.isel(covariate=slice(0))
        if split is not None:
            data = data.drop_dims(["border_byte", "border_shape"])
            data = data.assign({"region": ("unit", split[0]), **pack([split[1]], "border")})
        observed = xr.Dataset({"y": ("unit", (self.record.outcome if y is None else y)[rows])})
        return Study(Record({"constant_data": data, "observed_data": observed}, {**self.record.meta, **meta}))
