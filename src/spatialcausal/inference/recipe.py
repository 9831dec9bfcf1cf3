"""What a builder leaves on its model, so that `fit` and `attach` can finish the job."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic

import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.identity import MODEL_ID, fingerprint
from spatialcausal.inference.record import Record, SpecT
from spatialcausal.inference.stack import drop_repeated_outcomes

if TYPE_CHECKING:
    import pymc as pm

_ATTRIBUTE = "_spatialcausal_recipe"


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit`. None stands for the model's own default."""

    draws: int
    tune: int | None
    chains: int
    seed: int
    target_accept: float | None


class Recipe(ABC, Generic[SpecT]):
    """How one model is fitted. The `model` that its methods get may be a copy, or have been added to.

    Attributes:
        record: The data and the description of the model, with no draws yet.
        draws: For each chain, unless the user says otherwise.
        reserved: The names that a fit adds to the posterior, which a user's own variables must not have.
    """

    draws = 1000
    reserved: tuple[str, ...] = ()

    def __init__(self, record: Record[SpecT]) -> None:
        self.record = record

    @property
    def holdable(self) -> list[str]:
        """The variables that `pm.do` or `pm.observe` may have held at a value."""
        return [*self.record.spec.hyperparameters, "effect", "intercept", "beta"]

    @abstractmethod
    def sample(self, model: "pm.Model", settings: Settings) -> Record[SpecT]:
        """The record with its draws."""

    @abstractmethod
    def adopt(
        self, model: "pm.Model", groups: dict[str, xr.Dataset], seed: int, held: Mapping[str, Array]
    ) -> Record[SpecT]:
        """The record with draws that were made elsewhere. The posterior has the `held` values as constant draws."""

    def best_fit(self, model: "pm.Model", settings: Settings) -> Record[SpecT]:
        """The record with draws given the hyperparameters of greatest marginal likelihood."""
        raise InputError("best_fit is for border and regression models. See confounding.point_estimate.")

    def leave_on(self, model: "pm.Model") -> "pm.Model":
        """Copies of a model share the Op of its outcome, and its data, so those carry the recipe and its mark."""
        import pymc as pm  # slow to import, and reading a saved fit does not need it

        mark = fingerprint(self.record)
        self.record = self.record.with_spec(replace(self.record.spec, model_id=mark))
        pm.Data(MODEL_ID, float(mark), model=model)
        setattr(model["y"].owner.op, _ATTRIBUTE, self)
        return model


def recipe_of(model: "pm.Model") -> Recipe[Any]:
    """The recipe of a builder's model, or of a copy such as `pm.do` and `pm.observe` make."""
    outcome = getattr(model, "named_vars", {}).get("y")
    operation = outcome.owner.op if outcome is not None and outcome.owner is not None else None
    if not hasattr(operation, _ATTRIBUTE):
        raise InputError(
            "Expected a model from a spatialcausal builder, or a copy of one whose outcome y is as it was built. "
            "For another outcome, build a new model."
        )
    drop_repeated_outcomes(model)
    return getattr(operation, _ATTRIBUTE)
