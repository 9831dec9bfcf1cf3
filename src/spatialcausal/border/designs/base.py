"""What every kind of border study must provide."""

from abc import ABC, abstractmethod

import pandas as pd

from spatialcausal.border.spec import BorderSpec
from spatialcausal.border.surfaces import BorderRecord, Surfaces
from spatialcausal.gaussian.kernels import KERNELS
from spatialcausal.inference.checks import Check, Checklist
from spatialcausal.inference.marginal.coefficients import flat_prior_caveat
from spatialcausal.inference.marginal.unit_noise import noise_facts
from spatialcausal.inference.page import Page
from spatialcausal.inference.stack import ArvizData

COLUMNS_IN_WORDS = (
    "lower and upper bound the 95% posterior interval, and the calibrated ones the jumps that the test does not "
    "reject. prob_positive is a posterior probability, not a p-value."
)


class BorderDesign(ABC):
    """What one kind of study estimates, checks and says.

    The public `Design` and `Regions`, in `sides`, say only who is where. This is how that is analysed.

    Attributes:
        monitored: The variables that `derive` adds whose convergence is checked.
        reserved: All that it adds, apart from the coefficients.
    """

    monitored: tuple[str, ...] = ()
    reserved: tuple[str, ...] = ()

    def __init__(self, record: BorderRecord) -> None:
        self.record = record
        self.spec = record.spec

    @staticmethod
    @abstractmethod
    def claims(spec: BorderSpec) -> bool:
        """Whether a fit with this description is of this kind."""

    def layout_checks(self) -> list[Check]:
        """The checks that need no draws, of which a builder warns at once."""
        return []

    @abstractmethod
    def derive(self) -> BorderRecord:
        """The record with its estimands, computed from its draws of the hyperparameters."""

    @abstractmethod
    def summary(self, prob: float) -> pd.DataFrame:
        """The table of `border.summary`, and so of summary.csv."""

    @abstractmethod
    def checklist(self, idata: ArvizData, *, thorough: bool) -> Checklist:
        """`idata` is the record as the user holds it, for the checks that are public."""

    @abstractmethod
    def page(self, idata: ArvizData, *, thorough: bool) -> Page:
        """The answer in words, and the rest of the report."""


def prior_caveats(spec: BorderSpec) -> list[str]:
    """For the answer, if a coefficient has a prior or a value of the user's."""
    return [flat_prior_caveat(spec, "The calibrated tests and the unit weights")] if spec.given_coefficients else []


def model_facts(surfaces: Surfaces) -> dict[str, str]:
    """The lines of a report that every design has."""
    spec = surfaces.spec
    features = [spec.model, f"the {KERNELS[spec.kernel].description}"]
    if spec.trend:
        features.append("linear trends")
    if spec.separate:
        features.append("separate hyperparameters")
    if spec.cluster:
        features.append(f"clusters by {spec.cluster}")
    return {
        "Model": ", ".join(features),
        "Solver": spec.solver_in_words,
        "Calibrated test": spec.default_test,
        "Unit of length": surfaces.plane.unit,
        **noise_facts(surfaces.record),
    }
