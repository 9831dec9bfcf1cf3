"""The joint prior of the coefficients, the confounder and the exposure, in the sampler's coordinates.

As written in the paper these mix badly: the intercept trades off with the confounder's mean, the effect with
rho, and the confounder's scale with its values. The sampler instead moves one vector, `latent`, whose entries
are nearly independent. `forward` maps it to the model's parameters and their log density, Jacobian included,
and `backward` is its derivative. As PyTensor graphs the two would take a minute to compile for every model.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.likelihoods import softplus
from spatialcausal.jit import compiled

# The entries of `hyper`, with their values in a model that lacks them.
HYPER = {
    "sigma_u": 1.0,
    "sigma_z": 1.0,
    "phi_u": 0.0,
    "phi_z": 0.0,
    "rho": 0.0,
    "sigma_noise": 1.0,
    "overdispersion": 0.0,
    "sigma_spline": 1.0,
    "effect": 0.0,
}
# The rows of `Constants.areas`, and the entries of `Constants.numbers`.
OFFSET, EXPOSURE, RESPONSE, INFORMATION, COUNT, SHARE, LEAN_PATTERN, JOINT_EXPOSURE = range(8)
LOG_CONSTANT, COUNT_TOTAL, GAMMA_SD, HAS_CONFOUNDER, MODELS_EXPOSURE, PROBIT = range(6)


class Constants(NamedTuple):
    """What the density takes from the data. Parts that a model lacks are empty or zero."""

    numbers: Array
    areas: Array
    columns: Array  # a row for each coefficient, then for each knot
    unwhiten: Array  # transposed, like every matrix here, so that a row goes with an entry of `latent`
    start: Array
    prior_mean: Array
    prior_sd: Array
    lean: Array
    knot_mimicked: Array
    knot_information: Array
    gamma_columns: Array
    gamma_unwhiten: Array
    gamma_start: Array
    gamma_centres: Array
    starts: Array
    neighbors: Array
    nodes: Array
    node_weights: Array


@compiled
def _joint_car(u: Array, r: Array, theta: Array, c: Constants, du: Array, dr: Array, dtheta: Array) -> float:
    """log N((u, r); 0, P⁻¹) for the precision P of eq 9 and 10, up to the constant ½·log|D/2π| of each field.

    It fills in its derivatives in the two fields and in the first five entries of `theta`.
    """
    starts, neighbors, d, nodes, weights = c.starts, c.neighbors, c.areas[COUNT], c.nodes, c.node_weights
    sigma_u, sigma_z, phi_u, phi_z, rho = theta[0], theta[1], theta[2], theta[3], theta[4]
    n, tau_u, tau_z, cross = len(u), sigma_u**-2, sigma_z**-2, 1 / (sigma_u * sigma_z)
    u_d_u = u_w_u = r_d_r = r_w_r = u_d_r = 0.0
    for i in range(n):  # a loop of its own, so that on a large map only the two fields compete for the cache
        lag_u = lag_r = 0.0
        k, end = starts[i], starts[i + 1]
        while k < end:
            lag_u += u[neighbors[k]]
            lag_r += r[neighbors[k]]
            k += np.uint32(1)
        du[i], dr[i] = lag_u, lag_r
    for i in range(n):
        lag_u, lag_r = du[i], dr[i]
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
    return logp


@compiled
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def _add(total: Array, weight: float, row: Array) -> None:
    for i in range(len(total)):
        total[i] += weight * row[i]


@compiled
def _normal(value: float, sd: float) -> float:
    return -0.5 * (value / sd) ** 2 - math.log(sd * math.sqrt(2 * math.pi))


@compiled
def _level_spread(hyper: Array, c: Constants) -> tuple[float, float]:
    """The conditional variance of the confounder's mean, which is unbounded as phi_u nears 1, and 1ᵀD1/σ²."""
    total = c.numbers[COUNT_TOTAL] / hyper[0] ** 2
    return 1 / (total * (1 - hyper[2]) + c.prior_sd[0] ** -2), total


