"""The five models of Schnell and Papadogeorgou (2020, eq 2, 9, 10 and 16), in plain PyMC.

Read `plain_model` first. Each option follows as a short function, and `affine_car` puts them together. The precision
is a dense matrix and the parameters mix slowly as they stand, so this is for reading. The builders in
`spatialcausal.confounding` describe the same posterior. The paper's precisions τ are 1 / sigma² here.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

Scales = Mapping[str, float]
Scalar: TypeAlias = TensorVariable | float


def plain_model(
    y: NDArray, expected: NDArray, exposure: NDArray, covariates: NDArray, w: NDArray, scales: Scales
) -> pm.Model:
    """The affine-RS model for counts: Y ~ Poisson(expected · exp(Xβ + effect · Z + U)), with U and Z jointly normal.

    Args:
        y: The counts in n areas.
        expected: Their expected counts.
        exposure: Their exposures Z.
        covariates: n by p, without a constant.
        w: The n by n matrix W, which is 1 for neighbours and 0 elsewhere.
        scales: The priors' scales by parameter name, as the model's card gives them. "coefficient" and "gamma" are for
            each sd of a column, and "centre" is the intercept's mean.
    """
    n = len(y)
    x = covariates - covariates.mean(axis=0)
    z = exposure - exposure.mean()
    x_sd = covariates.std(axis=0, ddof=1)
    z_sd = exposure.std(ddof=1)
    d = np.diag(np.maximum(w.sum(axis=1), 1))  # an island counts as having one neighbour

    with pm.Model() as model:
        sigma_u = pm.HalfNormal("sigma_u", scales["sigma_u"])
        sigma_z = pm.HalfNormal("sigma_z", scales["sigma_z"])

        # U is smoother than Z (section 4.3.2). The pair is uniform on the triangle 0 < phi_z < phi_u < 1.
        phi_u = pm.Beta("phi_u", 2, 1)
        phi_z = pm.Uniform("phi_z", 0, phi_u)

        # Within this bound the joint precision is positive definite.
        bound = pt.sqrt((1 - phi_u) * (1 - phi_z))
        rho = pm.Uniform("rho", -bound, bound)

        # The joint precision of U and Z (eq 9 and 10).
        g = (d - phi_u * w) / sigma_u**2
        h = (d - phi_z * w) / sigma_z**2
        q = -rho * d / (sigma_u * sigma_z)
        precision = pt.concatenate([pt.concatenate([g, q], axis=1), pt.concatenate([q, h], axis=1)])

        # The joint mean: 0 for U, and Xγ for Z (eq 9).
        gamma_intercept = pm.Normal("gamma_intercept", 0, scales["gamma"])
        gamma = pm.Normal("gamma", 0, scales["gamma"] / x_sd)
        mean = pt.concatenate([np.zeros(n), gamma_intercept + x @ gamma])

        # Half of the vector (U, Z) is observed, so U is declared flat and their joint density is added by hand.
        u = pm.Flat("confounder", shape=n)
        pm.Potential("car", pm.logp(pm.MvNormal.dist(mean, tau=precision), pt.concatenate([u, z])))

        # The outcome (section 5.1).
        intercept = pm.Normal("intercept", scales["centre"], scales["coefficient"])
        beta = pm.Normal("beta", 0, scales["coefficient"] / x_sd)
        effect = pm.Normal("effect", 0, scales["coefficient"] / z_sd)
        eta = intercept + x @ beta + effect * z + u
        pm.Poisson("y", expected * pt.exp(eta), observed=y)
    return model


# The parts of the plain model, and the options. Each adds its variables to the model that is being built.


class Dependence(NamedTuple):
    """The parameters of the joint precision."""

    sigma_u: Scalar
    sigma_z: Scalar
    phi_u: Scalar
    phi_z: Scalar
    rho: Scalar


def neighbour_counts(w: NDArray) -> NDArray:
    """The diagonal matrix D. An island counts as having one neighbour."""
    return np.diag(np.maximum(w.sum(axis=1), 1))


def joint_precision(
    w: NDArray, sigma_u: Scalar, sigma_z: Scalar, phi_u: Scalar, phi_z: Scalar, rho: Scalar
) -> TensorVariable:
    """The 2n by 2n precision of (U, Z), as in the plain model (eq 9 and 10)."""
    d = neighbour_counts(w)
    g = (d - phi_u * w) / sigma_u**2
    h = (d - phi_z * w) / sigma_z**2
    q = -rho * d / (sigma_u * sigma_z)
    return pt.concatenate([pt.concatenate([g, q], axis=1), pt.concatenate([q, h], axis=1)])


def default_dependence(scales: Scales, *, restricted: bool, correlated: bool, binary: bool) -> Dependence:
    """The plain model's priors. The `spatial-rs` variant is not `correlated`: its rho is 0."""
    sigma_u = pm.HalfNormal("sigma_u", scales["sigma_u"])
    sigma_z = 1.0 if binary else pm.HalfNormal("sigma_z", scales["sigma_z"])  # signs cannot show a scale
    if restricted:
        phi_u = pm.Beta("phi_u", 2, 1)
        phi_z = pm.Uniform("phi_z", 0, phi_u)
    else:
        phi_u = pm.Uniform("phi_u", 0, 1)
        phi_z = pm.Uniform("phi_z", 0, 1)
    bound = pt.sqrt((1 - phi_u) * (1 - phi_z))
    rho = pm.Uniform("rho", -bound, bound) if correlated else 0.0
    return Dependence(sigma_u, sigma_z, phi_u, phi_z, rho)


