"""What a regression and spatial weighting have in common: each estimates the effect as lᵀy, for signed weights l."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.record import Record
from spatialcausal.inference.summaries import Row
from spatialcausal.inference.thinning import bounded_draws
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.graphs.neighbors import stored_adjacency
from spatialcausal.regression.spec import RegressionSpec

GROUP = "regression_effects"  # the ArviZ group of what is computed with the fit
NEGATIVE = -1e-12  # a weight below this is negative by more than rounding


class Balanced(NamedTuple):
    """The k quantities on which the arms are compared."""

    names: list[str]
    values: Array  # n by k
    tolerances: Array | None = None  # in sds, if the estimator sets any


class Estimator(ABC):
    """The n units of a fit, and the questions that every post-processor asks of it."""

    def __init__(self, record: Record[RegressionSpec]) -> None:
        self.record = record
        self.spec = record.spec
        self.treatment: Array = record.data["treatment"].values
        self.covariates: Array = record.data["covariates"].values

    @property
    @abstractmethod
    def weights(self) -> Array:
        """The signed weights l behind the estimate, which is lᵀy."""

    @abstractmethod
    def weight_draws(self) -> Array:
        """Draws by units. Ask the `thinned` estimator, since a large fit cannot hold them all."""

    @abstractmethod
    def weighted_sum(self, values: Array, name: str) -> xr.DataArray:
        """Draws of lᵀv, where v holds a value for each unit."""

    @property
    @abstractmethod
    def balanced(self) -> Balanced:
        """What the weights are meant to balance."""

    @abstractmethod
    def effect_row(self, prob: float) -> Row:
        """The effect's mean, sd and interval."""

    @abstractmethod
    def on_the_treated(self) -> tuple[Array, Array]:
        """Draws of E[Y(1) | Z = 1], and of the effect on the treated."""

    @abstractmethod
    def summary(self, ratio_rows: dict[str, Row], prob: float) -> pd.DataFrame:
        """The effect, then `ratio_rows`, then the estimator's own."""

    @abstractmethod
    def describe_estimand(self) -> str:
        """A sentence on what the effect compares."""

    @abstractmethod
    def describe_model(self) -> str:
        """The report's line on the model."""

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """Any further lines for the report."""

    @cached_property
    def thinned(self) -> Self:
        """The same at few enough draws to hold a value for each draw and unit."""
        return type(self)(bounded_draws(self.record))

    @cached_property
    def stored(self) -> xr.Dataset:
        return self.record.stored(GROUP)

    @cached_property
    def places(self) -> Places | None:
        return Places.stored(self.record.data, self.spec.plane)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return stored_adjacency(self.record.data, self.spec.graph_size)

    def require_arms(self) -> None:
        if not self.spec.binary_treatment:
            raise InputError(
                f"This compares treated units with controls, and {self.spec.treatment} is a dose. "
                "Code the treatment as 0/1 and fit again."
            )

    @cached_property
    def treated(self) -> Array:
        self.require_arms()
        return self.treatment == 1

    @cached_property
    def sign(self) -> Array:
        """1 for the treated and −1 for the controls."""
        return np.where(self.treated, 1.0, -1.0)

    @property
    def arm_weights(self) -> Array:
        """The weights without their arm's sign. They sum to 1 in each arm."""
        return self.sign * self.weights

    @cached_property
    def equal_weights(self) -> Array:
        """The signed weights of the plain difference in means."""
        arm_size = np.where(self.treated, self.treated.sum(), np.sum(~self.treated))
        return self.sign / arm_size
