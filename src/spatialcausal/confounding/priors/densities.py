"""Each prior's log density at the posterior draws, rebuilt from what a fit stores."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.area_model import THETA, AreaModel
from spatialcausal.confounding.priors.condition_number import CONDITION_SCALE, REFERENCE_GRAPHS, condition_number
from spatialcausal.confounding.priors.scales import PriorScales, prior_scales
from spatialcausal.confounding.rough_fit import rough_fit
from spatialcausal.confounding.spec import TabulatedPrior
from spatialcausal.errors import InputError

Origin = Literal["default", "published", "own"]

_GRID_SIZE = 241
_DEFAULT_SCALES = ("sigma_u", "sigma_z", "sigma_noise", "overdispersion")
_BUILDER_WORDS = ("normal,", "half-normal,", "log-normal,", "flat on", "uniform", "jointly", "Gamma(5, 5) on", "fixed")
_NUMBER = r"([-+]?[\d.]+(?:e[-+]?\d+)?)"


@dataclass(frozen=True)
class PriorTerm:
    """One factor of the prior. `log_density` has a value for each draw, up to a constant."""

    subject: str
    origin: Origin
    log_density: Array


def prior_terms(areas: AreaModel) -> list[PriorTerm]:
    """Every prior that is not flat. A spline's penalty is left out, since shrinking is its purpose."""
    own = own_prior_names(areas)
    scales = fitted_scales(areas)
    return [
        *(_own_term(areas, name) for name in own),
        *_coefficient_terms(areas, scales, own),
        *_scale_terms(areas, scales, own),
    ]


def fitted_scales(areas: AreaModel) -> PriorScales:
    """The priors' centres and scales, as the builder computed them from the data."""
    spec = areas.record.spec
    rough = rough_fit(areas, own_effect="effect" in spec.priors)
    return prior_scales(areas, rough, paper=spec.preset != "default")


def own_prior_names(areas: AreaModel) -> list[str]:
    """The parameters that were drawn under a distribution of the user's."""
    spec = areas.record.spec
    names = ["effect", *spec.hyperparameters, "intercept"]
    if "beta" not in spec.priors:  # which it is only if all of it was held
        names += areas.beta_names
    return [name for name in names if name in spec.priors and not spec.priors[name].startswith(_BUILDER_WORDS)]


def tabulate(density: Callable[[Array], Array], draws: Array) -> TabulatedPrior:
    """A user's log prior density on an even grid just wider than the draws, for JSON, with None outside its support."""
    first = draws.min() - draws.std()
    last = draws.max() + draws.std()
    values = density(np.linspace(first, last, _GRID_SIZE))
    listed = [float(value) if np.isfinite(value) else None for value in values]
    return TabulatedPrior(float(first), float(last), listed)


def own_prior_table(areas: AreaModel, name: str) -> tuple[Array, Array]:
    """A grid of values and the user's log prior density there, which is NaN outside its support."""
    spec = areas.record.spec
    stored = spec.own_priors.get(name)
    if stored is None:
        stored = tabulate(_described_density(name, spec.priors[name]), areas.draws_of(name))
    values = np.array(stored.log_density, dtype=float)
    return np.linspace(stored.first, stored.last, len(values)), values


def _described_density(name: str, description: str) -> Callable[[Array], Array]:
    """Format 1 holds a user's prior only in words."""
    match = re.fullmatch(rf"(Normal|HalfNormal|LogNormal|Uniform|Beta)\({_NUMBER}, {_NUMBER}\)", description)
    if match is None:
        raise InputError(f"This fit holds your prior on {name} only in words, as {description}. Fit it again.")
    a = float(match[2])
    b = float(match[3])
    formulas: dict[str, Callable[[Array], Array]] = {
        "Normal": lambda x: _normal(x, a, b),
        "HalfNormal": lambda x: np.where(x >= a, _normal(x, a, b), np.nan),
        "LogNormal": lambda x: _normal(np.log(x), a, b) - np.log(x),
        "Uniform": lambda x: np.where((a <= x) & (x <= b), 0.0, np.nan),
        "Beta": lambda x: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
    }
    return np.errstate(all="ignore")(formulas[match[1]])


def _normal(values: Array, mean: float, sd: float) -> Array:
    return -0.5 * ((values - mean) / sd) ** 2


def _own_term(areas: AreaModel, name: str) -> PriorTerm:
    grid, values = own_prior_table(areas, name)
    inside = np.isfinite(values)
    return PriorTerm(name, "own", np.interp(areas.draws_of(name), grid[inside], values[inside]))


def _coefficient_terms(areas: AreaModel, scales: PriorScales, own: list[str]) -> list[PriorTerm]:
    record = areas.record
    sd = scales.coefficient_sd
    densities = {}
    if record.spec.spline:
        powers = record.flat("spline")[:, : areas.curve.power_count]
        densities["effect"] = _normal(powers, 0, sd).sum(axis=1)
    else:
        densities["effect"] = _normal(record.flat("effect") * areas.curve.sd, 0, sd)
    densities["intercept"] = _normal(record.flat("intercept"), scales.centre, sd)
    for name, column_sd in zip(areas.beta_names, areas.covariate_sds, strict=True):
        densities[name] = _normal(areas.draws_of(name) * column_sd, 0, sd)
    if areas.variant.models_exposure and areas.exposure_covariates.size:
        per_sd = record.flat("gamma") * areas.covariate_sds[~areas.interacting]
        densities["gamma"] = _normal(per_sd, 0, scales.gamma_sd).sum(axis=1)
    origin: Origin = "default" if record.spec.preset == "default" else "published"
    return [PriorTerm(name, origin, density) for name, density in densities.items() if name not in own]


def _scale_terms(areas: AreaModel, scales: PriorScales, own: list[str]) -> list[PriorTerm]:
    spec = areas.record.spec
    paper = spec.preset != "default"
    terms = []
    for name in _DEFAULT_SCALES:
        if name not in spec.hyperparameters or name in own or name in spec.fixed:
            continue
        sigma = areas.record.flat(name)
        if not paper or name not in THETA:
            terms.append(PriorTerm(name, "default", _normal(sigma, 0, scales.half_normal[name])))
        elif areas.variant.models_exposure:  # flat
            continue
        elif spec.preset == "published":  # Gamma(5, 5), as a density of log τ
            terms.append(PriorTerm(name, "published", 5 * np.log(sigma**-2) - 5 * sigma**-2))
        else:
            terms.append(PriorTerm(name, "published", _normal(np.log(sigma), 0, 3)))
    if paper and areas.variant.models_exposure:
        graph = REFERENCE_GRAPHS[spec.preset]
        kappa = np.array([condition_number(theta, *graph)[0][0] for theta in areas.theta_draws()])
        terms.append(PriorTerm("the precision's condition number", "published", -kappa / CONDITION_SCALE))
    return terms
