"""Checks of a confounding fit. The effect is identified only through spatial structure (section 4.5)."""

from functools import partial

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.confounding import plots
from spatialcausal.confounding.conditioning import CONDITION_SCALE, REFERENCE_GRAPHS, condition_number
from spatialcausal.confounding.noise_checks import EVEN_NOISE, dispersion_check, even_noise_check, has_fixed_variance
from spatialcausal.confounding.prior_influence import PRIOR_INFLUENCE, prior_influence_check
from spatialcausal.confounding.residuals import has_neighboring_outcomes, residual_check
from spatialcausal.confounding.study import Study
from spatialcausal.errors import InputError
from spatialcausal.inference.checks import Check, Checklist, fit_checks
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import from_draws

_WEAK_PHI = 0.2
_PRIOR_DRAWS, _RHO_BINS = 400, 8


def checks(idata: ArvizData, *, unrestricted: ArvizData | None = None) -> list[Check]:
    """Convergence, and each assumption on which the adjustment rests.

    Args:
        idata: A confounding fit.
        unrestricted: A fit of `affine_car(..., restricted=False)` to the same data. A restricted model
            assumes `phi_z < phi_u`, and only this one can give the probability that it is so.
    """
    return checklist(idata, unrestricted).run


def checklist(idata: ArvizData, unrestricted: ArvizData | None = None) -> Checklist:
    """The checks that `checks` gives, and the reason for each that applies to this model but could not be run."""
    study = Study.read(idata)
    fixed = set(study.record.spec.fixed)
    found = Checklist(fit_checks(study.record))
    if study.models_exposure:
        found.run.append(_scales(study if unrestricted is None else _unrestricted_twin(study, unrestricted)))
    if study.restricted and unrestricted is None and not {"phi_u", "phi_z"} <= fixed:
        found.not_run["Spatial scales without the restriction"] = (
            "The unrestricted model was not fitted. Fit affine_car with restricted=False (--model affine), and "
            "pass it to checks as unrestricted."
        )
    if study.affine:
        found.run.append(_identification(study))
    if study.affine and not {"rho", "effect"} & fixed:
        found.run += [_rho_learned(study), _effect_by_rho(study)]
    if has_neighboring_outcomes(study):
        found.run.append(residual_check(study.complete))
    elif "edges" in study.record.data:
        found.not_run["Residual autocorrelation"] = "No two neighbouring areas both have an exact outcome."
    else:
        found.not_run["Residual autocorrelation"] = "There is no neighbour graph. Give neighbors (--neighbors)."
    if "effect" not in fixed:
        found.attempt(PRIOR_INFLUENCE, partial(prior_influence_check, study))
    if has_fixed_variance(study.outcome):
        found.run.append(dispersion_check(study.complete))
    if study.outcome.family == "gaussian":
        found.attempt(EVEN_NOISE, partial(even_noise_check, study.complete))
    return found


def _unrestricted_twin(study: Study, unrestricted: ArvizData) -> Study:
    twin = Study.read(unrestricted)
    same = np.array_equal(twin.outcome.y, study.outcome.y, equal_nan=True)
    if twin.variant != "affine" or not (same and np.array_equal(twin.joint_exposure, study.joint_exposure)):
        raise InputError("unrestricted must be a fit of affine_car(..., restricted=False) to the same data.")
    return twin


def _scales(study: Study) -> Check:
    name, gap = "Spatial scales", study.record.flat("phi_u") - study.record.flat("phi_z")
    table = pd.DataFrame([from_draws(gap, 0.95, signed=not study.restricted)], index=["phi_u − phi_z"])
    if not np.ptp(gap):
        return Check(name, "warn", "phi_u and phi_z are both fixed, so the data were not asked.", table)
    if not study.restricted:
        chance = np.mean(gap > 0)
        sentence = (
            f"In the unrestricted model, the confounder is smoother than the exposure with probability {chance:.2f}."
        )
        if chance >= 0.9:
            return Check(name, "pass", sentence, table)
        doubt = "contradict" if chance <= 0.1 else "do not settle"
        return Check(name, "warn", f"{sentence} The data {doubt} this, and the adjustment is weaker without it.", table)
    if gap.mean() > 3 * gap.std():
        return Check(
            name,
            "pass",
            f"The restriction does not bind: phi_u − phi_z is {gap.mean():.2g}, well above 0.",
            table,
        )
    sentence = (
        "The confounder is assumed to be smoother than the exposure, and phi_u − phi_z "
        f"({gap.mean():.2g}, sd {gap.std():.2g}) comes near that limit. "
        "To see what the data alone say, fit with restricted=False (--model affine)."
    )
    return Check(name, "warn", sentence, table)


