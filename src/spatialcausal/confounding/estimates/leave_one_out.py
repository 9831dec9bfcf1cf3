"""Each area's outcome with its own confounder integrated out, for leaving one out.

A draw of U_i has already seen y_i, so the likelihood given U_i cannot stand for leaving that area out.
"""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.area_model import AreaModel, Rows
from spatialcausal.families import CENSORED, MISSING, Outcome
from spatialcausal.families.loops import SIZE, STATUS, Y, in_range_at, kernel_at
from spatialcausal.jit import compiled

_NEGLIGIBLE = 1e-6  # of the integrand's peak
_LEAST_CURVATURE = 3.0  # keeps the steps short enough for exp(−exp(η)), however wide the prior


def predictor_given_neighbors(areas: AreaModel, rows: Rows) -> tuple[Array, Array]:
    """The mean and sd of each area's linear predictor given every other area's confounder, as draws × areas.

    From a row of the precision (eq 9, 10), with r the exposure's residual:

        U_i | rest ~ Normal(phi_u · (W·U)_i / d_i + rho · (sigma_u / sigma_z) · r_i,  sigma_u² / d_i)
    """
    eta = areas.predictor(rows)
    if not areas.variant.has_confounder:
        return eta, np.zeros_like(eta)
    sigma_u, sigma_z, phi_u, _, rho = areas.theta_draws()[rows].T[..., None]
    d = areas.neighbor_counts
    u = areas.record.flat("confounder")[rows].astype(float)
    mean = phi_u * (areas.adjacency @ u.T).T / d
    if areas.variant.correlated:
        mean += rho * sigma_u / sigma_z * areas.exposure_residual(rows)
    return eta - u + mean, sigma_u / np.sqrt(d)


def integrated_log_likelihood(areas: AreaModel, rows: Rows) -> Array:
    """log ∫ p(y_i | η) · Normal(η; mean_i, sd_i²) dη, as draws × areas, for `predictor_given_neighbors`."""
    outcome = areas.outcome
    mean, sd = predictor_given_neighbors(areas, rows)
    scales = areas.scale_draws()[rows]
    if areas.family.conjugate:
        total_sd = np.hypot(sd, scales[:, None])
        return np.array([outcome.log_likelihood(*draw)[0] for draw in zip(mean, total_sd, strict=True)])

    eta = areas.predictor(rows)
    values = np.empty_like(eta)
    for draw, scale in enumerate(scales):
        values[draw] = outcome.log_likelihood(eta[draw], scale)[0]
        if areas.variant.has_confounder:
            values[draw] += log_mean_ratio(outcome, eta[draw], mean[draw], sd[draw], scale)
    return values


def log_mean_ratio(outcome: Outcome, eta: Array, mean: Array, sd: Array, scale: float) -> Array:
    """log ∫ p(y | x) / p(y | eta) · Normal(x; mean, sd²) dx for each of n areas, by the trapezoid rule.

    The integrand is log-concave, and the step is at most about its sd, at which the rule's error is near exp(−2π²).
    """
    family = outcome.family
    scales = np.array(scale)
    fitted = outcome.moments(eta, scales)[0]
    at_outcome = family.information(outcome.stand_in(outcome.limit), scales, outcome.size)
    information = np.maximum(at_outcome, family.information(fitted, scales, outcome.size))
    steps = (sd**-2 + information + _LEAST_CURVATURE) ** -0.5
    formulas = np.array(family.formulas.addresses(), dtype=np.uintp)
    return _trapezoids(eta, mean, sd, steps, float(scale), formulas, outcome.table, outcome.limits)


@compiled
def _trapezoids(
    eta: Array, mean: Array, sd: Array, steps: Array, scale: float, formulas: Array, table: Array, limits: Array
) -> Array:
    """The drawn `eta` comes from the integrand itself, so each grid walks out from there until nothing is left."""
    result = np.zeros(len(eta))
    for i in range(len(eta)):
        if table[STATUS, i] == MISSING:
            continue
        log_prior = -0.5 * ((eta[i] - mean[i]) / sd[i]) ** 2
        at_draw = log_prior + _log_kernel(i, eta[i], scale, formulas, table, limits)
        total = peak = 1.0
        for direction in (-1.0, 1.0):
            x = eta[i]
            height = 1.0
            while height > _NEGLIGIBLE * peak:
                x += direction * steps[i]
                log_height = _log_kernel(i, x, scale, formulas, table, limits) - 0.5 * ((x - mean[i]) / sd[i]) ** 2
                height = math.exp(log_height - at_draw)
                total += height
                peak = max(peak, height)
        result[i] = log_prior + math.log(total * steps[i] / (sd[i] * math.sqrt(2 * math.pi)))
    return result


@compiled
def _log_kernel(i: int, eta: float, scale: float, formulas: Array, table: Array, limits: Array) -> float:
    """The terms of area i's log-likelihood that depend on `eta`."""
    if table[STATUS, i] == CENSORED:
        in_range = in_range_at(formulas[1])
        return in_range(limits[0], limits[1], eta, scale, table[SIZE, i])[0]
    kernel = kernel_at(formulas[0])
    return kernel(table[Y, i], eta, scale, table[SIZE, i])[0]