@compiled
def _shift_spread(hyper: Array, c: Constants) -> tuple[float, float]:
    """The sd of the exposure's intercept, and how far the precision is from singular in that direction."""
    slack = 1 - hyper[3] - hyper[4] ** 2 / (1 - hyper[2])
    return (c.numbers[COUNT_TOTAL] * slack / hyper[1] ** 2 + c.numbers[GAMMA_SD] ** -2) ** -0.5, slack


@compiled
def _exposure(latent: Array, hyper: Array, c: Constants, gamma: Array, residual: Array) -> tuple[float, float]:
    """Fill in gamma, intercept first, and the residual. Return their log density and the residual's mean.

    `latent` starts at the exposure's intercept.
    """
    n, logp = len(residual), 0.0
    _add(residual, 1.0, c.areas[JOINT_EXPOSURE])
    if c.numbers[PROBIT]:  # that row then holds a sign, scaled by the area's typical size
        for i in range(n):
            t = latent[len(latent) - n + i]
            size = softplus(t)
            residual[i] *= size
            logp += t - size
    shift_sd = _shift_spread(hyper, c)[0]
    gamma[0] = _dot(c.areas[SHARE], residual) + shift_sd * latent[0]
    for i in range(n):
        residual[i] -= gamma[0]
    _add(gamma[1:], 1.0, c.gamma_start)
    for j in range(len(c.gamma_start)):
        _add(gamma[1:], latent[1 + j], c.gamma_unwhiten[j])
    for j in range(len(c.gamma_start)):
        _add(residual, -gamma[1 + j], c.gamma_columns[j])
    gamma[0] -= _dot(c.gamma_centres, gamma[1:])
    for value in gamma:
        logp += _normal(value, c.numbers[GAMMA_SD])
    return logp + math.log(shift_sd), -shift_sd * latent[0]


@compiled
def forward(latent: Array, hyper: Array, *constants: Any) -> tuple[Array, ...]:
    """`latent` holds the coefficients, the knots, gamma, the confounder and the probit's exposure.

    Returns the log density followed by the coefficients, knots and gamma; the linear predictor; the
    confounder; and two arrays of intermediate results for `backward`.
    """
    c = Constants(*constants)
    n, p, knot_count = c.areas.shape[1], len(c.start), len(c.knot_information)
    gamma_count = (1 + len(c.gamma_start)) * int(c.numbers[MODELS_EXPOSURE])
    small, predictor, u = np.zeros(1 + p + knot_count + gamma_count), np.zeros(n), np.zeros(n)
    kept, scalars = np.empty((5, n if c.numbers[HAS_CONFOUNDER] else 0)), np.zeros(8)
    coefficients, logp = small[1 : 1 + p], c.numbers[LOG_CONSTANT]

    # At first `coefficients` holds what the data see: each one plus whatever mimics it.
    _add(coefficients, 1.0, c.start)
    for j in range(p):
        _add(coefficients, latent[j], c.unwhiten[j])
    for j in range(p):
        _add(predictor, coefficients[j], c.columns[j])
    _add(predictor, hyper[8], c.areas[EXPOSURE])
    for j in range(knot_count):
        sd = (c.knot_information[j] + hyper[7] ** -2) ** -0.5
        knot = small[1 + p + j] = sd * latent[p + j]
        _add(predictor, knot, c.columns[p + j])
        _add(coefficients, -knot, c.knot_mimicked[j])
        logp += math.log(sd) + _normal(knot, hyper[7])

    if c.numbers[HAS_CONFOUNDER]:
        residual, mean_residual = np.zeros(n), 0.0
        if gamma_count:
            part, mean_residual = _exposure(latent[p + knot_count :], hyper, c, small[1 + p + knot_count :], residual)
            logp += part
        # Each area is scaled by roughly its sd given the rest, and pulled towards its own outcome.
        field, variance, gap, information = latent[p + knot_count + gamma_count :], kept[0], kept[1], kept[2]
        share, tau_u, noise_mean, noise_variance = c.areas[SHARE], hyper[0] ** -2, 0.0, 0.0
        noise_squared, dispersion_squared = hyper[5] ** 2, hyper[6] ** 2
        for i in range(n):
            information[i] = c.areas[INFORMATION, i] / (noise_squared + c.areas[INFORMATION, i] * dispersion_squared)
            variance[i] = 1 / (c.areas[COUNT, i] * tau_u + information[i])
            gap[i] = c.areas[RESPONSE, i] - predictor[i]
        for i in range(n):
            noise = math.sqrt(variance[i]) * field[i]
            u[i] = noise + variance[i] * information[i] * gap[i]
            noise_mean += share[i] * noise
            noise_variance += share[i] ** 2 * variance[i]
        for first in range(0, n, 8):  # one logarithm for eight areas
            product = 1.0
            for i in range(first, min(first + 8, n)):
                product *= variance[i] * tau_u
            logp += 0.5 * math.log(product)
        # The noise's own mean, which the predictor ignores, sets the confounder's mean instead.
        slope, (level_variance, total) = hyper[4] * hyper[0] / hyper[1], _level_spread(hyper, c)
        stretch, centre = math.sqrt(level_variance / noise_variance), _dot(share, u)
        level = level_variance * total * slope * mean_residual + stretch * noise_mean
        for i in range(n):
            predictor[i] += u[i] - centre
            u[i] += level - centre + slope * c.areas[LEAN_PATTERN, i]
        coefficients[0] -= level
        _add(coefficients, -slope, c.lean)
        car = _joint_car(u, residual, hyper, c, kept[3], kept[4], scalars)
        logp += n * math.log(hyper[0]) + math.log(stretch) + car
        scalars[5], scalars[6], scalars[7] = noise_mean, noise_variance, mean_residual

    for j in range(p):
        logp += _normal(coefficients[j] - c.prior_mean[j], c.prior_sd[j])
    _add(predictor, 1.0, c.areas[OFFSET])
    small[0] = logp if logp < np.inf else -np.inf
    return small, predictor, u, kept, scalars


