"""Builders of border models."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from spatialcausal.border.design import Design, require_both_sides
from spatialcausal.border.diagnostics import design_checks
from spatialcausal.border.effects import derive
from spatialcausal.border.study import Study
from spatialcausal.errors import InputError, listing, require_choice, require_count, warn
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL, KERNELS
from spatialcausal.inference.hyperparameters import LogNormal, lengthscale_prior, residual_sd, variance_prior
from spatialcausal.inference.record import Record, index_variables
from spatialcausal.inputs.formulas import Covariates, ParsedFormula, redundant, require_separable
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.shapes import pack
from spatialcausal.memory import require_memory

if TYPE_CHECKING:
    import pymc as pm

    from spatialcausal.inference.priors import PriorSpec

_PUBLISHED_INTERCEPT_SD = 20.0


def two_gp(
    formula: str,
    design: Design,
    *,
    kernel: str = DEFAULT_KERNEL,
    priors: "PriorSpec" = None,
    sentinels: int = 100,
) -> "pm.Model":
    """A Gaussian-process surface on each side of the border, so that the jump can vary along it.

    The surfaces, intercepts and coefficients are integrated out. What remains to sample is `lengthscale`,
    `sigma_spatial`, `sigma_noise` and, with covariates, `sigma_beta`.

    Args:
        formula: The outcome and the covariates, as in `"np.log(price) ~ rooms + kind"`, or `"price ~ 1"`.
        design: The units, their sides and the border.
        kernel: "matern12", "matern32", "matern52" or "se", from the roughest surface to the smoothest.
        priors: "published", or a dictionary that gives parameters a distribution or a fixed value.
        sentinels: The number of evenly spaced points at which the jump is computed.
    """
    # PyMC takes seconds to import, and reading a saved fit does not need it.
    from spatialcausal.inference.marginal import marginal_model
    from spatialcausal.inference.priors import Priors

    if not isinstance(design, Design):
        raise InputError("design must come from Design.from_regions or Design.from_treatment.")
    require_choice("kernel", kernel, KERNELS)
    require_count("sentinels", sentinels, 1)
    require_memory(8 * 40 * sentinels * (3 * sentinels + len(design._points)), f"{sentinels:,} sentinels", "Use fewer.")
    record = _prepare(formula, design).with_meta(model="two_gp", kernel=kernel, sentinels=int(sentinels))
    defaults = _default_priors(Study(record))
    chosen = Priors(priors, defaults)
    record = record.with_meta(
        intercept_sd=_PUBLISHED_INTERCEPT_SD if chosen.published else None,
        priors={"intercepts": f"normal, mean 0, sd {_PUBLISHED_INTERCEPT_SD:g}" if chosen.published else "flat"},
    )
    study = Study(record)
    if chosen.published and np.abs(record.outcome).mean() > 2 * _PUBLISHED_INTERCEPT_SD:
        warn(
            "The published prior gives the intercepts sd 20, which is far from vague for this outcome. Use the default."
        )
    for check in design_checks(study):
        if check.verdict != "pass":
            warn(check.sentence)
    return marginal_model(record, study.model, chosen, defaults, derive)


def _prepare(formula: str, design: Design) -> Record:
    parsed = ParsedFormula(formula, design._table)
    rows, outcome = RowFilter(len(design._table), design._dropped), parsed.outcome()
    rows.drop(np.isnan(outcome), "with the outcome missing or infinite")
    # Every level gets a dummy: under a ridge prior, dropping one would make the answer depend on which.
    covariates = parsed.covariates(rows, every_level=True).standardised()
    rows.announce()
    treated = design._treated[rows.keep]
    require_both_sides(treated, design._labels)
    _check_covariates(covariates, treated)
    index, index_names = index_variables(design._table.index[rows.keep])
    data = xr.Dataset({
        "location": (("unit", "axis"), design._points[rows.keep]),
        "treated": ("unit", treated.astype(np.int8)),
        "covariates": (("unit", "covariate"), covariates.values),
        **index,
        **pack([design._line.geometry, *design._regions], "outline"),
    })  # fmt: skip
    return Record.start(
        data,
        xr.Dataset({"y": ("unit", outcome[rows.keep])}, coords={"unit": np.arange(len(treated))}),
        question="border",
        formula=formula,
        outcome=parsed.outcome_name,
        covariates=covariates.names,
        labels=list(design._labels),
        plane=design._plane.to_json(),
        index_names=index_names,
        dropped=rows.counts,
        notes=list(design._notes),
        monitored=["late_inverse_variance"],
    )


def _check_covariates(covariates: Covariates, treated: np.ndarray) -> None:
    if not covariates.names:
        return
    require_separable(covariates, treated.astype(float))
    numeric = covariates.select(~covariates.categorical)
    base = np.column_stack([np.ones(len(treated)), covariates.values[:, covariates.categorical]])
    if repeated := numeric.select(redundant(base, numeric.values)).names:
        warn(
            f"Collinear with other covariates: {listing(repeated)}. The ridge prior shares the coefficient among them."
        )


def _default_priors(study: Study) -> dict[str, LogNormal]:
    y, covariates = study.record.outcome, study.record.data["covariates"].values
    sides = np.column_stack([study.treated, ~study.treated]).astype(float)
    shared = variance_prior(residual_sd(y, np.hstack([sides, covariates])))
    defaults = {
        "lengthscale": lengthscale_prior(study.points),
        "sigma_spatial": shared,
        "sigma_noise": shared,
    }
    if covariates.size:
        defaults["sigma_beta"] = LogNormal(residual_sd(y, sides) / 2, 1.0)
    return defaults
