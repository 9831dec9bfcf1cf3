"""The outcome's log-likelihood in each family, with its derivatives, compiled by numba."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

POISSON, GAUSSIAN, BINOMIAL, NEGATIVE_BINOMIAL = range(4)
OBSERVED, CENSORED, MISSING = range(3)


@compiled
def softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 8:
        total -= 1 / x
        x += 1
    t = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t / 240)))


@compiled
def _growth(family: int, k: int, alpha: float, trials: float) -> float:
    """The family's factor in P(k + 1) / P(k) = odds · growth / (k + 1)."""
    if family == POISSON:
        return 1.0
    return max(trials - k, 0.0) if family == BINOMIAL else alpha + k


@compiled
def censored(
    family: int, eta: float, alpha: float, trials: float, lowest: int, limit: int
) -> tuple[float, float, float]:
    """log P(lowest ≤ count < limit) and its derivatives in eta and alpha.

    The sum is in units of its first term and is rescaled as it grows, so it cannot underflow.
    """
    mean, dalpha = math.exp(min(eta, 300.0)), 0.0
    if family == POISSON:
        log_first, odds, slope, start = -mean, mean, 1.0, -mean
    elif family == BINOMIAL:
        log_first, odds, slope, start = -trials * softplus(eta), mean, 1.0, -trials * mean / (1 + mean)
    else:
        odds, slope = mean / (mean + alpha), alpha / (mean + alpha)
        log_first, start, dalpha = alpha * math.log(slope), -alpha * odds, math.log(slope) + odds
    log_odds = min(eta, 300.0)
    if family == NEGATIVE_BINOMIAL:
        log_odds -= math.log(mean + alpha)
    for k in range(lowest):  # from the probability of 0 to that of `lowest`
        log_first += log_odds + math.log(_growth(family, k, alpha, trials) / (k + 1))
        if family == NEGATIVE_BINOMIAL:
            dalpha += 1 / (alpha + k) - 1 / (alpha + mean)
    term, total, count_sum, alpha_sum = 1.0, 1.0, float(lowest), dalpha
    for k in range(lowest, limit - 1):  # each probability from the one before
        term *= odds * _growth(family, k, alpha, trials) / (k + 1)
        total += term
        count_sum += term * (k + 1)
        if family == NEGATIVE_BINOMIAL:
            dalpha += 1 / (alpha + k) - 1 / (alpha + mean)
            alpha_sum += term * dalpha
        if total > 1e100:
            log_first += math.log(total)
            term, count_sum, alpha_sum, total = term / total, count_sum / total, alpha_sum / total, 1.0
    return log_first + math.log(total), start + slope * count_sum / total, alpha_sum / total


@compiled
def outcome(eta: Array, scale: Array, data: Array, settings: Array) -> tuple[Array, Array, Array]:
    """Each area's log-likelihood. `scale` is the noise sd or the negative binomial's alpha, for each area.

    The rows of `data` are the outcome, its status, the trials and the terms that depend on nothing else.
    `settings` holds the family, the censoring limit and the least that a censored count can be.
    """
    n, family = len(eta), settings[0]
    logp, deta, dscale = np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(n):
        y, status, trials, constant, alpha = data[0, i], data[1, i], data[2, i], data[3, i], scale[i]
        if status == MISSING:
            continue
        if status == CENSORED:
            logp[i], deta[i], dscale[i] = censored(family, eta[i], alpha, trials, settings[2], settings[1])
        elif family == POISSON:
            mean = math.exp(eta[i])
            logp[i], deta[i] = constant + y * eta[i] - mean, y - mean
        elif family == GAUSSIAN:
            z = (y - eta[i]) / alpha
            logp[i], deta[i], dscale[i] = constant - math.log(alpha) - 0.5 * z * z, z / alpha, (z * z - 1) / alpha
        elif family == BINOMIAL:
            logp[i], deta[i] = constant + y * eta[i] - trials * softplus(eta[i]), y - trials / (1 + math.exp(-eta[i]))
        else:
            mean = math.exp(eta[i])
            excess = math.log1p(mean / alpha)
            logp[i] = constant + math.lgamma(y + alpha) - math.lgamma(alpha)
            logp[i] += y * (eta[i] - math.log(alpha)) - (alpha + y) * excess
            deta[i] = alpha * (y - mean) / (alpha + mean)
            dscale[i] = _digamma(y + alpha) - _digamma(alpha) - excess + (mean - y) / (alpha + mean)
    return logp, deta, dscale
