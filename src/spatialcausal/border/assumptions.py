"""Checks of what a border model assumes: its priors, even noise and, for `one_gp`, a constant jump."""

import numpy as np
import pandas as pd

from spatialcausal.border.averages import DEFAULT_AVERAGE
from spatialcausal.border.effects import late_for, resolve
from spatialcausal.border.priors import default_priors
from spatialcausal.border.study import Study, Surfaces
from spatialcausal.inference.checks import Check
from spatialcausal.inference.misfit import add_columns, even_noise_check
from spatialcausal.inference.prior_influence import prior_check, vague_effects
from spatialcausal.inference.summaries import mixture_moments

CONSTANT_JUMP = "Constant jump"

_LEVEL = 0.02
_HALF_WAVES = (2, 8)  # along the border: a broad change, and a finer one
_PLACES = 10


def constant_jump_check(study: Study) -> Check:
    """Test whether the jump varies, by adding side × cos(πkt) for k = 1 to K, with t the share of the border run."""
    side = np.where(study.treated, 0.5, -0.5)
    along = study.projection[0] / study.line.length
    tests = {}
    for count in _HALF_WAVES:
        waves = np.cos(np.pi * np.outer(along, np.arange(1, count + 1)))
        tests[count] = add_columns(study.model, study.typical, side[:, None] * waves)
    clearest = min(tests, key=lambda count: tests[count].p_value)
    p_value = min(len(tests) * tests[clearest].p_value, 1)

    places = (np.arange(_PLACES) + 0.5) / _PLACES
    departures = np.cos(np.pi * np.outer(places, np.arange(1, clearest + 1))) @ tests[clearest].coefficients
    table = pd.DataFrame({"jump_less_its_average": departures}, pd.Index(places * study.line.length, name="distance"))
    if p_value >= _LEVEL:
        return Check(CONSTANT_JUMP, "pass", f"The jump does not clearly vary (p = {p_value:.2g}).", table)
    sentence = (
        f"The jump varies along the border, by about {np.ptp(departures):.2g} (p = {p_value:.2g}), and this model "
        "takes it to be constant. Its interval is too narrow and hides that. Fit two_gp (--model two-gp)."
    )
    return Check(CONSTANT_JUMP, "warn", sentence, table)


def noise_check(study: Study) -> Check:
    late = late_for(study, DEFAULT_AVERAGE)
    residuals = study.model.loo_residuals(study.typical)[:, 0]
    shares = late.unit_weights**2 * study.noise_variances(study.typical)
    sides = dict(zip(study.record.meta["labels"], (study.treated, ~study.treated), strict=True))
    remedy = "Report the robust calibrated interval, which allows for it"
    remedy += "." if study.separate else ", or give each side its own noise with separate=True (--separate)."
    return even_noise_check(residuals, shares, mixture_moments(late.mean, late.sd)[1], sides, remedy)


def chosen_priors(study: Surfaces) -> list[str]:
    """What has a prior or a fixed value other than the default."""
    intercepts = [] if study.record.meta["intercept_sd"] is None else ["the intercepts"]
    return [*intercepts, *study.record.meta["chosen_priors"]]


def priors_check(study: Study) -> Check:
    late = late_for(study, DEFAULT_AVERAGE)
    weights = resolve(study, DEFAULT_AVERAGE)[1]
    vague = study.variant(intercept_sd=None)
    means, sds = vague_effects(vague.model, default_priors(vague), vague.jumps([vague.contrast(*weights)]))
    return prior_check(mixture_moments(late.mean, late.sd), (means[0], sds[0]), chosen_priors(study))
