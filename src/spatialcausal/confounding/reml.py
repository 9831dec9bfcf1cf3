"""The restricted likelihood of a Gaussian outcome (section 4.4), maximised with sparse solves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse

from spatialcausal.arrays import Array
from spatialcausal.confounding.joint import HYPER
from spatialcausal.confounding.likelihoods import OBSERVED
from spatialcausal.confounding.study import THETA, Study
from spatialcausal.errors import ConvergenceWarning, InputError, listing, require_choice, warn
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky
from spatialcausal.inference.recipe import recipe_of
from spatialcausal.inference.summaries import from_moments, summary_table
from spatialcausal.progress import step

if TYPE_CHECKING:
    import pymc as pm

_REACH = 9.0  # how far the search may go from its start, on the log or logit scale


class Solution(NamedTuple):
    log_likelihood: float
    effect: float
    sd: float


class RestrictedLikelihood:
    """The confounder and all coefficients b are integrated out.

    With v = (b, 1), the outcome's residual is E·v and the exposure's is R·v, so what remains after the
    confounder is one small quadratic form in v.
    """

    def __init__(self, study: Study, rule: tuple[Array, Array] | None) -> None:
        self._study, self._rule, self._seen = study, rule, study.outcome.status == OBSERVED
        background, curve, y = study.background, study.curve, study.outcome.y
        design = np.hstack([curve.basis(study.exposure), background])
        gamma = study.exposure_background if study.models_exposure else background[:, :0]
        self._outcome = np.column_stack([-design, 0 * gamma, np.nan_to_num(y - np.nanmean(y))]) * self._seen[:, None]
        self._exposure = np.column_stack([0 * design, -gamma, study.joint_exposure * study.models_exposure])
        self._knots = curve.power_count + np.arange(curve.knot_count)
        self._slopes = curve.slopes(study.exposure).mean(axis=0)

    def __call__(self, hyper: Mapping[str, float]) -> Solution:
        e, r, n, noise = self._outcome, self._exposure, len(self._seen), hyper["sigma_noise"]
        form = e.T @ e / noise**2
        deviance = 2 * self._seen.sum() * np.log(noise) + 2 * len(self._knots) * np.log(hyper["sigma_spline"])
        if self._rule is not None:
            (nodes, weights), theta = self._rule, np.array([hyper[name] for name in THETA])
            precision = self._study.precision(theta)
            posterior = SparseCholesky(precision[:n, :n] + sparse.diags_array(self._seen / noise**2))
            pull = e / noise**2 - precision[:n, n:] @ r
            form += r.T @ (precision[n:, n:] @ r) - pull.T @ posterior.solve(pull)
            deviance += posterior.log_determinant + 2 * n * np.log(theta[0] * theta[1])
            deviance -= weights @ np.log((1 - theta[2] * nodes) * (1 - theta[3] * nodes) - theta[4] ** 2)
        form[self._knots, self._knots] += hyper["sigma_spline"] ** -2
        root = linalg.cho_factor(form[:-1, :-1])
        coefficients, slopes = -linalg.cho_solve(root, form[:-1, -1]), np.zeros(len(form) - 1)
        slopes[: len(self._slopes)] = self._slopes
        deviance += 2 * np.log(root[0].diagonal()).sum() + form[-1, -1] + form[-1, :-1] @ coefficients
        return Solution(-deviance / 2, slopes @ coefficients, np.sqrt(slopes @ linalg.cho_solve(root, slopes)))


def point_estimate(model: "pm.Model", method: str = "reml", *, prob: float = 0.95) -> pd.DataFrame:
    """The effect at the best-fitting hyperparameters, for a Gaussian outcome and a continuous exposure.

    The interval takes those hyperparameters as known, so it is narrower than `fit`'s, and for an affine
    model far too narrow: most of the doubt about the effect is doubt about rho.

    Args:
        model: From any of the three builders. Fixed hyperparameters stay fixed.
        method: "reml", or "map" to multiply the restricted likelihood by the model's priors, as densities of
            each log sigma and each logit((1 + x)/2). For published priors that factor is exp(−κ/10).
        prob: The interval's probability.
    """
    require_choice("method", method, ("reml", "map"))
    from spatialcausal.confounding.fitting import ConfoundingRecipe  # needs PyMC, which is slow to import

    recipe = recipe_of(model)
    if not isinstance(recipe, ConfoundingRecipe) or not recipe.shortcut.applies(model):
        raise InputError("point_estimate takes a model from a confounding builder, with nothing added to it.")
    study, spec = Study(recipe.record), recipe.record.spec
    if study.outcome.family != "gaussian" or study.probit or "effect" in spec.priors:
        raise InputError(
            "The restricted likelihood needs the gaussian family, a continuous exposure in the joint model, and no "
            "prior on the effect. Use spatialcausal.fit."
        )
    likelihood, (read, start) = RestrictedLikelihood(study, recipe.rule), recipe.shortcut.hyperprior(model)
    free = [name for name in spec.hyperparameters if name not in spec.fixed]

    def cost(position: Array) -> float:
        values, log_prior = read(position)
        hyper = dict(zip(HYPER, values, strict=False))
        log_prior += sum(np.log(hyper[x] if x.startswith("sigma") else 1 - hyper[x] ** 2) for x in free)
        try:
            total = likelihood(hyper).log_likelihood + (log_prior if method == "map" else 0)
        except ValueError:  # not positive definite, to rounding
            return 1e12
        return float(-total) if np.isfinite(total) else 1e12

    best = start
    if len(start):
        with step("Maximising the restricted likelihood"), np.errstate(all="ignore"):
            offset, bounds = cost(start), optimize.Bounds(start - _REACH, start + _REACH)
            found = optimize.minimize(lambda x: cost(x) - offset, start, jac="3-point", bounds=bounds, method="SLSQP")
        best = found.x
        if not found.success:
            warn(f"The search did not converge ({found.message}). Use spatialcausal.fit.", ConvergenceWarning)
        names = [variable.name for variable in model.free_RVs[:-1]]
        if edge := [name for name, x in zip(names, best - start, strict=True) if abs(x) > 0.75 * _REACH]:
            advice = 'Try method="map".' if method == "reml" else "Use spatialcausal.fit."
            warn(f"At the best fit, {listing(edge)} is at a limit, given the others. {advice}", ConvergenceWarning)
    hyper = dict(zip(HYPER, read(best)[0], strict=False))
    solution = likelihood(hyper)
    effect = from_moments(np.array([solution.effect]), np.array([solution.sd]), prob)
    table = summary_table({"effect": effect} | {name: {"mean": hyper[name]} for name in spec.hyperparameters})
    return table[["mean", "sd", "lower", "upper"]]