@compiled
def _exposure_backward(
    latent: Array,
    hyper: Array,
    c: Constants,
    g: float,
    dr: Array,
    dgamma: Array,
    dmean: float,
    out: Array,
    dhyper: Array,
) -> None:
    n, (shift_sd, slack), total = len(dr), _shift_spread(hyper, c), g * dr.sum()
    for j in range(len(c.gamma_start)):
        dgamma[1 + j] -= g * _dot(c.gamma_columns[j], dr) + dgamma[0] * c.gamma_centres[j]
    for j in range(len(c.gamma_start)):
        out[1 + j] = _dot(c.gamma_unwhiten[j], dgamma[1:])
    out[0] = (dgamma[0] - total - dmean) * shift_sd
    dslack = -0.5 * (out[0] * latent[0] + g) * shift_sd**2 * c.numbers[COUNT_TOTAL] / hyper[1] ** 2
    ratio = hyper[4] / (1 - hyper[2])
    dhyper[1] -= 2 * dslack * slack / hyper[1]
    dhyper[2] -= dslack * ratio**2
    dhyper[3] -= dslack
    dhyper[4] -= 2 * dslack * ratio
    if c.numbers[PROBIT]:
        for i in range(n):
            rising = 1 / (1 + math.exp(-latent[len(latent) - n + i]))
            dz = g * dr[i] + c.areas[SHARE, i] * (dgamma[0] - total)
            out[len(latent) - n + i] = dz * c.areas[JOINT_EXPOSURE, i] * rising + g * (1 - rising)


