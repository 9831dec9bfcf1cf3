"""Computing the cliff and its averages from draws of the hyperparameters."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
import xarray as xr
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.border import averages
from spatialcausal.border.averages import AVERAGES, DEFAULT_AVERAGE, Average, AverageLike, Weights
from spatialcausal.border.null import Pair, null_sd, robust_sd
from spatialcausal.border.study import Study, Surfaces, model_of
from spatialcausal.border.total import Addition, covariates_addition
from spatialcausal.errors import ConvergenceWarning, require_choice, warn
from spatialcausal.gaussian.conditioning.conditional import TOLERANCE, Conditional, condition
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.inference.approximations import with_effect_errors
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.record import Record, flatten
from spatialcausal.progress import step

GROUP = "border_effects"
MOMENTS = ("mean", "sd", "null_sd", "robust_sd")


@dataclass(frozen=True)
class Late:
    """One average: its exact moments given each draw, and its mean unit weights."""

    mean: Array
    sd: Array
    null_sd: Array
    robust_sd: Array
    unit_weights: Array


def lates_from(study: Surfaces, draws: Array, result: Conditional, pairs: Sequence[Pair] | None = None) -> list[Late]:
    with step("Calibrating the tests"):
        under_null, weights = null_sd(study, draws, result, pairs), result.mean_unit_weights()
    typical = np.median(draws, axis=0)
    robust = robust_sd(study, typical, weights, result.sd, under_null, study.model.loo_residuals(typical))
    return [
        Late(*columns) for columns in zip(result.mean.T, result.sd.T, under_null.T, robust.T, weights.T, strict=True)
    ]


def as_dataset(record: Record, lates: Sequence[Late], **dimension: Sequence[object] | Array) -> xr.Dataset:
    stacked = {name: np.transpose([getattr(late, name) for late in lates]) for name in (*MOMENTS, "unit_weights")}
    stored = xr.Dataset({name: record.label(stacked[name], name, **dimension) for name in MOMENTS})  # type: ignore[arg-type]
    return stored.assign(unit_weights=(("unit", *dimension), stacked["unit_weights"]))


def from_dataset(record: Record, **label: object) -> Late:
    """A stored average, for the draws that the posterior still has."""
    stored = record.stored(GROUP).sel(label)
    return Late(*(flatten(stored[name]) for name in MOMENTS), stored["unit_weights"].values)  # type: ignore[call-arg]


class StandardAverages:
    """`target` is the cliff at each sentinel, followed by the three averages that lie between the sentinels."""

    def __init__(self, study: Study) -> None:
        names, self._count = [name for name in AVERAGES if name != "inverse_variance"], len(study.sentinels)
        self.weights = {name: averages.weights_for(study, Average(name)) for name in names}
        projections = [self.weights[name] for name in AVERAGES[3:]]
        distances = np.concatenate([study.sentinels, *(w.distances for w in projections)])
        basis = linalg.block_diag(np.eye(self._count), *(w.values[:, None] for w in projections))
        self.target = study.jumps([study.contrast(distances, basis)])

    def mixture(self, joint: Conditional) -> Array:
        """The matrix that takes the target to the six averages."""
        precise = averages.inverse_variance(joint.mean_covariance()[: self._count, : self._count])
        on_sentinels = np.column_stack([self.weights["uniform"].values, self.weights["density"].values, precise])
        return linalg.block_diag(on_sentinels, np.eye(len(AVERAGES[3:])))


def derive(record: Record) -> Record:
    """Add the cliff and the six standard averages, so that reading them later costs nothing."""
    study, thetas = Study(record), log_draws(record)
    standard, count = StandardAverages(study), len(study.sentinels)
    target, sentinel = standard.target, np.arange(count)
    joint = condition(study.model, thetas, target, lambda result: result.combine(standard.mixture(result)))
    mix, draws = standard.mixture(joint), joint.sample(record.rng(1))
    weights = standard.weights | {"inverse_variance": Weights(study.sentinels, mix[:count, 2])}
    cliff, ordered = joint.combine(np.eye(len(mix), count)), [weights[name] for name in AVERAGES]
    record = with_effect_errors(record, model_of, target, lates := joint.combine(mix))
    stored = as_dataset(record, lates_from(study, thetas, lates), average=AVERAGES).assign(
        cliff_mean=record.label(cliff.mean, "cliff_mean", sentinel=sentinel),
        cliff_sd=record.label(cliff.pooled_sd(), "cliff_sd", sentinel=sentinel),
        support_distance=("support", np.concatenate([w.distances for w in ordered])),
        support_weight=("support", np.concatenate([w.values for w in ordered])),
        support_average=("support", np.repeat(np.arange(len(ordered)), [len(w.values) for w in ordered])),
    )
    added = {f"late_{name}": record.label(x, name) for name, x in zip(AVERAGES, (draws @ mix).T, strict=True)}
    if record.meta["covariates"]:
        addition, headline = covariates_addition(study, weights[DEFAULT_AVERAGE]), AVERAGES.index(DEFAULT_AVERAGE)
        stored["covariates_addition"] = "addition_part", list(astuple(addition))
        total = addition.total_draws(draws @ mix[:, headline], lates.mean[:, headline], record.rng(6))
        added["total_jump"] = record.label(total, "total_jump")
    if record.meta["interactions"]:
        names, coefficients = record.meta["interactions"], _interaction_coefficients(study, thetas)
        stored["interaction_mean"] = record.label(coefficients.mean, "interaction_mean", interaction=names)
        stored["interaction_sd"] = record.label(coefficients.sd, "interaction_sd", interaction=names)
        added["beta"] = record.label(coefficients.sample(record.rng(7)), "beta", interaction=names)
    posterior = record.posterior.assign(added | {"cliff": record.label(draws[:, :count], "cliff", sentinel=sentinel)})
    record = record.with_groups(posterior=posterior, **{GROUP: stored})
    return record.with_meta(within=averages.default_reach(study))


def _interaction_coefficients(study: Study, draws: Array) -> Conditional:
    """The coefficients of the columns that involve the treatment, in those columns' own units."""
    meta, model = study.record.meta, study.model
    rows = [model.fixed_count + meta["covariates"].index(name) for name in meta["interactions"]]
    return condition(model, draws, Target(np.eye(model.design.shape[1])[:, rows] / meta["interaction_scales"]))


