"""Each prior's log density at the posterior draws, rebuilt from what a fit stores."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.conditioning import CONDITION_SCALE, REFERENCE_GRAPHS, condition_number
from spatialcausal.confounding.constants import graph_constants
from spatialcausal.confounding.spec import TabulatedPrior
from spatialcausal.confounding.study import Study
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


def tabulate(density: Callable[[Array], Array], draws: Array) -> TabulatedPrior:
    """A user's log prior density on an even grid just wider than the draws, for JSON, with None outside its support."""
    first, last = draws.min() - draws.std(), draws.max() + draws.std()
    values = density(np.linspace(first, last, _GRID_SIZE))
    listed = [float(value) if np.isfinite(value) else None for value in values]
    return TabulatedPrior(float(first), float(last), listed)


def own_prior_names(study: Study) -> list[str]:
    spec = study.record.spec
    described = [name for name in ("effect", *spec.hyperparameters) if name in spec.priors]
    return [name for name in described if not spec.priors[name].startswith(_BUILDER_WORDS)]


def own_prior_table(study: Study, name: str) -> tuple[Array, Array]:
    """A grid of values and the user's log prior density there, which is NaN outside its support."""
    stored = study.record.spec.own_priors.get(name)
    if stored is None:
        stored = tabulate(_described_density(name, study.record.spec.priors[name]), study.record.flat(name))
    values = np.array(stored.log_density, dtype=float)
    return np.linspace(stored.first, stored.last, len(values)), values


def _described_density(name: str, description: str) -> Callable[[Array], Array]:
    """Format 1 holds a user's prior only in words."""
    match = re.fullmatch(rf"(Normal|HalfNormal|LogNormal|Uniform|Beta)\({_NUMBER}, {_NUMBER}\)", description)
    if match is None:
        raise InputError(f"This fit holds your prior on {name} only in words, as {description}. Fit it again.")
    first, second = float(match[2]), float(match[3])

    def density(x: Array) -> Array:
        if match[1] == "Uniform":
            return np.where((first <= x) & (x <= second), 0.0, np.nan)
        with np.errstate(all="ignore"):
            if match[1] == "Beta":
                return (first - 1) * np.log(x) + (second - 1) * np.log1p(-x)
            if match[1] == "LogNormal":
                return _normal(np.log(x), first, second) - np.log(x)
        return np.where((x >= first) | (match[1] == "Normal"), _normal(x, first, second), np.nan)

    return density


def prior_terms(study: Study) -> list[PriorTerm]:
    """Every prior that is not flat. A spline's penalty is left out, since shrinking is its purpose."""
    own = own_prior_names(study)
    constants = prior_constants(study)
    return [
        *(_own_term(study, name) for name in own),
        *_coefficient_terms(study, constants, own_effect="effect" in own),
        *_scale_terms(study, constants, own),
    ]


def prior_constants(study: Study) -> dict[str, Array]:
    """The priors' centres and scales, as the builder computed them from the data."""
    spec = study.record.spec
    unused_rule = (np.zeros(1), np.zeros(1)) if study.has_confounder else None
    return graph_constants(study, unused_rule, paper=spec.preset != "default", own_effect="effect" in spec.priors)


def _normal(values: Array, mean: Array | float, sd: Array | float) -> Array:
    return -0.5 * ((values - mean) / sd) ** 2


def _own_term(study: Study, name: str) -> PriorTerm:
    grid, values = own_prior_table(study, name)
    inside = np.isfinite(values)
    return PriorTerm(name, "own", np.interp(study.record.flat(name), grid[inside], values[inside]))


def _coefficient_terms(study: Study, constants: Mapping[str, Array], *, own_effect: bool) -> list[PriorTerm]:
    record = study.record
    origin: Origin = "default" if record.spec.preset == "default" else "published"
    sd = constants["prior_sd"][0]
    densities = {}
    if record.spec.spline:
        densities["effect"] = _normal(record.flat("spline")[:, : study.curve.power_count], 0, sd).sum(axis=1)
    elif not own_effect:
        densities["effect"] = _normal(record.flat("effect") * study.curve.sd, 0, sd)
    densities["intercept"] = _normal(record.flat("intercept"), constants["prior_mean"][0], sd)
    for column, name in enumerate(record.spec.covariates):
        per_sd = record.flat("beta")[:, column] * constants["covariate_sd"][column]
        densities[f"beta[{name}]"] = _normal(per_sd, 0, sd)
    if "gamma" in record.posterior:
        per_sd = record.flat("gamma") * constants["gamma_covariate_sd"]
        densities["gamma"] = _normal(per_sd, 0, constants["gamma_sd"]).sum(axis=1)
    return [PriorTerm(subject, origin, density) for subject, density in densities.items()]


def _scale_terms(study: Study, constants: Mapping[str, Array], own: list[str]) -> list[PriorTerm]:
    record, spec = study.record, study.record.spec
    terms = []
    for name in _DEFAULT_SCALES:
        if name not in spec.hyperparameters or name in own or name in spec.fixed:
            continue
        sigma = record.flat(name)
        if spec.preset == "default" or name in ("sigma_noise", "overdispersion"):
            terms.append(PriorTerm(name, "default", _normal(sigma, 0, constants[f"{name}_scale"])))
        elif not study.models_exposure and spec.preset == "published":  # Gamma(5, 5), as a density of log τ
            terms.append(PriorTerm(name, "published", 5 * np.log(sigma**-2) - 5 * sigma**-2))
        elif not study.models_exposure:
            terms.append(PriorTerm(name, "published", _normal(np.log(sigma), 0, 3)))
    if study.models_exposure and spec.preset != "default":
        graph = REFERENCE_GRAPHS[spec.preset]
        kappa = np.array([condition_number(theta, *graph)[0][0] for theta in study.theta_draws()])
        terms.append(PriorTerm("the precision's condition number", "published", -kappa / CONDITION_SCALE))
    return terms
