"""Noting in a Gaussian fit how accurate its effects are."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from spatialcausal.gaussian.conditioning import conditional, solver_error
from spatialcausal.gaussian.conditioning.conditional import Conditional
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import MarginalSpec

MarginalSpecT = TypeVar("MarginalSpecT", bound=MarginalSpec)

_IN_THE_EFFECTS = "solver"
_IN_THE_HYPERPARAMETERS = "solver_hyperparameters"


def finer(record: Record[MarginalSpecT]) -> Record[MarginalSpecT]:
    """The same record with more knots for its Vecchia solver. An exact solver stays as it is."""
    if record.spec.resolution is None:
        return record
    return record.with_spec(replace(record.spec, resolution=round(solver_error.FINER * record.spec.resolution, 2)))


def with_effect_errors(
    record: Record[MarginalSpecT],
    model_of: Callable[[Record[MarginalSpecT]], LinearModel],
    target: Target,
    result: Conditional,
) -> Record[MarginalSpecT]:
    """Note the error of interpolating between draws and, for a Vecchia solver, its distance from a finer one.

    `result` holds the reported mixes of the target's quantities.
    """
    record = record.with_error("effects", result.error, conditional.TOLERANCE)
    record = record.with_groups(posterior=record.posterior.assign_attrs(solver=record.spec.solver))
    if record.spec.resolution is None:
        return record
    finer_model = model_of(finer(record))
    in_effects, in_hyperparameters = solver_error.solver_errors(finer_model, log_draws(record), target, result)
    record = record.with_error(_IN_THE_EFFECTS, in_effects, solver_error.TOLERANCE)
    return record.with_error(_IN_THE_HYPERPARAMETERS, in_hyperparameters, solver_error.HYPERPARAMETER_TOLERANCE)


def solver_fell_short(record: Record[MarginalSpec]) -> bool:
    noted = record.spec.approximations
    return any(name in noted and not noted[name].holds for name in (_IN_THE_EFFECTS, _IN_THE_HYPERPARAMETERS))
