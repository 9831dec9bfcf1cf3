"""The log-likelihood group of a Gaussian model whose units are not independent."""

import numpy as np

from spatialcausal.errors import ConvergenceWarning, warn
from spatialcausal.gaussian.conditioning.leave_one_out import TOLERANCE, leave_one_out
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec
from spatialcausal.inference.stack import ArvizData
from spatialcausal.latent import units
from spatialcausal.latent.model import LatentModel
from spatialcausal.memory import require_memory


def with_leave_one_out(record: Record[Spec], model: LinearModel, pins: Pins | None) -> ArvizData:
    require_memory(64 * record.draw_count * len(model.y), "A value for every draw and unit", "Thin the draws first.")
    if isinstance(model, LatentModel):
        values, error = units.leave_one_out(model, log_draws(record))
    else:
        values, error = leave_one_out(model, log_draws(record), pins)
    if error > TOLERANCE:
        warn(f"The pointwise log-likelihood is only accurate to about {error:.2g}.", ConvergenceWarning)
    group = record.label(values, "y", unit=np.arange(len(model.y))).to_dataset()
    return record.with_groups(log_likelihood=group).with_error("log_likelihood", error, TOLERANCE).to_arviz()