@compiled
def backward(
    dsmall: Array,
    dpredictor: Array,
    dconfounder: Array,
    small: Array,
    kept: Array,
    scalars: Array,
    latent: Array,
    hyper: Array,
    *constants: Any,
) -> tuple[Array, Array]:
    """The gradient in `latent` and `hyper` of anything whose gradient in the results of `forward` is given.

    It retraces `forward` from the end. A name with `d` before it is the derivative in that quantity.
    """
    c = Constants(*constants)
    n, p, knot_count, g = len(dpredictor), len(c.start), len(c.knot_information), dsmall[0]
    first_gamma, first_area = p + knot_count, len(small) - 1
    out, dhyper, dbase, dparameters = np.zeros(len(latent)), np.zeros(9), dpredictor.copy(), dsmall[1:].copy()
    for j in range(p):
        dparameters[j] -= g * (small[1 + j] - c.prior_mean[j]) / c.prior_sd[j] ** 2
    for j in range(first_gamma, first_area):
        dparameters[j] -= g * small[1 + j] / c.numbers[GAMMA_SD] ** 2
    dcoefficients = dparameters[:p]

    if c.numbers[HAS_CONFOUNDER]:
        variance, gap, information, share = kept[0], kept[1], kept[2], c.areas[SHARE]
        noise_mean, noise_variance, mean_residual = scalars[5], scalars[6], scalars[7]
        slope, (level_variance, total) = hyper[4] * hyper[0] / hyper[1], _level_spread(hyper, c)
        stretch, du = math.sqrt(level_variance / noise_variance), dconfounder.copy()
        _add(du, g, kept[3])
        _add(dhyper[:5], g, scalars[:5])
        dlevel, dslope = du.sum() - dcoefficients[0], _dot(du, c.areas[LEAN_PATTERN]) - _dot(dcoefficients, c.lean)
        _add(du, 1.0, dpredictor)
        _add(du, -du.sum(), share)
        dlog_stretch, dtau_u, dnoise_squared, ddispersion_squared = dlevel * stretch * noise_mean + g, 0.0, 0.0, 0.0
        field, dfield = latent[first_area:], out[first_area:]
        noise_squared, dispersion_squared = hyper[5] ** 2, hyper[6] ** 2
        for i in range(n):
            dfield[i] = (du[i] + dlevel * stretch * share[i]) * math.sqrt(variance[i])
            dbase[i] -= du[i] * variance[i] * information[i]
        for i in range(n):
            pulled = du[i] * variance[i] * gap[i]
            spread = dfield[i] * field[i] + g - dlog_stretch * share[i] ** 2 * variance[i] / noise_variance
            dprecision = -variance[i] * (0.5 * spread + pulled * information[i])
            dtau_u += dprecision * c.areas[COUNT, i]
            dinformation = (dprecision + pulled) * information[i]
            dnoise_squared -= dinformation / (noise_squared + c.areas[INFORMATION, i] * dispersion_squared)
            ddispersion_squared -= dinformation * information[i]
        dmean_level = dlevel * level_variance * total
        dlog_variance = 0.5 * dlog_stretch + dmean_level * slope * mean_residual
        dlog_total = dmean_level * slope * mean_residual - dlog_variance * level_variance * total * (1 - hyper[2])
        dslope += dmean_level * mean_residual
        dhyper[0] += (dslope * slope - 2 * dlog_total - 2 * dtau_u / hyper[0] ** 2) / hyper[0]
        dhyper[1] -= dslope * slope / hyper[1]
        dhyper[2] += dlog_variance * level_variance * total
        dhyper[4] += dslope * hyper[0] / hyper[1]
        dhyper[5], dhyper[6] = 2 * hyper[5] * dnoise_squared, 2 * hyper[6] * ddispersion_squared
        if first_area > first_gamma:
            rest, dgamma = latent[first_gamma:], dparameters[first_gamma:]
            _exposure_backward(rest, hyper, c, g, kept[4], dgamma, dmean_level * slope, out[first_gamma:], dhyper)

    for j in range(knot_count):
        sd, knot = (c.knot_information[j] + hyper[7] ** -2) ** -0.5, small[1 + p + j]
        dknot = dparameters[p + j] - g * knot / hyper[7] ** 2
        dknot += _dot(c.columns[p + j], dbase) - _dot(c.knot_mimicked[j], dcoefficients)
        out[p + j] = dknot * sd
        dhyper[7] += ((dknot * knot + g) * sd**2 + g * (knot**2 - hyper[7] ** 2)) / hyper[7] ** 3
    dhyper[8] = _dot(c.areas[EXPOSURE], dbase)
    for j in range(p):
        dcoefficients[j] += _dot(c.columns[j], dbase)
    for j in range(p):
        out[j] = _dot(c.unwhiten[j], dcoefficients)
    return out, dhyper
