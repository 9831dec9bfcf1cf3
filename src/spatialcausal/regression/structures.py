"""The four forms of S in Var(ε) = sigma_noise²·I + sigma_spatial²·S.

A new one is a subclass of `SpatialStructure`, listed in `SPATIAL_STRUCTURES`, with a builder in `models.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.kernels import KERNELS
from spatialcausal.gaussian.solvers.choice import choose_solver, plain_surfaces, require_room
from spatialcausal.gaussian.solvers.grouped import GroupEffects, Independent
from spatialcausal.gaussian.solvers.icar import Icar
from spatialcausal.gaussian.solvers.noise import Noise
from spatialcausal.gaussian.solvers.structure import Field, Structure
from spatialcausal.inference.marginal.hyperparameters import ScalePrior, lengthscale_prior
from spatialcausal.inference.marginal.unit_noise import noise_names, stored_levels, stored_weights
from spatialcausal.inference.record import Record
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.graphs.neighbors import stored_adjacency
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.regression.design import Design
from spatialcausal.regression.spec import RegressionSpec


class ErrorStructure(ABC):
    """What a regression assumes about its errors. The defaults are for one that needs nothing from the design.

    Attributes:
        name: What users type, and what a saved fit stores.
        adjusts_for: The words that end "This model adjusts for".
        needs_graph: Whether the design must give a neighbour graph.
        is_continuous: Whether the spatial effect has values between the units.
    """

    name: str
    adjusts_for: str
    needs_graph = False
    is_continuous = False

    def drop_unusable(self, design: Design, rows: RowFilter) -> None:
        """Refuse a design that lacks what the structure needs, and drop the units that lack it."""
        return None

    def variables(self, design: Design, keep: Array) -> dict[str, Array]:
        """What a fit must store for each kept unit, beyond its place and its node in the graph."""
        return {}

    def with_solver(self, record: Record[RegressionSpec], solver: str) -> Record[RegressionSpec]:
        """Record the solver, given the one that was asked for. A spec starts with the exact one."""
        return record

    def noise(self, record: Record[RegressionSpec]) -> Noise:
        """What lies under the spatial effect."""
        level_sds = noise_names(record.spec)[1:]
        return Noise(level=stored_levels(record), level_sds=level_sds, weights=stored_weights(record))

    @abstractmethod
    def covariance(self, record: Record[RegressionSpec]) -> Structure:
        """Var(ε) / sigma_noise² for the record's units, ready for solving, before the `noise` is put under it."""

    def default_priors(self, record: Record[RegressionSpec]) -> dict[str, ScalePrior]:
        """For the hyperparameters that are not standard deviations."""
        return {}

    def describe(self, spec: RegressionSpec) -> str:
        """The report's line on the model."""
        return self.name

    def facts(self, record: Record[RegressionSpec]) -> dict[str, str]:
        """Any further lines for the report."""
        return {}


class IndependentErrors(ErrorStructure):
    """S = 0."""

    name = "independent"
    adjusts_for = "the covariates only"

    def covariance(self, record: Record[RegressionSpec]) -> Structure:
        return Independent(len(record.outcome))


class SpatialStructure(ErrorStructure):
    """One whose S is not zero, and so has eigenvectors to balance."""

    adjusts_for = "the covariates and, in part, for confounders that vary smoothly in space"

    @abstractmethod
    def covariance(self, record: Record[RegressionSpec]) -> Field:
        """The field, which also gives S itself."""


class RandomEffects(SpatialStructure):
    """S is 1 where two units share a group, and otherwise 0."""

    name = "random_effects"

    def drop_unusable(self, design: Design, rows: RowFilter) -> None:
        rows.drop(design._groups().isna().to_numpy(), f"with {design._group_name} missing")

    def variables(self, design: Design, keep: Array) -> dict[str, Array]:
        labels, codes = np.unique(design._groups()[keep].to_numpy(str), return_inverse=True)
        if not 1 < len(labels) < len(codes):
            raise InputError(
                f"{design._group_name} has {len(labels):,} groups for {len(codes):,} units. Random effects need "
                "several groups, some of them with several units."
            )
        return {"group": codes}

    def covariance(self, record: Record[RegressionSpec]) -> Field:
        return GroupEffects(record.data["group"].values)


class IntrinsicAutoregression(SpatialStructure):
    """S is the generalised inverse of the neighbour graph's scaled Laplacian."""

    name = "icar"
    needs_graph = True

    def drop_unusable(self, design: Design, rows: RowFilter) -> None:
        if design._places is not None and not design._given:
            rows.drop(~design._places.known, "without coordinates")

    def covariance(self, record: Record[RegressionSpec]) -> Field:
        adjacency = stored_adjacency(record.data, record.spec.graph_size)
        return Icar(adjacency, record.data["node"].values)


class GaussianProcess(SpatialStructure):
    """S is the kernel's correlation at the distance between two units."""

    name = "gp"
    is_continuous = True

    def drop_unusable(self, design: Design, rows: RowFilter) -> None:
        if design._places is None:
            raise InputError("gp needs places. Give the design geometry, or coordinate columns (--x, --y).")
        rows.drop(~design._places.known, "without coordinates")

    def with_solver(self, record: Record[RegressionSpec], solver: str) -> Record[RegressionSpec]:
        points = record.data["location"].values
        one_surface = np.zeros(len(points))
        chosen = choose_solver(solver, points, one_surface, self.noise(record))
        return record.with_spec(replace(record.spec, solver=chosen["solver"], resolution=chosen["resolution"]))

    def covariance(self, record: Record[RegressionSpec]) -> Field:
        assert record.spec.kernel is not None
        points = record.data["location"].values
        one_surface = np.zeros(len(points))
        return plain_surfaces(points, one_surface, record.spec.kernel, record.spec.resolution)

    def default_priors(self, record: Record[RegressionSpec]) -> dict[str, ScalePrior]:
        return {"lengthscale": lengthscale_prior(record.data["location"].values)}

    def describe(self, spec: RegressionSpec) -> str:
        assert spec.kernel is not None
        return f"{self.name}, with the {KERNELS[spec.kernel].description}"

    def facts(self, record: Record[RegressionSpec]) -> dict[str, str]:
        places = Places.stored(record.data, record.spec.plane)
        assert places is not None
        return {"Unit of the lengthscale": places.plane.unit, "Solver": record.spec.solver_in_words}


INDEPENDENT = IndependentErrors()
RANDOM_EFFECTS = RandomEffects()
ICAR = IntrinsicAutoregression()
GP = GaussianProcess()

SPATIAL_STRUCTURES: dict[str, SpatialStructure] = {each.name: each for each in (RANDOM_EFFECTS, ICAR, GP)}
STRUCTURES: dict[str, ErrorStructure] = {INDEPENDENT.name: INDEPENDENT, **SPATIAL_STRUCTURES}


def with_solver(
    record: Record[RegressionSpec], structures: Collection[ErrorStructure], solver: str
) -> Record[RegressionSpec]:
    """Record the solver that the structures choose, and refuse a job that cannot fit in memory."""
    for structure in structures:
        record = structure.with_solver(record, solver)
    columns = 2 + len(record.spec.covariates)  # with the intercept and the treatment
    require_room(len(record.outcome), columns, record.spec.resolution)
    return record
