"""Builders of spatial regressions, y = Xβ + τz + ε with Var(ε) = sigma_noise²·I + sigma_spatial²·S."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from spatialcausal.errors import require_choice
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL, KERNELS
from spatialcausal.inference.marginal.approximations import with_effect_errors
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.record import Record
from spatialcausal.regression.design import Design
from spatialcausal.regression.preparation import prepare
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.study import GROUP, Study, model_of, with_solver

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
    return _build("independent", formula, design, priors)


def random_effects(formula: str, design: Design, *, priors: "PriorSpec" = None) -> "pm.Model":
    """A random intercept for each of the design's groups. The arguments are those of `independent`."""
    return _build("random_effects", formula, design, priors)


def icar(formula: str, design: Design, *, priors: "PriorSpec" = None) -> "pm.Model":
    """An intrinsic conditional autoregression on the design's neighbours. The arguments are those of `independent`.

    Each component of the graph sums to zero and is scaled so that `sigma_spatial` is a typical area's sd. An
    island gets an independent effect.
    """
    return _build("icar", formula, design, priors)


def gp(
    formula: str, design: Design, *, kernel: str = DEFAULT_KERNEL, priors: "PriorSpec" = None, solver: str = "auto"
) -> "pm.Model":
    """A Gaussian process over the points, or the polygons' centres.

    `kernel` is "matern12", "matern32", "matern52" or "se". `solver` is "exact", "vecchia", or "auto", which is
    exact up to a few thousand locations. The other arguments are those of `independent`.
    """
    require_choice("kernel", kernel, KERNELS)
    return _build("gp", formula, design, priors, kernel, solver)


def _build(
    method: str, formula: str, design: Design, spec: "PriorSpec", kernel: str | None = None, solver: str = "exact"
) -> "pm.Model":
    # PyMC takes seconds to import, and reading a saved fit does not need it.
    from spatialcausal.inference.marginal.building import marginal_model
    from spatialcausal.inference.priors import Priors

    record = prepare(formula, design, [method], model=method)
    record = record.with_spec(
        replace(record.spec, kernel=kernel, priors={"coefficients": "flat"}, monitored=["effect"])
    )
    record = with_solver(record, solver if method == "gp" else None)
    defaults = Study(record).default_priors()
    return marginal_model(record, model_of, Priors(spec, defaults), defaults, _derive)


def _derive(record: Record[RegressionSpec]) -> Record[RegressionSpec]:
    """Add the coefficients in their columns' own units, and what the implied weights are computed from."""
    study = Study(record)
    loading = np.diag(np.append(1, 1 / study.regressors.std(axis=0)))
    loading[1, 0] = -study.treatment.mean() * loading[1, 1]  # the intercept is untreated, at the covariates' means
    result = condition(study.model, log_draws(record), target := Target(loading))
    record = with_effect_errors(record, model_of, target, result)
    draws, names = result.sample(record.rng(1)), record.spec.covariates
    added = {"intercept": record.label(draws[:, 0], "intercept"), "effect": record.label(draws[:, 1], "effect")}
    if names:
        added["beta"] = record.label(draws[:, 2:], "beta", covariate=names)
    terms = np.arange(len(loading))
    anchor_weights = [a.solve(a.mix[:, :0])[0][:, :-1] @ a.pulls(1)[0] for a in result.anchors]
    stored = xr.Dataset({
        "mean": record.label(result.mean, "mean", term=terms),
        "sd": record.label(result.sd, "sd", term=terms),
        "interpolation": record.label(result.interpolation, "interpolation", anchor=np.arange(len(result.anchors))),
        "anchor_weights": (("anchor", "unit"), np.array(anchor_weights)),
    })  # fmt: skip
    return record.with_groups(posterior=record.posterior.assign(added), **{GROUP: stored})