def joint_confounder(w: NDArray, theta: Dependence, z_residual: TensorVariable) -> TensorVariable:
    """U, tied to Z − Xγ as in the plain model (eq 9)."""
    u = pm.Flat("confounder", shape=len(w))
    joint = pm.MvNormal.dist(np.zeros(2 * len(w)), tau=joint_precision(w, *theta))
    pm.Potential("car", pm.logp(joint, pt.concatenate([u, z_residual])))
    return u


def lone_confounder(w: NDArray, scales: Scales, *, published: bool) -> TensorVariable:
    """The `spatial` variant: U is an autoregression of its own, and the exposure has no model (eq 2)."""
    if published:
        sigma_u = flat_on_log("sigma_u")
        phi_u = flat_on_logit("phi_u")
        tau_u = sigma_u**-2
        # The factor τ turns a density for τ into one for log τ, on which the prior was flat.
        pm.Potential("gamma_prior", pm.logp(pm.Gamma.dist(5, 5), tau_u) + pt.log(tau_u))
    else:
        sigma_u = pm.HalfNormal("sigma_u", scales["sigma_u"])
        phi_u = pm.Uniform("phi_u", 0, 1)
    g = (neighbour_counts(w) - phi_u * w) / sigma_u**2
    return pm.MvNormal("confounder", np.zeros(len(w)), tau=g)


def flat_on_log(name: str) -> TensorVariable:
    """A positive variable whose logarithm has a flat prior."""
    value = pm.HalfFlat(name)
    pm.Potential(f"{name}_prior", -pt.log(value))
    return value


def flat_on_logit(name: str) -> TensorVariable:
    """A variable between −1 and 1, with a flat prior on the logit of (1 + value) / 2."""
    value = pm.Uniform(name, -1, 1)
    pm.Potential(f"{name}_prior", -pt.log(1 - value**2))
    return value


def published_dependence(*, restricted: bool, correlated: bool) -> Dependence:
    """`priors="published"`: flat priors, times an exponential one on the precision's condition number (section 5.3)."""
    theta = Dependence(
        sigma_u=flat_on_log("sigma_u"),
        sigma_z=flat_on_log("sigma_z"),
        phi_u=flat_on_logit("phi_u"),
        phi_z=flat_on_logit("phi_z"),
        rho=flat_on_logit("rho") if correlated else 0.0,
    )
    if restricted:
        pm.Potential("restriction", pt.switch(theta.phi_z < theta.phi_u, 0, -np.inf))

    # As in the paper (section 7), a 4 by 4 grid stands in for the map.
    line = np.eye(4, k=1) + np.eye(4, k=-1)
    grid = np.kron(line, np.eye(4)) + np.kron(np.eye(4), line)
    eigenvalues, _ = pt.linalg.eigh(joint_precision(grid, *theta))
    condition_number = eigenvalues[-1] / eigenvalues[0]
    pm.Potential("condition_number_prior", -condition_number / 10)
    return theta


def linear_term(
    intercept_name: str, slopes_name: str, covariates: NDArray, centre: float, scale: float
) -> TensorVariable:
    """An intercept and a coefficient for each centred covariate, as Xβ and Xγ are in the plain model."""
    x = covariates - covariates.mean(axis=0)
    x_sd = covariates.std(axis=0, ddof=1)
    intercept = pm.Normal(intercept_name, centre, scale)
    slopes = pm.Normal(slopes_name, 0, scale / x_sd)
    return intercept + x @ slopes


def linear_effect(exposure: NDArray, scales: Scales) -> TensorVariable:
    """effect · Z, as in the plain model."""
    effect = pm.Normal("effect", 0, scales["coefficient"] / exposure.std(ddof=1))
    return effect * (exposure - exposure.mean())


