"""Noting in a Gaussian fit how accurate its effects are."""

from collections.abc import Callable

from spatialcausal.gaussian.conditioning import conditional, solver_error
from spatialcausal.gaussian.conditioning.conditional import Conditional
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.record import Record

SOLVER_ERRORS = ("solver", "solver_hyperparameters")


def finer(record: Record) -> Record:
    return record.with_meta(resolution=round(solver_error.FINER * record.meta["resolution"], 2))


def with_effect_errors(
    record: Record, model_of: Callable[[Record], LinearModel], target: Target, result: Conditional
) -> Record:
    """`result` holds the reported mixes of the target's quantities."""
    record = record.with_error("effects", result.error, conditional.TOLERANCE)
    record = record.with_groups(posterior=record.posterior.assign_attrs(solver=record.meta["solver"]))
    if record.meta["resolution"] is None:
        return record
    errors = solver_error.solver_errors(model_of(finer(record)), log_draws(record), target, result)
    limits = solver_error.TOLERANCE, solver_error.HYPERPARAMETER_TOLERANCE
    for name, error, limit in zip(SOLVER_ERRORS, errors, limits, strict=True):
        record = record.with_error(name, error, limit)
    return record


def solver_fell_short(record: Record) -> bool:
    noted = [record.meta["approximations"].get(name) for name in SOLVER_ERRORS]
    return any(entry and not entry["error"] <= entry["tolerance"] for entry in noted)
