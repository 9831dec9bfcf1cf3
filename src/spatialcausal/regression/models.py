"""Builders of spatial regressions, y = Xβ + τz + ε with Var(ε) = sigma_noise²·I + sigma_spatial²·S."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import require_choice
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL, KERNELS
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.marginal.approximations import with_effect_errors
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.record import Record
from spatialcausal.inputs.formulas.covariates import independent_covariates
from spatialcausal.regression.design import Design
from spatialcausal.regression.estimator import GROUP
from spatialcausal.regression.linear import EFFECT, Regression
from spatialcausal.regression.preparation import Sample, usable
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.structures import GP, ICAR, INDEPENDENT, RANDOM_EFFECTS, ErrorStructure, with_solver

if TYPE_CHECKING:
    import pymc as pm

    from spatialcausal.inference.priors import PriorSpec


def independent(formula: str, design: Design, *, priors: "PriorSpec" = None) -> "pm.Model":
    """Ordinary regression, with S = 0.

    In all four models the coefficients have flat priors and are integrated out with the spatial effect, so
    the sampler sees only the hyperparameters.

    Args:
        formula: The outcome and the covariates, without the treatment, as in `"ozone ~ heat + np.log(size)"`.
        design: The units and their treatment.
        priors: A dictionary that gives hyperparameters a distribution or a fixed value.
    """
    return _build(INDEPENDENT, formula, design, priors)


def random_effects(formula: str, design: Design, *, priors: "PriorSpec" = None) -> "pm.Model":
    """A random intercept for each of the design's groups. The arguments are those of `independent`."""
    return _build(RANDOM_EFFECTS, formula, design, priors)


def icar(formula: str, design: Design, *, priors: "PriorSpec" = None) -> "pm.Model":
    """An intrinsic conditional autoregression on the design's neighbours. The arguments are those of `independent`.

    Each component of the graph sums to zero and is scaled so that `sigma_spatial` is a typical area's sd. An
    island gets an independent effect.
    """
    return _build(ICAR, formula, design, priors)


def gp(
    formula: str, design: Design, *, kernel: str = DEFAULT_KERNEL, priors: "PriorSpec" = None, solver: str = "auto"
) -> "pm.Model":
    """A Gaussian process over the points, or the polygons' centres.

    `kernel` is "matern12", "matern32", "matern52", "se" or "rational_quadratic". `solver` is "exact", "vecchia", or
    "auto", which is exact up to a few thousand locations. The other arguments are those of `independent`.
    """
    require_choice("kernel", kernel, KERNELS)
    return _build(GP, formula, design, priors, kernel, solver)


def _build(
    structure: ErrorStructure,
    formula: str,
    design: Design,
    priors: "PriorSpec",
    kernel: str | None = None,
    solver: str = "exact",
) -> "pm.Model":
    # PyMC takes seconds to import, and reading a saved fit does not need it.
    from spatialcausal.inference.marginal.building import marginal_model
    from spatialcausal.inference.priors import Priors

    sample = Sample(formula, usable(formula, design), [structure], every_level=False)
    doubts = sample.screen()
    covariates = independent_covariates(sample.covariates, sample.treatment, "treatment")
    record = sample.record(structure.name, covariates, doubts)
    spec = replace(record.spec, kernel=kernel, priors={"coefficients": "flat"}, monitored=["effect"])
    record = with_solver(record.with_spec(spec), [structure], solver)
    defaults = Regression(record).default_priors()
    return marginal_model(record, _model_of, Priors(priors, defaults), defaults, _derive)


def _model_of(record: Record[RegressionSpec]) -> LinearModel:
    return Regression(record).model


def _to_own_units(fit: Regression) -> Array:
    """The matrix L for which Lᵀb has the intercept, τ and β, if b are the coefficients of the standardised columns."""
    loading = np.diag(np.append(1, 1 / fit.regressors.std(axis=0)))
    # The intercept is for an untreated unit at the covariates' means.
    loading[EFFECT, 0] = -fit.treatment.mean() * loading[EFFECT, EFFECT]
    return loading


def _derive(record: Record[RegressionSpec]) -> Record[RegressionSpec]:
    """Add the coefficients in their columns' own units, and what the implied weights are computed from."""
    fit = Regression(record)
    loading = _to_own_units(fit)
    target = Target(loading)
    result = condition(fit.model, log_draws(record), target)
    record = with_effect_errors(record, _model_of, target, result)

    draws = result.sample(record.rng(1))
    posterior = record.posterior.assign(
        intercept=record.label(draws[:, 0], "intercept"), effect=record.label(draws[:, EFFECT], "effect")
    )
    if record.spec.covariates:
        posterior = posterior.assign(
            beta=record.label(draws[:, EFFECT + 1 :], "beta", covariate=record.spec.covariates)
        )

    anchor_weights = []
    for anchor in result.anchors:
        solved, _ = anchor.solve(anchor.mix[:, :0])  # the inverse covariance times the design's columns, then y
        anchor_weights.append(solved[:, :-1] @ anchor.pulls(EFFECT)[0])
    terms = np.arange(len(loading))
    anchors = np.arange(len(result.anchors))
    stored = xr.Dataset(
        {
            "mean": record.label(result.mean, "mean", term=terms),
            "sd": record.label(result.sd, "sd", term=terms),
            "interpolation": record.label(result.interpolation, "interpolation", anchor=anchors),
            "anchor_weights": (("anchor", "unit"), np.array(anchor_weights)),
        }
    )
    return record.with_groups(posterior=posterior, **{GROUP: stored})
