"""Builders of confounding models (Schnell and Papadogeorgou 2020)."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spatialcausal.confounding.constants import graph_constants
from spatialcausal.confounding.design import Design
from spatialcausal.confounding.preparation import Transform, prepare
from spatialcausal.confounding.splines import Spline
from spatialcausal.confounding.study import Study
from spatialcausal.errors import InputError
from spatialcausal.gaussian.algebra.graph_spectrum import spectral_rule

if TYPE_CHECKING:
    import pymc as pm

    from spatialcausal.inference.priors import PriorSpec


def affine_car(
    formula: str,
    design: Design,
    *,
    restricted: bool = True,
    family: str = "poisson",
    expected: str | None = None,
    trials: str | None = None,
    censored_below: int | None = None,
    exposure_transform: Transform = None,
    spline: Spline | None = None,
    priors: "PriorSpec" = None,
) -> "pm.Model":
    """A joint model of the exposure and an unmeasured spatial confounder that may be correlated with it.

    Args:
        formula: The outcome and the covariates, without the exposure, as in `"deaths ~ smoking + poverty"`.
            The exposure may stand in an interaction, and `effect` is then the average over the areas.
        design: The areas, their exposure and their neighbours.
        restricted: Assume that the confounder is smoother than the exposure, `phi_z < phi_u` (affine-rs).
        family: "poisson", "gaussian", "binomial" or "negative_binomial".
        expected: A column of expected counts, whose logarithm is the offset.
        trials: For the binomial family, a column with the number of trials. Without it there is one each.
        censored_below: Missing or suppressed counts are known to be below this number. If the data show their
            zeros, such a count is at least 1.
        exposure_transform: "log", or a function, to make the exposure more nearly normal in the joint model.
            The outcome still uses the raw exposure.
        spline: A `Spline`, for an effect that is not linear. `effect` is then the average slope.
        priors: "published", or a dictionary that gives parameters a distribution or a fixed value. Priors on
            `phi_u`, `phi_z` and `rho` are truncated to the values that give a valid model.
    """
    outcome = {"family": family, "expected": expected, "trials": trials, "censored_below": censored_below}
    return _build("affine" + "-rs" * restricted, formula, design, outcome, exposure_transform, spline, priors)


def spatial_car(
    formula: str,
    design: Design,
    *,
    restricted: bool = False,
    family: str = "poisson",
    expected: str | None = None,
    trials: str | None = None,
    censored_below: int | None = None,
    exposure_transform: Transform = None,
    spline: Spline | None = None,
    priors: "PriorSpec" = None,
) -> "pm.Model":
    """The usual spatial random effect, independent of the exposure: `affine_car` with `rho` = 0.

    The arguments are those of `affine_car`. The exposure is modelled only if `restricted` (spatial-rs).
    """
    outcome = {"family": family, "expected": expected, "trials": trials, "censored_below": censored_below}
    return _build("spatial" + "-rs" * restricted, formula, design, outcome, exposure_transform, spline, priors)


def nonspatial(
    formula: str,
    design: Design,
    *,
    family: str = "poisson",
    expected: str | None = None,
    trials: str | None = None,
    censored_below: int | None = None,
    spline: Spline | None = None,
    priors: "PriorSpec" = None,
) -> "pm.Model":
    """An ordinary regression with no confounder, for comparison. The arguments are those of `affine_car`."""
    outcome = {"family": family, "expected": expected, "trials": trials, "censored_below": censored_below}
    return _build("nonspatial", formula, design, outcome, None, spline, priors)


def _build(
    variant: str,
    formula: str,
    design: Design,
    outcome: dict[str, Any],
    transform: Transform,
    spline: Spline | None,
    spec: "PriorSpec",
) -> "pm.Model":
    # PyMC takes seconds to import, and reading a saved fit does not need it.
    from spatialcausal.confounding.fitting import ConfoundingRecipe, require_room
    from spatialcausal.confounding.graph import build_graph
    from spatialcausal.confounding.hyperpriors import PRESETS, parameter_names
    from spatialcausal.inference.priors import Priors

    if not isinstance(spline, Spline | None):
        raise InputError(f"spline must be a Spline, such as Spline(knots=10), or None; got {spline!r}.")
    record = prepare(formula, design, spatial=variant != "nonspatial", exposure_transform=transform, **outcome)
    study = Study(record.with_spec(replace(record.spec, model=variant, spline=spline)))
    names = parameter_names(study)
    priors = Priors(spec, names + ["effect"] * (spline is None), PRESETS)
    if study.has_confounder:
        require_room(len(record.outcome))
    rule = spectral_rule(study.adjacency) if study.has_confounder else None
    constants = graph_constants(study, rule, paper=priors.preset != "default", own_effect="effect" in priors.overrides)
    model, shortcut = build_graph(study, priors, constants)
    descriptions = {
        "intercept": f"normal, mean {constants['prior_mean'][0]:.3g}, sd {constants['prior_sd'][0]:.3g}",
        "coefficients, per sd of their column": f"normal, mean 0, sd {constants['prior_sd'][0]:.3g}",
    }
    if study.models_exposure:
        descriptions["the exposure's coefficients, likewise"] = f"normal, mean 0, sd {constants['gamma_sd']:.3g}"
    described = replace(
        study.record.spec,
        priors=priors.descriptions | descriptions,
        preset=priors.preset,
        fixed=priors.fixed,
        rho_prior=priors.samples["rho"].tolist() if "rho" in priors.samples else None,
        lowest_eigenvalue=None if rule is None else float(rule[0][0]),
        hyperparameters=names,
        monitored=["effect", "intercept", *names],
    )
    return ConfoundingRecipe(record.with_spec(described), rule, constants, shortcut, priors).leave_on(model)
