"""Builders of border models."""

from typing import TYPE_CHECKING

import numpy as np

from spatialcausal.border.adjacent import derive_pairs
from spatialcausal.border.averages import AVERAGES
from spatialcausal.border.design import Design
from spatialcausal.border.diagnostics import design_checks
from spatialcausal.border.effects import derive
from spatialcausal.border.preparation import prepare
from spatialcausal.border.priors import default_priors
from spatialcausal.border.regions import Regions
from spatialcausal.border.study import Study, Surfaces, model_of
from spatialcausal.errors import warn
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL
from spatialcausal.gaussian.solvers.choice import choose_solver, require_room
from spatialcausal.inference.record import Record

if TYPE_CHECKING:
    import pymc as pm

    from spatialcausal.inference.priors import PriorSpec

_PUBLISHED_INTERCEPT_SD = 20.0


def two_gp(
    formula: str,
    design: Design,
    *,
    kernel: str = DEFAULT_KERNEL,
    trend: bool = False,
    separate: bool = False,
    cluster: str | None = None,
    priors: "PriorSpec" = None,
    sentinels: int = 100,
    solver: str = "auto",
) -> "pm.Model":
    """A Gaussian-process surface on each side of the border, so that the jump can vary along it.

    The surfaces, intercepts and coefficients are integrated out. What remains to sample is `lengthscale`,
    `sigma_spatial`, `sigma_noise` and, with covariates, `sigma_beta`.

    Args:
        formula: The outcome and the covariates, as in `"np.log(price) ~ rooms + kind"`, or `"price ~ 1"`.
        design: The units, their sides and the border.
        kernel: "matern12", "matern32", "matern52" or "se", from the roughest surface to the smoothest.
        trend: Give each side a linear trend in the coordinates, with a flat prior.
        separate: Give each side its own hyperparameters, whose names end in `_treated` and `_control`.
        cluster: A column, such as a village or a building, whose units share a random intercept with sd
            `sigma_cluster`.
        priors: "published", or a dictionary that gives parameters a distribution or a fixed value.
        sentinels: The number of evenly spaced points at which the jump is computed.
        solver: "exact", "vecchia", or "auto", which is exact up to a few thousand locations on a side.
    """
    options = {"sentinels": sentinels, "trend": trend, "separate": separate, "cluster": cluster}
    return _build(prepare(formula, design, model="two_gp", kernel=kernel, **options), priors, solver)  # type: ignore[arg-type]


def one_gp(
    formula: str,
    design: Design,
    *,
    kernel: str = DEFAULT_KERNEL,
    trend: bool = False,
    separate: bool = False,
    cluster: str | None = None,
    priors: "PriorSpec" = None,
    sentinels: int = 100,
    solver: str = "auto",
) -> "pm.Model":
    """One surface across the border and a constant jump, so that every average of the jump is the same.

    The arguments are those of `two_gp`. The sides share the surface, so they share any `trend`, and
    `separate` gives them only their own `sigma_noise_treated` and `sigma_noise_control`.
    """
    options = {"sentinels": sentinels, "trend": trend, "separate": separate, "cluster": cluster}
    return _build(prepare(formula, design, model="one_gp", kernel=kernel, **options), priors, solver)  # type: ignore[arg-type]


def many_regions(
    formula: str,
    design: Regions,
    *,
    kernel: str = DEFAULT_KERNEL,
    trend: bool = False,
    cluster: str | None = None,
    priors: "PriorSpec" = None,
    sentinels: int = 100,
    solver: str = "auto",
) -> "pm.Model":
    """`two_gp` for any number of regions, which share the hyperparameters and coefficients. Read it with `pairs`."""
    record = prepare(
        formula, design, model="many_regions", kernel=kernel, sentinels=sentinels, trend=trend, cluster=cluster
    )
    return _build(record, priors, solver)


def _build(record: Record, spec: "PriorSpec", solver: str) -> "pm.Model":
    # PyMC takes seconds to import, and reading a saved fit does not need it.
    from spatialcausal.inference.marginal import marginal_model
    from spatialcausal.inference.priors import Priors

    study = Surfaces(record)
    surface, noise = study.region * (not study.constant_effect), study.noise(one_surface=study.constant_effect)
    record = record.with_meta(**choose_solver(solver, study.points, surface, noise))
    columns = len(record.meta["covariates"]) + len(record.meta["labels"]) * 3 ** record.meta["trend"]
    require_room(len(surface), columns + max(len(record.meta["pairs"]), len(AVERAGES)), record.meta["resolution"])
    defaults = default_priors(study := Surfaces(record))
    priors = Priors(spec, defaults)
    intercepts = f"normal, mean 0, sd {_PUBLISHED_INTERCEPT_SD:g}" if priors.published else "flat"
    record = record.with_meta(
        intercept_sd=_PUBLISHED_INTERCEPT_SD if priors.published else None,
        priors={"intercepts": intercepts, **({"trends": "flat"} if record.meta["trend"] else {})},
    )
    if priors.published and np.abs(record.outcome).mean() > 2 * _PUBLISHED_INTERCEPT_SD:
        warn(
            "The published prior gives the intercepts sd 20, which is far from vague for this outcome. Use the default."
        )
    one_border = record.meta["model"] != "many_regions"
    for check in design_checks(Study(record)) if one_border else []:
        if check.verdict != "pass":
            warn(check.sentence)
    return marginal_model(record, model_of, priors, defaults, derive if one_border else derive_pairs)
