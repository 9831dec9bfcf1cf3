"""The groups that ArviZ needs for model comparison and predictive checks.

Where the confounder was thinned, the copy holds only the draws that have it.
"""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.confounding.estimates.leave_one_out import integrated_log_likelihood
from spatialcausal.families import MISSING
from spatialcausal.inference.stack import ArvizData
from spatialcausal.memory import require_memory
from spatialcausal.threads import in_threads


def _require_room(areas: AreaModel) -> None:
    needed = 24 * areas.record.draw_count * areas.count
    require_memory(needed, "A value for every draw and area", "Thin the draws first.")


def with_log_likelihood(idata: ArvizData) -> ArvizData:
    """A copy of the fit with the outcome's pointwise log-likelihood, for `az.loo`.

    Each area's confounder is integrated out given its neighbours' and, in the affine models, its exposure.
    A censored area has the log probability of its range. An area with no outcome is left out.
    """
    areas = AreaModel.read(idata).complete
    _require_room(areas)
    informative = np.flatnonzero(areas.outcome.status != MISSING)
    values = in_threads(lambda rows: integrated_log_likelihood(areas, rows)[:, informative], areas.batches())
    group = areas.record.label(np.concatenate(values), "y", unit=informative).to_dataset()
    return areas.record.with_groups(log_likelihood=group).to_arviz()


def with_posterior_predictive(idata: ArvizData, *, seed: int | None = None) -> ArvizData:
    """A copy of the fit with a new, uncensored outcome for each draw and area, given the confounder."""
    areas = AreaModel.read(idata).complete
    _require_room(areas)
    rng = areas.record.rng(4, seed)
    scales = areas.scale_draws()
    values: Array = np.concatenate(
        [areas.outcome.simulate(areas.predictor(rows), scales[rows, None], rng) for rows in areas.batches()]
    )
    group = areas.record.label(values, "y", unit=np.arange(areas.count)).to_dataset()
    return areas.record.with_groups(posterior_predictive=group).to_arviz()
