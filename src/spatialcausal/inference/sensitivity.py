"""How much the headline effect depends on the priors, by power-scaling (Kallioinen and others 2024)."""

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.checks import PRIOR_SENSITIVITY, Check
from spatialcausal.inference.stack import prior_sensitivity

_LIMIT = 0.05  # the authors' own: a shift of about 0.2 sd when the prior's weight doubles
_FEWEST_DRAWS = 100


def power_scaling_check(effect_draws: xr.DataArray, log_prior: Array) -> Check:
    """Raise the prior to a power a little off 1, by importance sampling, and see how far the effect's draws move.

    ArviZ gives the cumulative Jensen-Shannon distance that they move, for each doubling of the power.

    Args:
        effect_draws: By chain and draw.
        log_prior: The log prior density at each draw, up to a constant, with the chains laid end to end.
    """
    effect = effect_draws.transpose("chain", "draw").values
    if effect.size < _FEWEST_DRAWS:
        raise InputError(f"It needs at least {_FEWEST_DRAWS} draws. Raise draws.")
    if np.ptp(effect) == 0 or np.ptp(log_prior) == 0:
        raise InputError("No prior that bears on the effect is left to scale, as each is flat or a fixed value.")
    standardised = (effect - effect.mean()) / effect.std()
    sensitivity = prior_sensitivity(standardised, np.reshape(log_prior, effect.shape))
    limit = _LIMIT + 0.5 / np.sqrt(effect.size)  # the second term is what chance alone can give
    table = pd.DataFrame({"sensitivity": [sensitivity], "limit": [limit]}, index=[effect_draws.name or "effect"])
    figure = f"by power-scaling, {sensitivity:.2g} against a limit of {limit:.2g}"
    if sensitivity <= limit:
        return Check(PRIOR_SENSITIVITY, "pass", f"The effect hardly moves with the priors' weight ({figure}).", table)
    sentence = (
        f"The effect moves when the priors are given more or less weight ({figure}). Say which priors you used, and "
        "report the effect under other reasonable ones too."
    )
    return Check(PRIOR_SENSITIVITY, "warn", sentence, table)
