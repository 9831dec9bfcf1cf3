"""The effect on a risk or a rate: the mean outcome of the treated units, with the treatment and without."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.families.links import Link
from spatialcausal.gaussian.algebra.roots import symmetric_root
from spatialcausal.gaussian.conditioning.conditional import Conditional
from spatialcausal.gaussian.conditioning.one_draw import Anchor
from spatialcausal.inference.marginal.working import link_of
from spatialcausal.latent.marginals import Marginals
from spatialcausal.latent.model import LatentModel
from spatialcausal.regression.linear import EFFECT, Regression

_DIFFERENCE_STEP = 1e-4


def mean_outcomes(fit: Regression, posterior: Conditional, b: Array) -> tuple[Array, Array]:
    """Draws of the mean risk or rate with the treatment and without, one of each for each row of `b`.

    For a dose they are over all the units, with one more unit of it and as they are.
    """
    link = link_of(fit.spec)
    is_binary = fit.spec.binary_treatment
    units = fit.treated if is_binary else np.ones(len(fit.treatment), dtype=bool)
    step = _one_more_unit(fit)[units]
    changes = [0 * step, -step] if is_binary else [step, 0 * step]
    noise = fit.record.rng(5).standard_normal((len(b), 2))

    def at_anchor(anchor: Anchor) -> Array:
        return _linked_means(anchor, link, units, changes, b, noise)

    at_anchors = fit.model.for_each(at_anchor, posterior.anchors)
    treated, control = link.inverse(np.einsum("da,adj->jd", posterior.interpolation, at_anchors))
    return treated, control


def _one_more_unit(fit: Regression) -> Array:
    """How each unit's row of the design changes with one more unit of the treatment, n by k."""
    change = np.zeros(fit.model.design.shape)
    change[:, EFFECT] = 1
    if fit.spec.interactions:
        interacting = EFFECT + 1 + np.flatnonzero(np.isin(fit.spec.covariates, fit.spec.interactions))
        change[:, interacting] = fit.record.data["slopes"].values
    change[:, EFFECT:] /= fit.regressors.std(axis=0)
    return change


def _linked_means(anchor: Anchor, link: Link, units: Array, changes: list[Array], b: Array, noise: Array) -> Array:
    """d by 2 draws of ψ = link(meanᵢ E[g(mᵢ + cᵢᵀb + uᵢ)]), for each of the two `changes` c to the units' rows.

    Here m is the linear predictor, u the unit's own effect and g the inverse link. ψ is nearly linear in m, so it is
    expanded about the posterior: ψ ≈ ψ̄ + aᵀ(m + Cb − its mean), with weights a ≥ 0 that sum to about 1. With t the
    working variances, T = diag(t) and H the design, m given b is normal with the slope TΣ⁻¹H and the covariance
    T − TΣ⁻¹T.
    """
    model = anchor.model
    assert isinstance(model, LatentModel)
    marginals = Marginals(model, anchor.log_theta, model.pins)
    coefficients = marginals.coefficients
    variances = (marginals.posterior.variance + model.unit_effect_variances(anchor.log_theta))[units]
    means = np.column_stack([marginals.posterior.mean[units] + change @ coefficients.mean for change in changes])

    def linked(means: Array, variances: Array) -> Array:
        return link.apply(link.over_normal(means, variances[:, None]).mean(axis=0))

    rises = link.over_normal(means + _DIFFERENCE_STEP, variances[:, None]) - link.over_normal(means, variances[:, None])
    total_slopes = (linked(means + _DIFFERENCE_STEP, variances) - linked(means, variances)) / _DIFFERENCE_STEP
    a = np.zeros((len(units), 2))
    a[units] = rises / rises.sum(axis=0) * total_slopes

    scaled = marginals.variances[:, None] * a
    solved = model.solve(anchor.log_theta, scaled)
    model.forget()
    factual_slopes = model.design.T @ solved
    slopes = factual_slopes + np.column_stack([change.T @ a[units, j] for j, change in enumerate(changes)])
    covariance = a.T @ scaled - scaled.T @ solved

    # What all the units' predictors share is drawn below, so it must not be integrated out too.
    shared = covariance[0, 0] + factual_slopes[:, 0] @ coefficients.covariance @ factual_slopes[:, 0]
    centre = linked(means, np.maximum(variances - shared / total_slopes[0] ** 2, 0))
    return centre + (b - coefficients.mean) @ slopes + noise @ symmetric_root(covariance)