def total_jump(study: Study) -> tuple[Array, Array]:
    """The mean and sd, given each draw, of the default average plus the same average of the jump in Xβ."""
    stored = study.record.groups[GROUP]
    if "covariates_addition" in stored:
        addition = Addition(*stored["covariates_addition"].values)
    else:  # format 1
        addition = covariates_addition(study, resolve(study, DEFAULT_AVERAGE)[1])
    late = from_dataset(study.record, average=DEFAULT_AVERAGE)
    return addition.total_moments(late.mean, late.sd)


def late_for(study: Study, average: AverageLike) -> Late:
    name, weights = resolve(study, average)
    if not _is_standard(average):
        return late_given(study, log_draws(study.record), weights)
    late = from_dataset(study.record, average=name)
    if study.record.draw_count == study.record.meta["draws"]:
        return late
    # Some draws were removed, so the stored mean weights are no longer theirs.
    return replace(
        late, unit_weights=conditional_for(study, log_draws(study.record), weights).mean_unit_weights()[:, 0]
    )


def late_given(study: Study, draws: Array, weights: Weights) -> Late:
    return lates_from(study, draws, conditional_for(study, draws, weights))[0]


def draws_for(study: Study, average: AverageLike) -> Array:
    record, (name, weights) = study.record, resolve(study, average)
    if _is_standard(average):
        return record.flat(f"late_{name}").copy()
    if np.array_equal(weights.distances, study.sentinels):  # keep the draws paired with the cliff's
        return record.flat("cliff") @ weights.values
    return conditional_for(study, log_draws(record), weights).sample(record.rng(2))[:, 0]


def _is_standard(average: AverageLike) -> bool:
    if isinstance(average, Average):
        return all(value is None for option, value in vars(average).items() if option != "name")
    return isinstance(average, str)


def name_of(average: AverageLike) -> str:
    return average.name if isinstance(average, Average) else average if isinstance(average, str) else "custom"


def resolve(study: Study, average: AverageLike) -> tuple[str, Weights]:
    name = name_of(average)
    if _is_standard(average):
        require_choice("average", name, AVERAGES)
        stored = study.record.groups[GROUP]
        own = stored["support_average"].values == AVERAGES.index(name)
        return name, Weights(stored["support_distance"].values[own], stored["support_weight"].values[own])
    if isinstance(average, Average):
        return name, averages.weights_for(study, average)
    return name, averages.on_sentinels(study, average)  # type: ignore[arg-type]


def conditional_for(study: Study, draws: Array, weights: Weights) -> Conditional:
    result = condition(study.model, draws, study.jumps([study.contrast(*weights)]))
    if result.error > TOLERANCE:
        warn(f"This average is only accurate to {result.error:.2g} posterior sds.", ConvergenceWarning)
    return result
