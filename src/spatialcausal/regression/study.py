"""The mathematics of a regression, rebuilt from the arrays that a fit stores."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.model import LinearModel, Part
from spatialcausal.gaussian.solvers.choice import SolverChoice, choose_solver, plain_surfaces, require_room
from spatialcausal.gaussian.solvers.grouped import GroupEffects, Independent
from spatialcausal.gaussian.solvers.icar import Icar
from spatialcausal.gaussian.solvers.noise import Noise
from spatialcausal.gaussian.solvers.structure import Field
from spatialcausal.inference.marginal.hyperparameters import (
    LogNormal,
    lengthscale_prior,
    log_medians,
    residual_sd,
    variance_prior,
)
from spatialcausal.inference.record import Record, flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import mixture_moments
from spatialcausal.inference.thinning import bounded_draws
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.graphs.neighbors import stored_adjacency
from spatialcausal.regression.spec import RegressionSpec

GROUP = "regression_effects"
FIELDS = ("random_effects", "icar", "gp")


class Study:
    def __init__(self, record: Record[RegressionSpec]) -> None:
        self.record = record
        self.method: str = record.spec.model
        self.treatment: Array = record.data["treatment"].values
        self.covariates: Array = record.data["covariates"].values

    @classmethod
    def read(cls, idata: ArvizData) -> "Study":
        return cls(Record.read(idata, RegressionSpec))

    @property
    def is_weighting(self) -> bool:
        return self.method == "spatial_weighting"

    @cached_property
    def treated(self) -> Array:
        if not self.record.spec.binary_treatment:
            raise InputError(
                f"This compares treated units with controls, and {self.record.spec.treatment} is a dose. "
                "Code the treatment as 0/1 and fit again."
            )
        return self.treatment == 1

    @cached_property
    def places(self) -> Places | None:
        return Places.stored(self.record.data, self.record.spec.plane)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return stored_adjacency(self.record.data, self.record.spec.graph_size)

    def field_named(self, name: str) -> Field:
        data = self.record.data
        if name == "random_effects":
            return GroupEffects(data["group"].values)
        if name == "icar":
            return Icar(self.adjacency, data["node"].values)
        spec = self.record.spec
        assert spec.kernel is not None
        return plain_surfaces(data["location"].values, np.zeros(len(self.treatment)), spec.kernel, spec.resolution)

    @cached_property
    def field(self) -> Field:
        if self.method not in FIELDS:
            raise InputError(f"This needs a spatial regression ({', '.join(FIELDS)}), and the fit is {self.method}.")
        return self.field_named(self.method)

    @cached_property
    def regressors(self) -> Array:
        return np.column_stack([self.treatment, self.covariates])

    @cached_property
    def model(self) -> LinearModel:
        """An intercept, then the treatment and the covariates, standardised. All have flat priors."""
        if self.is_weighting:
            raise InputError("Spatial weighting has no model of the outcome. Use one of the four regressions.")
        n, scaled = len(self.treatment), (self.regressors - self.regressors.mean(axis=0)) / self.regressors.std(axis=0)
        part = Part(np.arange(n), Independent(n) if self.method == "independent" else self.field)
        fixed = np.column_stack([np.ones(n), scaled])
        return LinearModel(self.record.outcome, fixed, np.full(fixed.shape[1], np.inf), np.empty((n, 0)), [part])

    @cached_property
    def typical(self) -> Array:
        return log_medians(self.record)

    @cached_property
    def stored(self) -> xr.Dataset:
        return self.record.stored(GROUP)

    @cached_property
    def effect_moments(self) -> tuple[float, float]:
        """A regression's posterior mean and sd of the effect."""
        return mixture_moments(flatten(self.stored["mean"])[:, 1], flatten(self.stored["sd"])[:, 1])

    def default_priors(self) -> dict[str, LogNormal]:
        """One for each hyperparameter, scaled to the data."""
        priors = dict.fromkeys(self.model.names, variance_prior(residual_sd(self.model.y, self.model.design)))
        if self.method == "gp":
            priors["lengthscale"] = lengthscale_prior(self.record.data["location"].values)
        return priors

    @cached_property
    def bounded(self) -> "Study":
        """The study at few enough draws to hold a value for each draw and unit."""
        return Study(bounded_draws(self.record))

    def weighted_sums(self, columns: Array | None = None) -> Array:
        """lᵀ times the columns for each draw of the signed weights l, or without columns l itself."""
        if self.is_weighting:  # only a `bounded` study has them
            draws = self.record.flat("weights").astype(float)
            return draws if columns is None else draws @ columns
        anchors = self.stored["anchor_weights"].values
        return flatten(self.stored["interpolation"]) @ (anchors if columns is None else anchors @ columns)

    @cached_property
    def weights(self) -> Array:
        """The signed weights l behind the estimate, which is lᵀy."""
        if self.is_weighting:
            return self.stored["estimate_weights"].values
        return flatten(self.stored["interpolation"]).mean(axis=0) @ self.stored["anchor_weights"].values

    @cached_property
    def sign(self) -> Array:
        return np.where(self.treated, 1.0, -1.0)

    @cached_property
    def equal_weights(self) -> Array:
        """Those of the plain difference in means."""
        return self.sign / np.where(self.treated, self.treated.sum(), np.sum(~self.treated))


def model_of(record: Record[RegressionSpec]) -> LinearModel:
    return Study(record).model


def with_solver(record: Record[RegressionSpec], solver: str | None) -> Record[RegressionSpec]:
    """`solver` is the one asked for a Gaussian process, or None if there is none. Refuses a job that cannot fit."""
    chosen: SolverChoice = {"solver": "exact", "resolution": None}
    if solver is not None:
        chosen = choose_solver(solver, record.data["location"].values, np.zeros(len(record.outcome)), Noise())
    require_room(len(record.outcome), 2 + len(record.spec.covariates), chosen["resolution"])
    return record.with_spec(replace(record.spec, **chosen))
