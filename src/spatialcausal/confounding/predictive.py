"""The groups that ArviZ needs for model comparison and predictive checks.

Where the confounder was thinned, the copy holds only the draws that have it.
"""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding import likelihoods
from spatialcausal.confounding.leave_one_out import integrated_log_likelihood
from spatialcausal.confounding.study import Study
from spatialcausal.inference.stack import ArvizData
from spatialcausal.memory import require_memory
from spatialcausal.threads import in_threads


def _require_room(study: Study) -> None:
    needed = 24 * study.record.draw_count * len(study.exposure)
    require_memory(needed, "A value for every draw and area", "Thin the draws first.")


def with_log_likelihood(idata: ArvizData) -> ArvizData:
    """A copy of the fit with the outcome's pointwise log-likelihood, for `az.loo`.

    Each area's confounder is integrated out given its neighbours' and, in the affine models, its exposure.
    A censored area has the log probability of its range. An area with no outcome is left out.
    """
    study = Study.read(idata).complete
    _require_room(study)
    informative = np.flatnonzero(study.outcome.status != likelihoods.MISSING)
    values = in_threads(lambda rows: integrated_log_likelihood(study, rows)[:, informative], study.batches())
    group = study.record.label(np.concatenate(values), "y", unit=informative).to_dataset()
    return study.record.with_groups(log_likelihood=group).to_arviz()


def with_posterior_predictive(idata: ArvizData, *, seed: int | None = None) -> ArvizData:
    """A copy of the fit with a new, uncensored outcome for each draw and area, given the confounder."""
    study = Study.read(idata).complete
    _require_room(study)
    rng, scales = study.record.rng(4, seed), study.scale_draws()
    values: Array = np.concatenate(
        [study.outcome.simulate(study.predictor(rows), scales[rows, None], rng) for rows in study.batches()]
    )
    group = study.record.label(values, "y", unit=np.arange(len(study.exposure))).to_dataset()
    return study.record.with_groups(posterior_predictive=group).to_arviz()
