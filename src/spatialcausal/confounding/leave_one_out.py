"""Each area's outcome with its own confounder integrated out, for leaving one out.

A draw of U_i has already seen y_i, so the likelihood given U_i cannot stand for leaving that area out.
"""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding import likelihoods
from spatialcausal.confounding.likelihoods import BINOMIAL, CENSORED, MISSING, POISSON
from spatialcausal.confounding.study import Study
from spatialcausal.gaussian.algebra.graph_spectrum import neighbor_counts
from spatialcausal.jit import compiled

_NEGLIGIBLE = 1e-6  # of the integrand's peak
_LEAST_CURVATURE = 3.0  # keeps the steps short enough for exp(−exp(η)), however wide the prior


def predictor_given_neighbors(study: Study, rows: Array | slice) -> tuple[Array, Array]:
    """The mean and sd of each area's linear predictor given every other area's confounder, as draws × areas.

    From a row of the precision (eq 9, 10), with r the exposure's residual:

        U_i | rest ~ Normal(phi_u · (W·U)_i / d_i + rho · (sigma_u / sigma_z) · r_i,  sigma_u² / d_i)
    """
    eta = study.predictor(rows)
    if not study.has_confounder:
        return eta, np.zeros_like(eta)
    sigma_u, sigma_z, phi_u, _, rho = study.theta_draws()[rows].T[..., None]
    d = neighbor_counts(study.adjacency)
    u = study.record.flat("confounder")[rows].astype(float)
    mean = phi_u * (study.adjacency @ u.T).T / d
    if study.affine:
        mean += rho * sigma_u / sigma_z * study.exposure_residual(rows)
    return eta - u + mean, sigma_u / np.sqrt(d)


def integrated_log_likelihood(study: Study, rows: Array | slice) -> Array:
    """log ∫ p(y_i | η) · Normal(η; mean_i, sd_i²) dη, as draws × areas, for `predictor_given_neighbors`."""
    mean, sd = predictor_given_neighbors(study, rows)
    scales = study.scale_draws()[rows]
    arguments = study.outcome.kernel_arguments()
    if study.outcome.family == "gaussian":
        total_sd = np.hypot(sd, scales[:, None])
        return np.array([likelihoods.outcome(*draw, *arguments)[0] for draw in zip(mean, total_sd, strict=True)])

    eta = study.predictor(rows)
    values = np.empty_like(eta)
    for draw, scale in enumerate(scales):
        values[draw] = likelihoods.outcome(eta[draw], np.full(eta.shape[1], scale), *arguments)[0]
        if study.has_confounder:
            values[draw] += log_mean_ratio(eta[draw], mean[draw], sd[draw], scale, *arguments)
    return values


@compiled
def log_mean_ratio(eta: Array, mean: Array, sd: Array, alpha: float, data: Array, settings: Array) -> Array:
    """log ∫ p(y | x) / p(y | eta) · Normal(x; mean, sd²) dx for each area's count, by the trapezoid rule.

    The drawn `eta` comes from the integrand itself, so the grid starts there and walks out both ways until
    nothing is left. The integrand is log-concave, and the step is at most about its sd, at which the rule's
    error is near exp(−2π²). `data` and `settings` are those of `likelihoods.outcome`.
    """
    family, limit, lowest = settings[0], settings[1], settings[2]
    result = np.zeros(len(eta))
    for i in range(len(eta)):
        y, status, trials = data[0, i], data[1, i], data[2, i]
        if status == MISSING:
            continue
        count = y
        if status == CENSORED:
            count = min(limit, trials / 2) if family == BINOMIAL else limit
        fitted = trials / (1 + math.exp(-eta[i])) if family == BINOMIAL else math.exp(eta[i])
        information = max(_information(family, count, alpha, trials), _information(family, fitted, alpha, trials))
        step = (sd[i] ** -2 + information + _LEAST_CURVATURE) ** -0.5

        log_prior = -0.5 * ((eta[i] - mean[i]) / sd[i]) ** 2
        at_draw = log_prior + _log_kernel(family, eta[i], y, status, alpha, trials, lowest, limit)
        total = peak = 1.0
        for direction in (-1.0, 1.0):
            x, height = eta[i], 1.0
            while height > _NEGLIGIBLE * peak:
                x += direction * step
                log_height = _log_kernel(family, x, y, status, alpha, trials, lowest, limit)
                height = math.exp(log_height - 0.5 * ((x - mean[i]) / sd[i]) ** 2 - at_draw)
                total += height
                peak = max(peak, height)
        result[i] = log_prior + math.log(total * step / (sd[i] * math.sqrt(2 * math.pi)))
    return result


@compiled
def _information(family: int, mean: float, alpha: float, trials: float) -> float:
    """The Fisher information about the linear predictor in one count with this mean."""
    if family == POISSON:
        return mean
    if family == BINOMIAL:
        return mean * (1 - mean / trials)
    return mean * alpha / (mean + alpha)


@compiled
def _log_kernel(
    family: int, eta: float, y: float, status: float, alpha: float, trials: float, lowest: int, limit: int
) -> float:
    """The terms of one count's log-likelihood that depend on `eta`."""
    if status == CENSORED:
        return likelihoods.censored(family, eta, alpha, trials, lowest, limit)[0]
    if family == POISSON:
        return y * eta - math.exp(eta)
    if family == BINOMIAL:
        return y * eta - trials * likelihoods.softplus(eta)
    return y * eta - (alpha + y) * math.log1p(math.exp(eta) / alpha)
