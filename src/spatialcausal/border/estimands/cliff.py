"""The cliff and its standard averages, computed once from the draws of the hyperparameters and kept with the fit."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.border.coefficients import pins_of
from spatialcausal.border.estimands.averages import AVERAGES, DEFAULT_AVERAGE, Average, OnSentinels
from spatialcausal.border.estimands.coefficient_rows import with_coefficients
from spatialcausal.border.estimands.lates import GROUP, as_dataset, lates_from, with_skewness_of
from spatialcausal.border.estimands.outcome_scale import mean_outcome, near_covariates, positive_weights
from spatialcausal.border.estimands.weights import Weights, default_reach
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.surfaces import BorderRecord, model_of
from spatialcausal.gaussian.conditioning.conditional import Conditional, condition
from spatialcausal.inference.marginal.approximations import with_effect_errors
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.marginal.outcome_scale import contrasts


class StandardAverages:
    """One `target` that serves every average.

    It is the cliff at each of the r sentinels, followed by the q averages whose points lie between the sentinels.
    For a binary outcome or a count, the control side's level at each sentinel comes last.
    """

    def __init__(self, border: OneBorder) -> None:
        self._count = len(border.sentinels)
        self._weights = {name: weighting.weights(border, Average(name)) for name, weighting in AVERAGES.items()}
        self._between = [name for name, weighting in AVERAGES.items() if not isinstance(weighting, OnSentinels)]
        between = [self._weights[name] for name in self._between]
        distances = np.concatenate([border.sentinels, *(weights.distances for weights in between)])
        basis = linalg.block_diag(np.eye(self._count), *(weights.values[:, None] for weights in between))
        self.target = border.jumps([border.contrast(distances, basis)])
        if not border.spec.is_gaussian:
            levels = border.levels(
                border.line.at(border.sentinels), np.ones(self._count, dtype=int), np.eye(self._count)
            )
            self.target = self.target.beside(levels)

    def weights(self, joint: Conditional) -> dict[str, Weights]:
        """Each average's final weights, given the target's posterior."""
        cliff_covariance = joint.mean_covariance()[: self._count, : self._count]
        final = dict(self._weights)
        for name, weighting in AVERAGES.items():
            if isinstance(weighting, OnSentinels):
                final[name] = final[name]._replace(values=weighting.given_cliff(final[name].values, cliff_covariance))
        return final

    def mixture(self, joint: Conditional) -> Array:
        """The matrix that takes the target to the averages, with a column for each."""
        matrix = np.zeros((self.target.loading.shape[1], len(AVERAGES)))
        for column, (name, weights) in enumerate(self.weights(joint).items()):
            if name in self._between:
                matrix[self._count + self._between.index(name), column] = 1
            else:
                matrix[: self._count, column] = weights.values
        return matrix


def with_cliff(border: OneBorder) -> BorderRecord:
    """The record with the cliff and the standard averages, so that reading them later costs nothing."""
    thetas = log_draws(border.record)
    standard = StandardAverages(border)
    pins = pins_of(border)

    def averaged(result: Conditional) -> Conditional:
        return result.combine(standard.mixture(result))

    joint = condition(border.model, thetas, standard.target, averaged, pins)
    posterior = joint.given(pins)
    mixture = standard.mixture(joint)
    sentinel = np.arange(len(border.sentinels))
    cliff = posterior.combine(np.eye(len(mixture), len(sentinel)))
    averages = joint.combine(mixture)
    record = with_effect_errors(border.record, model_of, standard.target, averages)

    supports = list(standard.weights(joint).values())
    lates = lates_from(border, thetas, averages, pins=pins)
    record = with_skewness_of(record, border, [lates[list(AVERAGES).index(DEFAULT_AVERAGE)]])
    stored = as_dataset(record, lates, "average", list(AVERAGES)).assign(
        cliff_mean=record.label(cliff.mean, "cliff_mean", sentinel=sentinel),
        cliff_sd=record.label(cliff.pooled_sd(), "cliff_sd", sentinel=sentinel),
        support_distance=("support", np.concatenate([weights.distances for weights in supports])),
        support_weight=("support", np.concatenate([weights.values for weights in supports])),
        support_average=("support", np.repeat(np.arange(len(supports)), [len(weights.values) for weights in supports])),
    )

    draws, b = posterior.sample_with_coefficients(record.rng(1))
    record = with_coefficients(record.with_groups(**{GROUP: stored}), border, posterior, b)
    added = {f"late_{name}": record.label(x, name) for name, x in zip(AVERAGES, (draws @ mixture).T, strict=True)}
    added["cliff"] = record.label(draws[:, sentinel], "cliff", sentinel=sentinel)
    record = record.with_groups(posterior=record.posterior.assign(added))
    if not border.spec.is_gaussian:
        weights = positive_weights(joint.mean_covariance()[: len(sentinel), : len(sentinel)])
        control = draws[:, -len(sentinel) :]
        covariates = near_covariates(border)
        sides = enumerate([control + draws[:, sentinel], control])
        means = [mean_outcome(border, side, levels, weights, covariates, b) for side, levels in sides]
        record = record.with_groups(posterior=contrasts(record, *means))
    return record.with_spec(replace(record.spec, within=default_reach(border)))
