"""The log densities of the joint model, each with its derivatives, compiled by numba."""

import math

import numpy as np
from numba import njit

from spatialcausal.arrays import Array

POISSON, GAUSSIAN, BINOMIAL, NEGATIVE_BINOMIAL = range(4)
OBSERVED, CENSORED, MISSING = range(3)

_compiled = njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})


@_compiled
def joint_car(
    u: Array, r: Array, theta: Array, starts: Array, neighbors: Array, d: Array, nodes: Array, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """log N((u, r); 0, P⁻¹) for the precision P of eq 9 and 10, up to the constant ½·log|D/2π| of each field.

    `theta` is (sigma_u, sigma_z, phi_u, phi_z, rho), and `nodes` and `weights` are the graph's spectral rule.
    """
    sigma_u, sigma_z, phi_u, phi_z, rho = theta[0], theta[1], theta[2], theta[3], theta[4]
    n, tau_u, tau_z, cross = len(u), sigma_u**-2, sigma_z**-2, 1 / (sigma_u * sigma_z)
    du, dr, dtheta = np.empty(n), np.empty(n), np.zeros(5)
    u_d_u = u_w_u = r_d_r = r_w_r = u_d_r = 0.0
    for i in range(n):
        lag_u = lag_r = 0.0
        for k in range(starts[i], starts[i + 1]):
            lag_u += u[neighbors[k]]
            lag_r += r[neighbors[k]]
        u_d_u += d[i] * u[i] * u[i]
        r_d_r += d[i] * r[i] * r[i]
        u_d_r += d[i] * u[i] * r[i]
        u_w_u += u[i] * lag_u
        r_w_r += r[i] * lag_r
        du[i] = rho * cross * d[i] * r[i] - tau_u * (d[i] * u[i] - phi_u * lag_u)
        dr[i] = rho * cross * d[i] * u[i] - tau_z * (d[i] * r[i] - phi_z * lag_r)
    form_u, form_z = tau_u * (u_d_u - phi_u * u_w_u), tau_z * (r_d_r - phi_z * r_w_r)
    coupling = cross * u_d_r
    logp = n * math.log(cross) - 0.5 * (form_u + form_z) + rho * coupling
    dtheta[0] = (form_u - rho * coupling - n) / sigma_u
    dtheta[1] = (form_z - rho * coupling - n) / sigma_z
    dtheta[2], dtheta[3], dtheta[4] = 0.5 * tau_u * u_w_u, 0.5 * tau_z * r_w_r, coupling
    for k in range(len(nodes)):
        a, b = 1 - phi_u * nodes[k], 1 - phi_z * nodes[k]
        factor = a * b - rho * rho
        if not (factor > 0 and a > 0):
            logp = -np.inf
            break
        logp += 0.5 * weights[k] * math.log(factor)
        slope = weights[k] / factor
        dtheta[2] -= 0.5 * slope * nodes[k] * b
        dtheta[3] -= 0.5 * slope * nodes[k] * a
        dtheta[4] -= slope * rho
    return np.full(1, logp), du, dr, dtheta


@_compiled
def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    if len(matrix) > 2:
        values, vectors = np.linalg.eigh(matrix)
        return values, np.ascontiguousarray(vectors)
    middle, half = (matrix[0, 0] + matrix[1, 1]) / 2, (matrix[0, 0] - matrix[1, 1]) / 2
    radius, angle = math.hypot(half, matrix[0, 1]), math.atan2(matrix[0, 1], half) / 2
    sin, cos = math.sin(angle), math.cos(angle)
    return np.array([middle - radius, middle + radius]), np.array([[-sin, cos], [cos, sin]])


@_compiled
def condition_number(theta: Array, d: Array, blocks: Array) -> tuple[Array, Array]:
    """κ of the joint precision on a small graph, given as the blocks into which its symmetries split W.

    The first block holds the most positive eigenvalue of W and the last the most negative. When the two φ
    have one sign, the extremes of the precision lie in those two.
    """
    sigma_u, sigma_z, phi_u, phi_z, rho = theta[0], theta[1], theta[2], theta[3], theta[4]
    m, tau_u, tau_z, cross = len(d), sigma_u**-2, sigma_z**-2, 1 / (sigma_u * sigma_z)
    extremes, slopes = np.array([np.inf, -np.inf]), np.zeros((2, 5))
    if not (tau_u + tau_z + phi_u + phi_z + rho < 1e150):
        return np.full(1, np.inf), np.zeros(5)
    for index in range(len(blocks)):
        if phi_u * phi_z >= 0 and 0 < index < len(blocks) - 1:
            continue
        w, precision = blocks[index], np.zeros((2 * m, 2 * m))
        for i in range(m):
            for j in range(m):
                precision[i, j] = tau_u * (d[i] * (i == j) - phi_u * w[i, j])
                precision[m + i, m + j] = tau_z * (d[i] * (i == j) - phi_z * w[i, j])
            precision[i, m + i] = precision[m + i, i] = -rho * cross * d[i]
        values, vectors = _eigenpairs(precision)
        for end in range(2):
            k = end * (2 * m - 1)
            if (values[k] - extremes[end]) * (2 * end - 1) <= 0:
                continue
            extremes[end] = values[k]
            u_d_u = u_w_u = r_d_r = r_w_r = coupling = 0.0  # an eigenvalue's derivative is vᵀ(dP)v
            for i in range(m):
                u_d_u += d[i] * vectors[i, k] ** 2
                r_d_r += d[i] * vectors[m + i, k] ** 2
                coupling += 2 * cross * d[i] * vectors[i, k] * vectors[m + i, k]
                for j in range(m):
                    u_w_u += w[i, j] * vectors[i, k] * vectors[j, k]
                    r_w_r += w[i, j] * vectors[m + i, k] * vectors[m + j, k]
            slopes[end, 0] = (rho * coupling - 2 * tau_u * (u_d_u - phi_u * u_w_u)) / sigma_u
            slopes[end, 1] = (rho * coupling - 2 * tau_z * (r_d_r - phi_z * r_w_r)) / sigma_z
            slopes[end, 2], slopes[end, 3], slopes[end, 4] = -tau_u * u_w_u, -tau_z * r_w_r, -coupling
    if not extremes[0] > 0:
        return np.full(1, np.inf), np.zeros(5)
    kappa = extremes[1] / extremes[0]
    for i in range(5):
        slopes[1, i] = (slopes[1, i] - kappa * slopes[0, i]) / extremes[0]
    return np.full(1, kappa), slopes[1].copy()


@_compiled
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@_compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 8:
        total -= 1 / x
        x += 1
    t = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t / 240)))


