"""The linear model of a fit whatever its family, and the working outcomes as a fit stores them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.families import FAMILIES, OBSERVED, Outcome
from spatialcausal.families.links import Link
from spatialcausal.gaussian.conditioning.leave_one_out import pinned_residuals
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.gaussian.model import LinearModel, Part
from spatialcausal.inference.checks import SKEWNESS
from spatialcausal.inference.marginal.approximations import MarginalSpecT
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import MarginalSpec
from spatialcausal.latent.model import LatentModel, WorkingModel
from spatialcausal.latent.units import normal_scores, skewness
from spatialcausal.latent.working import Working

SIZE = "size"  # each unit's trials or expected count

_WORKING = ("working_response", "working_known", "working_loading")
_PIN_LOADING, _PIN_VALUES, _PIN_VARIANCES = _PINS = ("pin_loading", "pin_values", "pin_variances")

_SKEWNESS_TOLERANCE = 0.25  # posterior sds, at the ends of a 95% interval
_END_PER_SKEWNESS = (1.96**2 - 1) / 6  # Cornish and Fisher (1938)


def link_of(spec: MarginalSpec) -> Link:
    return FAMILIES[spec.family].link


def outcome_of(record: Record[MarginalSpec]) -> Outcome:
    y = record.outcome
    return Outcome(FAMILIES[record.spec.family], y, np.full(len(y), OBSERVED), record.data[SIZE].values)


def rates(record: Record[MarginalSpec]) -> Array:
    """Each unit's outcome, over its trials or expected count if it has one."""
    return record.outcome if record.spec.is_gaussian else record.outcome / record.data[SIZE].values


def linear_model(
    record: Record[MarginalSpec], fixed: Array, fixed_sd: Array, ridge: Array, parts: Sequence[Part]
) -> LinearModel:
    """The arguments after the first are those of `LinearModel`."""
    if record.spec.is_gaussian:
        return LinearModel(record.outcome, fixed, fixed_sd, ridge, parts)
    data = record.data
    is_fitted = _WORKING[0] in data
    working = Working(*(data[name].values for name in _WORKING)) if is_fitted else Working.rough(outcome_of(record))
    if SIZE not in data:
        return WorkingModel(working, record.spec.own_sd, fixed, fixed_sd, ridge, parts)
    pins = Pins(*(data[name].values for name in _PINS)) if _PIN_LOADING in data else None
    return LatentModel(outcome_of(record), working, fixed, fixed_sd, ridge, parts, pins)


def frozen(record: Record[MarginalSpecT]) -> Record[MarginalSpecT]:
    """The record as a Gaussian fit of its working outcomes, for the tests that simulate outcomes or move the border."""
    return record.with_groups(constant_data=record.data.drop_vars([SIZE, *_PINS], errors="ignore"))


def as_gaussian(spec: MarginalSpecT) -> MarginalSpecT:
    """For fitting a covariate as if it were the outcome."""
    return replace(spec, family="gaussian", size_name=None, own_sd=None)


def with_pins(record: Record[MarginalSpecT], pins: Pins | None) -> Record[MarginalSpecT]:
    """The record whose working outcomes are to be fitted under these priors on coefficients."""
    data = record.data.drop_vars(_PINS, errors="ignore")
    if pins is not None:
        data[_PIN_LOADING] = ("column", "pin"), pins.loading
        data[_PIN_VALUES] = ("pin_row", "pin"), pins.values
        data[_PIN_VARIANCES] = "pin", pins.variances
    return record.with_groups(constant_data=data)


def with_working(record: Record[MarginalSpecT], model: LinearModel) -> Record[MarginalSpecT]:
    """The record with the model's working outcomes, if it has any."""
    if not isinstance(model, LatentModel):
        return record
    working = model.working
    arrays = zip(_WORKING, (working.response, working.known, working.loading), strict=True)
    data = record.data.assign({name: ("unit", values) for name, values in arrays})
    return with_pins(record.with_groups(constant_data=data), model.pins)


def residuals_of(record: Record[MarginalSpec], model: LinearModel, log_theta: Array, pins: Pins | None) -> Array:
    """The n leave-one-out residuals, which are standard normal if the model is right."""
    if isinstance(model, LatentModel):
        return normal_scores(model.sweep_at(log_theta), record.rng(12))
    return pinned_residuals(model, log_theta, pins)


def with_skewness(
    record: Record[MarginalSpecT], model: LinearModel, log_theta: Array, unit_weights: Array, sds: Array
) -> Record[MarginalSpecT]:
    """Note how far the skew of m effects, which the working outcomes leave out, would move their intervals' ends."""
    if not isinstance(model, LatentModel):
        return record
    error = _END_PER_SKEWNESS * np.abs(skewness(model.sweep_at(log_theta), unit_weights, sds)).max()
    return record.with_error(SKEWNESS, error, _SKEWNESS_TOLERANCE)
