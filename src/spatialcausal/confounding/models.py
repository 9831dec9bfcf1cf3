"""Builders of confounding models (Schnell and Papadogeorgou 2020)."""

from dataclasses import replace
from typing import TYPE_CHECKING

from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.confounding.data.design import Design
from spatialcausal.confounding.data.preparation import OutcomeOptions, Transform, prepare
from spatialcausal.confounding.priors.scales import PriorScales
from spatialcausal.confounding.splines import Spline
from spatialcausal.confounding.variants import AFFINE, AFFINE_RS, NONSPATIAL, SPATIAL, SPATIAL_RS, Variant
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
        priors: "published", or a dictionary that gives parameters a distribution or a fixed value. Its keys are the
            hyperparameters, "effect", "intercept", "beta" for every covariate and "beta[NAME]" for one, in the
            units of `summary`. Priors on `phi_u`, `phi_z` and `rho` are truncated to the values that give a valid
            model.
    """
    outcome = OutcomeOptions(family, expected, trials, censored_below)
    return build(AFFINE_RS if restricted else AFFINE, formula, design, outcome, exposure_transform, spline, priors)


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
    outcome = OutcomeOptions(family, expected, trials, censored_below)
    return build(SPATIAL_RS if restricted else SPATIAL, formula, design, outcome, exposure_transform, spline, priors)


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
    outcome = OutcomeOptions(family, expected, trials, censored_below)
    return build(NONSPATIAL, formula, design, outcome, None, spline, priors)


def build(
    variant: Variant,
    formula: str,
    design: Design,
    outcome: OutcomeOptions,
    transform: Transform,
    spline: Spline | None,
    given_priors: "PriorSpec",
) -> "pm.Model":
    """The model of any variant."""
    # PyMC takes seconds to import, and reading a saved fit does not need it.
    from spatialcausal.confounding.fitting import ConfoundingRecipe, require_room
    from spatialcausal.confounding.priors.hyperpriors import PRESETS, hyperparameter_names
    from spatialcausal.confounding.variables.building import build_model
    from spatialcausal.confounding.variables.coefficients import coefficient_keys, with_each_beta
    from spatialcausal.inference.priors import Priors

    if not isinstance(spline, Spline | None):
        raise InputError(f"spline must be a Spline, such as Spline(knots=10), or None; got {spline!r}.")
    record = prepare(formula, design, variant, outcome, transform)
    spec = replace(record.spec, spline=spline)
    areas = AreaModel(record.with_spec(spec))
    names = hyperparameter_names(areas)
    priors = Priors(with_each_beta(given_priors, spec.covariates), names + coefficient_keys(areas), PRESETS)
    rule = None
    if variant.has_confounder:
        require_room(areas.count)
        rule = spectral_rule(areas.adjacency)
    model, blueprint = build_model(areas, priors, rule)

    defaults = _coefficient_priors(blueprint.scales, variant)
    spec = replace(
        spec,
        priors=priors.descriptions | {key: words for key, words in defaults.items() if key not in priors.overrides},
        preset=priors.preset,
        fixed=priors.fixed,
        rho_prior=priors.samples["rho"].tolist() if "rho" in priors.samples else None,
        lowest_eigenvalue=None if rule is None else float(rule[0][0]),
        hyperparameters=names,
        monitored=["effect", "intercept", *names],
    )
    return ConfoundingRecipe(record.with_spec(spec), blueprint).leave_on(model)


def _coefficient_priors(scales: PriorScales, variant: Variant) -> dict[str, str]:
    words = {
        "intercept": f"normal, mean {scales.centre:.3g}, sd {scales.coefficient_sd:.3g}",
        "coefficients, per sd of their column": f"normal, mean 0, sd {scales.coefficient_sd:.3g}",
    }
    if variant.models_exposure:
        words["the exposure's coefficients, likewise"] = f"normal, mean 0, sd {scales.gamma_sd:.3g}"
    return words
