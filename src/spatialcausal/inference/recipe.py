"""What a builder leaves on its model, so that `fit` and `attach` can finish the job."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import xarray as xr

from spatialcausal.errors import InputError
from spatialcausal.inference.record import Record, SpecT
from spatialcausal.inference.stack import drop_repeated_outcomes

if TYPE_CHECKING:
    import pymc as pm

_ATTRIBUTE = "_spatialcausal_recipe"


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int | None
    chains: int
    seed: int
    target_accept: float | None


class Recipe(ABC, Generic[SpecT]):
    """`record` holds the data and the description of the model, and no draws yet."""

    draws = 1000  # for each chain, unless the user says otherwise

    def __init__(self, record: Record[SpecT]) -> None:
        self.record = record

    @abstractmethod
    def sample(self, model: "pm.Model", settings: Settings) -> Record[SpecT]:
        """The record with its draws."""

    @abstractmethod
    def adopt(self, groups: dict[str, xr.Dataset], seed: int) -> Record[SpecT]:
        """The record with draws that were made elsewhere."""

    def best_fit(self, settings: Settings) -> Record[SpecT]:
        """The record with draws given the hyperparameters of greatest marginal likelihood."""
        raise InputError("best_fit is for border and regression models. See confounding.point_estimate.")

    def leave_on(self, model: "pm.Model") -> "pm.Model":
        setattr(model, _ATTRIBUTE, self)
        return model


def recipe_of(model: "pm.Model") -> Recipe[Any]:
    if not hasattr(model, _ATTRIBUTE):
        raise InputError(
            "Expected a model from a spatialcausal builder. For a copy of one, such as pm.do makes, "
            "call pm.sample on the copy and then spatialcausal.attach(idata, original_model)."
        )
    drop_repeated_outcomes(model)
    return getattr(model, _ATTRIBUTE)
