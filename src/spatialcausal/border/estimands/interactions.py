"""The coefficients by which the jump varies, when the formula has the treatment inside a term."""

import numpy as np

from spatialcausal.border.estimands.lates import GROUP
from spatialcausal.border.surfaces import BorderRecord
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.record import flatten
from spatialcausal.inference.summaries import Row, from_moments


def with_interactions(record: BorderRecord, model: LinearModel) -> BorderRecord:
    """The record with those coefficients' moments and draws, in their columns' own units."""
    spec = record.spec
    names = spec.interactions
    positions = [model.fixed_count + spec.covariates.index(name) for name in names]
    loading = np.eye(model.design.shape[1])[:, positions] / spec.interaction_scales
    coefficients = condition(model, log_draws(record), Target(loading))
    stored = record.groups[GROUP].assign(
        interaction_mean=record.label(coefficients.mean, "interaction_mean", interaction=names),
        interaction_sd=record.label(coefficients.sd, "interaction_sd", interaction=names),
    )
    draws = record.label(coefficients.sample(record.rng(7)), "beta", interaction=names)
    return record.with_groups(posterior=record.posterior.assign(beta=draws), **{GROUP: stored})


def interaction_rows(record: BorderRecord, prob: float) -> dict[str, Row]:
    rows = {}
    for name in record.spec.interactions:
        stored = record.stored(GROUP).sel(interaction=name)
        rows[f"beta[{name}]"] = from_moments(
            flatten(stored["interaction_mean"]), flatten(stored["interaction_sd"]), prob
        )
    return rows
