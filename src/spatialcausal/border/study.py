"""The mathematics of a border model, rebuilt from the arrays that a fit stores."""

from functools import cached_property

import numpy as np
import shapely

from spatialcausal.arrays import Array
from spatialcausal.gaussian.conditional import Target
from spatialcausal.gaussian.dense import DenseSurfaces
from spatialcausal.gaussian.kernels import correlate
from spatialcausal.gaussian.model import LinearModel, Part
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inputs.coordinates import Plane
from spatialcausal.inputs.polyline import Polyline
from spatialcausal.inputs.shapes import unpack


class Study:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.points: Array = record.data["location"].values
        self.treated: Array = record.data["treated"].values.astype(bool)
        self.kernel: str = record.meta["kernel"]
        outlines = unpack(record.data, "outline")
        self.line, self.regions = Polyline(outlines[0]), outlines[1:]
        self.sentinels = self.line.midpoints(record.meta["sentinels"])

    @classmethod
    def read(cls, idata: ArvizData) -> "Study":
        return cls(Record.read(idata, "border"))

    @cached_property
    def plane(self) -> Plane:
        return Plane.from_json(self.record.meta["plane"])

    @cached_property
    def land(self) -> shapely.Geometry:
        if len(self.regions):
            return shapely.union_all(self.regions)
        return shapely.convex_hull(shapely.multipoints(self.points))

    def _model(self, intercepts: Array, surface: Array) -> LinearModel:
        intercept_sd = np.full(intercepts.shape[1], self.record.meta["intercept_sd"] or np.inf)
        part = Part(np.arange(len(self.points)), DenseSurfaces(self.points, surface, self.kernel))
        return LinearModel(self.record.outcome, intercepts, intercept_sd, self.record.data["covariates"].values, [part])

    @cached_property
    def model(self) -> LinearModel:
        """An intercept and a surface for each side (eq 3, 7)."""
        return self._model(np.column_stack([self.treated, ~self.treated]).astype(float), self.treated)

    @cached_property
    def null_model(self) -> LinearModel:
        """One intercept and one surface across the border (eq 21)."""
        return self._model(np.ones((len(self.points), 1)), np.zeros(len(self.points)))

    def jumps(self, distances: Array, weights: Array) -> Target:
        """Weighted sums, one for each column of `weights`, of the jump at distances along the border."""
        places = self.line.at(distances)
        sign = np.where(self.treated, 1.0, -1.0)[:, None]

        def covariances(log_theta: Array) -> tuple[Array, Array]:  # eq 8
            theta = dict(zip(self.model.names, np.exp(log_theta), strict=True))
            lengthscale, variance = theta["lengthscale"], theta["sigma_spatial"] ** 2
            with_units = correlate(self.kernel, self.points, places, lengthscale, weights)
            among = weights.T @ correlate(self.kernel, places, places, lengthscale, weights)
            return variance * sign * with_units, 2 * variance * among

        loading = np.zeros((self.model.design.shape[1], weights.shape[1]))
        loading[:2] = np.outer([1, -1], weights.sum(axis=0))
        return Target(loading, covariances)