def _identification(study: Study) -> Check:
    name, phi_u = "Identification", study.record.flat("phi_u")
    table, chance = pd.DataFrame([from_draws(phi_u, 0.95)], index=["phi_u"]), np.mean(np.abs(phi_u) < _WEAK_PHI)
    if chance > 0.025:
        sentence = (
            f"phi_u may be near 0 (within {_WEAK_PHI} with probability {chance:.2f}). There the effect cannot be "
            "told from confounding, and the answer comes from the priors."
        )
        return Check(name, "warn", sentence, table)
    return Check(name, "pass", f"phi_u is about {phi_u.mean():.3g}, away from 0, where nothing is identified.", table)


def rho_prior_draws(study: Study) -> Array:
    """Rho's prior given the other hyperparameters' posterior, since they set the range that it can take."""
    spec, rng = study.record.spec, study.record.rng(6)
    thetas, lowest = (
        study.theta_draws()[rng.integers(study.record.draw_count, size=_PRIOR_DRAWS)],
        spec.lowest_eigenvalue,
    )
    bounds = np.sqrt(np.minimum((1 - thetas[:, 2:4]).prod(axis=1), (1 - lowest * thetas[:, 2:4]).prod(axis=1)))
    if spec.rho_prior:
        own = np.array(spec.rho_prior)
        allowed = [own[np.abs(own) < bound] for bound in bounds]
        truncated = [rng.choice(values) for values in allowed if len(values)]
        return np.array(truncated) if len(set(truncated)) > 1 else own
    candidates = bounds[:, None] * rng.uniform(-1, 1, (_PRIOR_DRAWS, 30))
    if spec.preset == "default":
        return candidates.ravel()
    graph = REFERENCE_GRAPHS[spec.preset]
    kappa = [
        [condition_number(np.append(theta[:4], rho), *graph)[0][0] for rho in row]
        for theta, row in zip(thetas, candidates, strict=True)
    ]
    log_weights = -np.array(kappa) / CONDITION_SCALE - np.log1p(-(candidates**2))
    return candidates[np.arange(_PRIOR_DRAWS), np.argmax(log_weights + rng.gumbel(size=candidates.shape), axis=1)]


def _rho_learned(study: Study) -> Check:
    draws = {"prior": rho_prior_draws(study), "posterior": study.record.flat("rho")}
    table = pd.DataFrame([from_draws(values, 0.95) for values in draws.values()], index=pd.Index(draws, name="rho"))
    prior_sd, sd = table["sd"]
    sentence = f"The sd of rho goes from {prior_sd:.2g} in the prior to {sd:.2g} in the posterior."
    if weak := sd**2 > prior_sd**2 / 2:
        sentence += " The data say little about it, so the adjustment for confounding leans on the prior."
    return Check("Information about rho", "warn" if weak else "pass", sentence, table, partial(plots.plot_rho, draws))


def _effect_by_rho(study: Study) -> Check:
    """The posterior of the effect given rho, read from the draws whose rho is near each value."""
    rho, effect = study.record.flat("rho"), study.record.flat("effect")
    bins = np.array_split(np.argsort(rho), min(_RHO_BINS, len(rho) // 2))
    index = pd.Index([rho[rows].mean().round(4) for rows in bins], name="rho")
    table = pd.DataFrame([from_draws(effect[rows], 0.95) for rows in bins], index=index)
    first, last = table["mean"].iloc[[0, -1]]
    sentence = f"As rho goes from {index[0]:.2g} to {index[-1]:.2g}, the effect goes from {first:.2g} to {last:.2g}."
    if flips := first * last < 0:
        sentence += " Its sign depends on how much confounding there is. To try other values, fix rho."
    plot = partial(plots.plot_effect_by_rho, table, plots.effect_label(study, "unit", ratio=False))
    return Check("The effect at each rho", "warn" if flips else "pass", sentence, table, plot)
