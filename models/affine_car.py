"""The five models of Schnell and Papadogeorgou (2020, eq 9, 10 and 16), in plain PyMC.

The precision is a dense matrix and the parameters are the paper's own, which mix slowly, so this is for
reading. The builders in `spatialcausal.confounding` have the same log density in other coordinates.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray


def joint_precision(w: NDArray, sigma_u: Any, sigma_z: Any, phi_u: Any, phi_z: Any, rho: Any) -> Any:
    d = np.diag(np.maximum(w.sum(axis=1), 1))  # an island counts as having one neighbour
    g, h, q = (d - phi_u * w) / sigma_u**2, (d - phi_z * w) / sigma_z**2, -rho * d / (sigma_u * sigma_z)
    return pt.concatenate([pt.concatenate([g, q], axis=1), pt.concatenate([q, h], axis=1)])


def default_priors(variant: str, probit: bool, scales: Mapping[str, float]) -> list[Any]:
    sigma_u = pm.HalfNormal("sigma_u", scales["sigma_u"])
    if variant == "spatial":
        return [sigma_u, 1.0, pm.Uniform("phi_u", 0, 1), 0.0, 0.0]
    sigma_z = 1.0 if probit else pm.HalfNormal("sigma_z", scales["sigma_z"])
    if variant.endswith("-rs"):  # uniform on the triangle 0 < phi_z < phi_u < 1
        phi_u = pm.Beta("phi_u", 2, 1)
        phi_z = pm.Uniform("phi_z", 0, phi_u)
    else:
        phi_u, phi_z = pm.Uniform("phi_u", 0, 1), pm.Uniform("phi_z", 0, 1)
    bound = pt.sqrt((1 - phi_u) * (1 - phi_z))
    rho = pm.Uniform("rho", -bound, bound) if variant.startswith("affine") else 0.0
    return [sigma_u, sigma_z, phi_u, phi_z, rho]


def published_priors(variant: str) -> list[Any]:
    def flat_on_log(name: str) -> Any:
        value = pm.HalfFlat(name)
        pm.Potential(f"{name}_prior", -pt.log(value))
        return value

    def flat_on_logit(name: str) -> Any:
        value = pm.Uniform(name, -1, 1)
        pm.Potential(f"{name}_prior", -pt.log(1 - value**2))
        return value

    sigma_u, phi_u = flat_on_log("sigma_u"), flat_on_logit("phi_u")
    if variant == "spatial":
        tau = sigma_u**-2
        pm.Potential("gamma_prior", pm.logp(pm.Gamma.dist(5, 5), tau) + pt.log(tau))
        return [sigma_u, 1.0, phi_u, 0.0, 0.0]
    sigma_z, phi_z = flat_on_log("sigma_z"), flat_on_logit("phi_z")
    theta = [sigma_u, sigma_z, phi_u, phi_z, flat_on_logit("rho") if variant.startswith("affine") else 0.0]
    if variant.endswith("-rs"):
        pm.Potential("restriction", pt.switch(phi_z < phi_u, 0, -np.inf))
    line = np.eye(4, k=1) + np.eye(4, k=-1)
    eigenvalues = pt.linalg.eigh(joint_precision(np.kron(line, np.eye(4)) + np.kron(np.eye(4), line), *theta))[0]
    pm.Potential("condition_number_prior", -eigenvalues[-1] / eigenvalues[0] / 10)
    return theta


def outcome_distribution(family: str, eta: Any, size: NDArray, scales: Mapping[str, float]) -> Any:
    if family == "gaussian":
        return pm.Normal.dist(eta, pm.HalfNormal("sigma_noise", scales["sigma_noise"]))
    if family == "binomial":
        return pm.Binomial.dist(size.astype(int), logit_p=eta)
    if family == "poisson":
        return pm.Poisson.dist(size * pt.exp(eta))
    overdispersion = pm.HalfNormal("overdispersion", scales["overdispersion"])
    return pm.NegativeBinomial.dist(mu=size * pt.exp(eta), alpha=overdispersion**-2)


def affine_car(
    y: NDArray,
    size: NDArray,
    exposure: NDArray,
    covariates: NDArray,
    w: NDArray,
    scales: Mapping[str, float],
    *,
    variant: str = "affine-rs",
    family: str = "poisson",
    censored_below: int = 0,
    censored_from: int = 0,
    log_exposure: bool = False,
    knots: int = 0,
    published: bool = False,
) -> pm.Model:
    """`y` is NaN where censored or missing, `size` holds expected counts or trials, and `w` is the 0/1 adjacency.

    A censored count is at least `censored_from`, which is 1 where the data show their zeros.
    `scales` gives the priors' scales by parameter name, with "coefficient" and "gamma" per sd of a column,
    and "centre" for the intercept's mean.
    """
    n, probit = len(y), set(exposure) == {0, 1}
    x, x_sd = covariates - covariates.mean(axis=0), covariates.std(axis=0, ddof=1)
    z, z_sd = exposure - exposure.mean(), exposure.std(ddof=1)
    with pm.Model() as model:
        eta = pm.Normal("intercept", scales["centre"], scales["coefficient"])
        eta += x @ pm.Normal("beta", 0, scales["coefficient"] / x_sd)
        if knots:
            t = (z / z_sd)[:, None]
            basis = np.hstack([t, t**2, t**3, np.abs(t - np.quantile(t, np.arange(1, knots + 1) / (knots + 1))) ** 3])
            wiggle = pm.HalfNormal("sigma_spline", scales["sigma_spline"])
            eta += basis @ pm.Normal("spline", 0, pt.stack([scales["coefficient"]] * 3 + [wiggle] * knots))
        else:
            eta += z * pm.Normal("effect", 0, scales["coefficient"] / z_sd)

        if variant != "nonspatial":
            theta = published_priors(variant) if published else default_priors(variant, probit, scales)
            precision, fields = joint_precision(w, *theta), pm.Flat("confounder", shape=n)
            eta += fields
            if variant == "spatial":
                precision = precision[:n, :n]
            else:
                if probit:
                    joint = pm.Flat("latent_exposure", shape=n)  # to sample, start it at exposure − 0.5
                    pm.Potential("signs", pt.switch(pt.all(pt.eq(joint > 0, exposure)), 0, -np.inf))
                else:
                    joint = np.log(exposure) - np.log(exposure).mean() if log_exposure else z
                fitted = pm.Normal("gamma_intercept", 0, scales["gamma"])
                fitted += x @ pm.Normal("gamma", 0, scales["gamma"] / x_sd)
                fields = pt.concatenate([fields, joint - fitted])
            pm.Potential("car", pm.logp(pm.MvNormal.dist(pt.zeros_like(fields), tau=precision), fields))

        outcome, seen = outcome_distribution(family, eta, size, scales), ~np.isnan(y)
        pm.Potential("observed", pm.logp(outcome, np.nan_to_num(y))[seen].sum())
        if censored_below:
            below = pt.stack([pm.logp(outcome, count) for count in range(censored_from, censored_below)])
            pm.Potential("censored", pt.logsumexp(below, axis=0)[~seen].sum())
    return model
