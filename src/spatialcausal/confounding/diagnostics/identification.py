"""Whether there is enough spatial structure, since the effect is identified only through it (section 4.5)."""

from functools import partial

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.confounding import plots
from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.confounding.priors.condition_number import CONDITION_SCALE, REFERENCE_GRAPHS, condition_number
from spatialcausal.confounding.variants import AFFINE
from spatialcausal.errors import InputError
from spatialcausal.inference.checks import Check
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import from_draws

_WEAK_PHI = 0.2
_PRIOR_DRAWS = 400
_CANDIDATES = 30  # values of rho for each of those
_RHO_BINS = 8


def unrestricted_twin(areas: AreaModel, unrestricted: ArvizData) -> AreaModel:
    twin = AreaModel.read(unrestricted)
    same_outcome = np.array_equal(twin.outcome.y, areas.outcome.y, equal_nan=True)
    same_exposure = np.array_equal(twin.joint_exposure, areas.joint_exposure)
    if twin.variant != AFFINE or not (same_outcome and same_exposure):
        raise InputError("unrestricted must be a fit of affine_car(..., restricted=False) to the same data.")
    return twin


def scales_check(areas: AreaModel) -> Check:
    """Whether the confounder is smoother than the exposure."""
    name = "Spatial scales"
    restricted = areas.variant.restricted
    gap = areas.record.flat("phi_u") - areas.record.flat("phi_z")
    table = pd.DataFrame([from_draws(gap, 0.95, signed=not restricted)], index=["phi_u − phi_z"])
    if not np.ptp(gap):
        return Check(name, "warn", "phi_u and phi_z are both fixed, so the data were not asked.", table)
    if not restricted:
        chance = np.mean(gap > 0)
        sentence = (
            f"In the unrestricted model, the confounder is smoother than the exposure with probability {chance:.2f}."
        )
        if chance >= 0.9:
            return Check(name, "pass", sentence, table)
        doubt = "contradict" if chance <= 0.1 else "do not settle"
        return Check(name, "warn", f"{sentence} The data {doubt} this, and the adjustment is weaker without it.", table)
    if gap.mean() > 3 * gap.std():
        sentence = f"The restriction does not bind: phi_u − phi_z is {gap.mean():.2g}, well above 0."
        return Check(name, "pass", sentence, table)
    sentence = (
        "The confounder is assumed to be smoother than the exposure, and phi_u − phi_z "
        f"({gap.mean():.2g}, sd {gap.std():.2g}) comes near that limit. "
        "To see what the data alone say, fit with restricted=False (--model affine)."
    )
    return Check(name, "warn", sentence, table)


def smoothness_check(areas: AreaModel) -> Check:
    """Whether the confounder is spatial at all."""
    name = "Identification"
    phi_u = areas.record.flat("phi_u")
    table = pd.DataFrame([from_draws(phi_u, 0.95)], index=["phi_u"])
    chance = np.mean(np.abs(phi_u) < _WEAK_PHI)
    if chance > 0.025:
        sentence = (
            f"phi_u may be near 0 (within {_WEAK_PHI} with probability {chance:.2f}). There the effect cannot be "
            "told from confounding, and the answer comes from the priors."
        )
        return Check(name, "warn", sentence, table)
    return Check(name, "pass", f"phi_u is about {phi_u.mean():.3g}, away from 0, where nothing is identified.", table)


def rho_check(areas: AreaModel) -> Check:
    """Whether the data remove at least half of rho's prior variance."""
    draws = {"prior": rho_prior_draws(areas), "posterior": areas.record.flat("rho")}
    table = pd.DataFrame([from_draws(values, 0.95) for values in draws.values()], index=pd.Index(draws, name="rho"))
    prior_sd, sd = table["sd"]
    sentence = f"The sd of rho goes from {prior_sd:.2g} in the prior to {sd:.2g} in the posterior."
    weak = sd**2 > prior_sd**2 / 2
    if weak:
        sentence += " The data say little about it, so the adjustment for confounding leans on the prior."
    return Check("Information about rho", "warn" if weak else "pass", sentence, table, partial(plots.plot_rho, draws))


def rho_prior_draws(areas: AreaModel) -> Array:
    """Rho's prior given the other hyperparameters' posterior, since they set the range that it can take."""
    spec = areas.record.spec
    rng = areas.record.rng(6)
    thetas = areas.theta_draws()[rng.integers(areas.record.draw_count, size=_PRIOR_DRAWS)]
    _, _, phi_u, phi_z, _ = thetas.T
    lowest = spec.lowest_eigenvalue
    bounds = np.sqrt(np.minimum((1 - phi_u) * (1 - phi_z), (1 - lowest * phi_u) * (1 - lowest * phi_z)))
    if spec.rho_prior:
        own = np.array(spec.rho_prior)
        allowed = [own[np.abs(own) < bound] for bound in bounds]
        truncated = [rng.choice(values) for values in allowed if len(values)]
        return np.array(truncated) if len(set(truncated)) > 1 else own

    candidates = bounds[:, None] * rng.uniform(-1, 1, (_PRIOR_DRAWS, _CANDIDATES))
    if spec.preset == "default":
        return candidates.ravel()
    graph = REFERENCE_GRAPHS[spec.preset]
    kappa = [
        [condition_number(np.append(theta[:-1], rho), *graph)[0][0] for rho in row]
        for theta, row in zip(thetas, candidates, strict=True)
    ]
    log_weights = -np.array(kappa) / CONDITION_SCALE - np.log1p(-(candidates**2))
    chosen = np.argmax(log_weights + rng.gumbel(size=candidates.shape), axis=1)  # in proportion to the weights
    return candidates[np.arange(_PRIOR_DRAWS), chosen]


def effect_by_rho_check(areas: AreaModel) -> Check:
    """The posterior of the effect given rho, read from the draws whose rho is near each value."""
    rho = areas.record.flat("rho")
    effect = areas.record.flat("effect")
    bins = np.array_split(np.argsort(rho), min(_RHO_BINS, len(rho) // 2))
    index = pd.Index([rho[rows].mean().round(4) for rows in bins], name="rho")
    table = pd.DataFrame([from_draws(effect[rows], 0.95) for rows in bins], index=index)
    first, last = table["mean"].iloc[[0, -1]]
    sentence = f"As rho goes from {index[0]:.2g} to {index[-1]:.2g}, the effect goes from {first:.2g} to {last:.2g}."
    flips = first * last < 0
    if flips:
        sentence += " Its sign depends on how much confounding there is. To try other values, fix rho."
    plot = partial(plots.plot_effect_by_rho, table, plots.effect_label(areas, "unit", ratio=False))
    return Check("The effect at each rho", "warn" if flips else "pass", sentence, table, plot)