@_compiled
def _below(family: int, eta: float, alpha: float, trials: float, limit: int) -> tuple[float, float, float]:
    """log P(count < limit) and its derivatives in eta and alpha. The sum is rescaled, so it cannot underflow."""
    mean, dalpha = math.exp(min(eta, 300.0)), 0.0
    if family == POISSON:
        log_first, odds, slope, start = -mean, mean, 1.0, -mean
    elif family == BINOMIAL:
        log_first, odds, slope, start = -trials * _softplus(eta), mean, 1.0, -trials * mean / (1 + mean)
    else:
        odds, slope = mean / (mean + alpha), alpha / (mean + alpha)
        log_first, start, dalpha = alpha * math.log(slope), -alpha * odds, math.log(slope) + odds
    term, total, count_sum, alpha_sum = 1.0, 1.0, 0.0, dalpha
    for k in range(limit - 1):  # each probability from the one before
        growth = 1.0 if family == POISSON else max(trials - k, 0.0) if family == BINOMIAL else alpha + k
        term *= odds * growth / (k + 1)
        total += term
        count_sum += term * (k + 1)
        if family == NEGATIVE_BINOMIAL:
            dalpha += 1 / (alpha + k) - 1 / (alpha + mean)
            alpha_sum += term * dalpha
        if total > 1e100:
            log_first += math.log(total)
            term, count_sum, alpha_sum, total = term / total, count_sum / total, alpha_sum / total, 1.0
    return log_first + math.log(total), start + slope * count_sum / total, alpha_sum / total


@_compiled
def outcome(eta: Array, scale: Array, data: Array, settings: Array) -> tuple[Array, Array, Array]:
    """Each area's log-likelihood. `scale` is the noise sd or the negative binomial's alpha, for each area.

    The rows of `data` are the outcome, its status, the trials and the terms that depend on nothing else.
    `settings` holds the family and the censoring limit.
    """
    n, family = len(eta), settings[0]
    logp, deta, dscale = np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(n):
        y, status, trials, constant, alpha = data[0, i], data[1, i], data[2, i], data[3, i], scale[i]
        if status == MISSING:
            continue
        if status == CENSORED:
            logp[i], deta[i], dscale[i] = _below(family, eta[i], alpha, trials, settings[1])
        elif family == POISSON:
            mean = math.exp(eta[i])
            logp[i], deta[i] = constant + y * eta[i] - mean, y - mean
        elif family == GAUSSIAN:
            z = (y - eta[i]) / alpha
            logp[i], deta[i], dscale[i] = constant - math.log(alpha) - 0.5 * z * z, z / alpha, (z * z - 1) / alpha
        elif family == BINOMIAL:
            logp[i], deta[i] = constant + y * eta[i] - trials * _softplus(eta[i]), y - trials / (1 + math.exp(-eta[i]))
        else:
            mean = math.exp(eta[i])
            excess = math.log1p(mean / alpha)
            logp[i] = constant + math.lgamma(y + alpha) - math.lgamma(alpha)
            logp[i] += y * (eta[i] - math.log(alpha)) - (alpha + y) * excess
            deta[i] = alpha * (y - mean) / (alpha + mean)
            dscale[i] = _digamma(y + alpha) - _digamma(alpha) - excess + (mean - y) / (alpha + mean)
    return logp, deta, dscale