def spline_effect(exposure: NDArray, knots: int, scales: Scales) -> TensorVariable:
    """`spline=`: a cubic in the standardised exposure, and a penalised term at each of its quantiles ξ (eq 16)."""
    z = (exposure - exposure.mean()) / exposure.std(ddof=1)
    xi = np.quantile(z, np.arange(1, knots + 1) / (knots + 1))
    basis = np.column_stack([z, z**2, z**3, np.abs(z[:, None] - xi) ** 3])

    sigma_spline = pm.HalfNormal("sigma_spline", scales["sigma_spline"])
    prior_sd = pt.concatenate([np.full(3, scales["coefficient"]), sigma_spline * np.ones(knots)])
    return basis @ pm.Normal("spline", 0, prior_sd)


def latent_exposure(exposure: NDArray) -> TensorVariable:
    """A 0/1 exposure is the sign of a normal Z, as in a probit model. To sample Z, start it at exposure − 0.5."""
    z = pm.Flat("latent_exposure", shape=len(exposure))
    signs_agree = pt.all(pt.eq(z > 0, exposure))
    pm.Potential("signs", pt.switch(signs_agree, 0, -np.inf))
    return z


def continuous_exposure(exposure: NDArray, *, log: bool) -> NDArray:
    """Z, centred. `exposure_transform="log"` puts log Z in the joint model, and leaves Z in the outcome's."""
    z = np.log(exposure) if log else exposure
    return z - z.mean()


def outcome_distribution(family: str, eta: TensorVariable, size: NDArray, scales: Scales) -> TensorVariable:
    """`family=`: the outcome given η. `size` holds the expected counts, or the binomial's trials."""
    if family == "gaussian":
        sigma_noise = pm.HalfNormal("sigma_noise", scales["sigma_noise"])
        return pm.Normal.dist(eta, sigma_noise)
    if family == "binomial":
        return pm.Binomial.dist(size.astype(int), logit_p=eta)
    if family == "poisson":
        return pm.Poisson.dist(size * pt.exp(eta))
    overdispersion = pm.HalfNormal("overdispersion", scales["overdispersion"])
    return pm.NegativeBinomial.dist(mu=size * pt.exp(eta), alpha=overdispersion**-2)


def observe(outcome: TensorVariable, y: NDArray) -> None:
    """Only the areas whose outcome is known enter the likelihood."""
    known = ~np.isnan(y)
    log_probability = pm.logp(outcome, np.nan_to_num(y))
    pm.Potential("observed", log_probability[known].sum())


def censor(outcome: TensorVariable, y: NDArray, possible_counts: range) -> None:
    """`censored_below=`: of a hidden count, we know only that it is one of a few small numbers."""
    hidden = np.isnan(y)
    each_count = pt.stack([pm.logp(outcome, count) for count in possible_counts])
    any_count = pt.logsumexp(each_count, axis=0)
    pm.Potential("censored", any_count[hidden].sum())


def affine_car(
    y: NDArray,
    size: NDArray,
    exposure: NDArray,
    covariates: NDArray,
    w: NDArray,
    scales: Scales,
    *,
    variant: str = "affine-rs",
    family: str = "poisson",
    censored_below: int = 0,
    censored_from: int = 0,
    log_exposure: bool = False,
    knots: int = 0,
    published: bool = False,
) -> pm.Model:
    """`plain_model` with any of the options. `y` is NaN where it is censored or missing.

    `variant` is "nonspatial", "spatial", "spatial-rs", "affine" or "affine-rs". A censored count is at least
    `censored_from`, which is 1 where the data show their zeros.
    """
    binary = set(exposure) == {0, 1}
    restricted = variant.endswith("-rs")
    correlated = variant.startswith("affine")

    with pm.Model() as model:
        eta = linear_term("intercept", "beta", covariates, scales["centre"], scales["coefficient"])
        eta += spline_effect(exposure, knots, scales) if knots else linear_effect(exposure, scales)

        if variant == "spatial":
            eta += lone_confounder(w, scales, published=published)
        elif variant != "nonspatial":
            if published:
                theta = published_dependence(restricted=restricted, correlated=correlated)
            else:
                theta = default_dependence(scales, restricted=restricted, correlated=correlated, binary=binary)
            z = latent_exposure(exposure) if binary else continuous_exposure(exposure, log=log_exposure)
            z_mean = linear_term("gamma_intercept", "gamma", covariates, 0, scales["gamma"])
            eta += joint_confounder(w, theta, z - z_mean)

        outcome = outcome_distribution(family, pm.Deterministic("eta", eta), size, scales)
        observe(outcome, y)
        if censored_below:
            censor(outcome, y, range(censored_from, censored_below))
    return model
