"""Computing the cliff and its averages from draws of the hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.border import averages
from spatialcausal.border.averages import AVERAGES, Average, AverageLike, Weights
from spatialcausal.border.study import Study
from spatialcausal.errors import ConvergenceWarning, require_choice, warn
from spatialcausal.gaussian.conditional import TOLERANCE, Anchor, Conditional, condition
from spatialcausal.gaussian.kernels import correlate
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.record import Record, flatten

GROUP = "border_effects"


@dataclass(frozen=True)
class Late:
    """One average. `mean`, `sd` and `null_sd` are its exact moments given each draw."""

    name: str
    weights: Weights
    draws: Array
    mean: Array
    sd: Array
    null_sd: Array
    unit_weights: Array


def derive(record: Record) -> Record:
    """Add the cliff and the six standard averages, so that reading them later costs nothing."""
    study = Study(record)
    count, identity = len(study.sentinels), np.eye(len(study.sentinels))
    weights = {name: averages.weights_for(study, Average(name)) for name in AVERAGES if name != "inverse_variance"}
    projections = [weights[name] for name in AVERAGES[3:]]
    distances = np.concatenate([study.sentinels, *(w.distances for w in projections)])
    basis = linalg.block_diag(identity, *(w.values[:, None] for w in projections))
    only_sentinels = np.eye(count + len(projections))[:, :count]

    def mixture(joint: Conditional) -> Array:
        precise = averages.inverse_variance(joint.mean_covariance()[:count, :count])
        on_sentinels = np.column_stack([weights["uniform"].values, weights["density"].values, precise])
        return linalg.block_diag(on_sentinels, np.eye(len(projections)))

    joint = condition(study.model, log_draws(record), study.jumps(distances, basis), lambda c: c.combine(mixture(c)))
    mix, draws = mixture(joint), joint.sample(record.rng(1))
    weights["inverse_variance"] = Weights(study.sentinels, mix[:count, 2])
    lates, cliff = joint.combine(mix), joint.combine(only_sentinels)
    ordered = [weights[name] for name in AVERAGES]
    sentinel = np.arange(count)
    stored = xr.Dataset({
        "mean": record.label(lates.mean, "mean", average=AVERAGES),
        "sd": record.label(lates.sd, "sd", average=AVERAGES),
        "null_sd": record.label(null_sd(study, lates), "null_sd", average=AVERAGES),
        "cliff_mean": record.label(cliff.mean, "cliff_mean", sentinel=sentinel),
        "cliff_sd": record.label(cliff.pooled_sd(), "cliff_sd", sentinel=sentinel),
        "unit_weights": (("unit", "average"), lates.mean_unit_weights()),
        "support_distance": ("support", np.concatenate([w.distances for w in ordered])),
        "support_weight": ("support", np.concatenate([w.values for w in ordered])),
        "support_average": ("support", np.repeat(np.arange(len(ordered)), [len(w.values) for w in ordered])),
    })  # fmt: skip
    added = {f"late_{name}": record.label(x, name) for name, x in zip(AVERAGES, (draws @ mix).T, strict=True)}
    posterior = record.posterior.assign(added | {"cliff": record.label(draws[:, :count], "cliff", sentinel=sentinel)})
    record = record.with_groups(posterior=posterior, **{GROUP: stored})
    return record.with_meta(within=averages.default_reach(study)).with_error("effects", joint.error, TOLERANCE)


def late_for(study: Study, average: AverageLike) -> Late:
    record = study.record
    name, weights = resolve(study, average)
    if _is_standard(average) and _stored_for_these_draws(record):
        stored = record.groups[GROUP].sel(average=name)
        mean, sd, null = (flatten(stored[moment]) for moment in ("mean", "sd", "null_sd"))
        return Late(name, weights, record.flat(f"late_{name}"), mean, sd, null, stored["unit_weights"].values)
    result = conditional_for(study, [weights])
    late = Late(
        name,
        weights,
        draws=result.sample(record.rng(2))[:, 0],
        mean=result.mean[:, 0],
        sd=result.sd[:, 0],
        null_sd=null_sd(study, result)[:, 0],
        unit_weights=result.mean_unit_weights()[:, 0],
    )
    if np.array_equal(weights.distances, study.sentinels):  # keep the draws paired with the cliff's
        return replace(late, draws=record.flat("cliff") @ weights.values)
    return late


def _is_standard(average: AverageLike) -> bool:
    if isinstance(average, Average):
        return all(value is None for option, value in vars(average).items() if option != "name")
    return isinstance(average, str)


def _stored_for_these_draws(record: Record) -> bool:
    """False if the user has thinned the posterior and not the stored moments with it."""
    return all(np.array_equal(record.posterior[dim], record.groups[GROUP][dim]) for dim in ("chain", "draw"))


def resolve(study: Study, average: AverageLike) -> tuple[str, Weights]:
    if _is_standard(average):
        name = average.name if isinstance(average, Average) else str(average)
        require_choice("average", name, AVERAGES)
        stored = study.record.groups[GROUP]
        own = stored["support_average"].values == AVERAGES.index(name)
        return name, Weights(stored["support_distance"].values[own], stored["support_weight"].values[own])
    if isinstance(average, Average):
        return average.name, averages.weights_for(study, average)
    return "custom", averages.on_sentinels(study, average)  # type: ignore[arg-type]


def conditional_for(study: Study, weights: Sequence[Weights]) -> Conditional:
    distances = np.concatenate([w.distances for w in weights])
    basis = linalg.block_diag(*(w.values[:, None] for w in weights))
    result = condition(study.model, log_draws(study.record), study.jumps(distances, basis))
    if result.error > TOLERANCE:
        warn(f"This average is only accurate to {result.error:.2g} posterior sds.", ConvergenceWarning)
    return result


def null_sd(study: Study, lates: Conditional) -> Array:
    """√(uᵀΣ₀u) for each draw and average, with Σ₀ the covariance under no border (eq 21, 25)."""
    model, draws, count = study.model, log_draws(study.record), lates.mean.shape[1]
    intercept_variance = (study.record.meta["intercept_sd"] or 0) ** 2  # if flat, the weights sum to exactly 0
    ridge_variance = 1 / model.prior_precision(draws)[:, model.fixed_count :]

    def log_variance(anchor: Anchor) -> Array:
        theta = dict(zip(model.names, np.exp(anchor.log_theta), strict=True))
        basis = np.hstack([anchor.kriging, anchor.solved_design])  # every draw's u is a mix of these
        spatial = correlate(study.kernel, study.points, study.points, theta["lengthscale"], basis)
        gram = basis.T @ (theta["sigma_noise"] ** 2 * basis + theta["sigma_spatial"] ** 2 * spatial)
        variances = []
        for column in range(count):
            mix = np.hstack([np.tile(np.eye(count)[column], (len(draws), 1)), anchor.pulls(column)])
            imbalance = mix @ (basis.T @ model.design)
            variances.append(
                anchor.scale * np.sum(mix @ gram * mix, axis=1)
                + intercept_variance * imbalance[:, :2].sum(axis=1) ** 2
                + np.sum(ridge_variance * imbalance[:, model.fixed_count :] ** 2, axis=1)
            )
        return np.log(variances).T

    return np.exp(lates.blend(log_variance) / 2)
