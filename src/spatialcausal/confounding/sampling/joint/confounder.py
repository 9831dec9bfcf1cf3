"""The confounder, from its entries of `latent`, and the derivative of that map."""

import math

from spatialcausal.arrays import Array
from spatialcausal.confounding.sampling.joint.arithmetic import add, dot
from spatialcausal.confounding.sampling.joint.compiling import compiled_together
from spatialcausal.confounding.sampling.joint.constants import (
    COUNT,
    COUNT_TOTAL,
    FREE_INTERCEPT,
    GAP,
    INFORMATION,
    LEAN_PATTERN,
    MEAN_RESIDUAL,
    NOISE_MEAN,
    NOISE_VARIANCE,
    OVERDISPERSION,
    PHI_U,
    PRECISION,
    RESPONSE,
    RHO,
    SHARE,
    SIGMA_NOISE,
    SIGMA_U,
    SIGMA_Z,
    VARIANCE,
    Constants,
)

_AREAS_PER_LOGARITHM = 8  # few enough that their product cannot underflow


@compiled_together
def _confounding_slope(hyper: Array) -> float:
    """rho · sigma_u / sigma_z: the rise in an area's confounder with its exposure's residual, given its neighbours."""
    return hyper[RHO] * hyper[SIGMA_U] / hyper[SIGMA_Z]


@compiled_together
def _level_spread(hyper: Array, c: Constants) -> tuple[float, float]:
    """The variance of the confounder's mean given its sum with the intercept, and the `weight` Σd / sigma_u² in it.

    variance⁻¹ = weight · (1 − phi_u) + intercept_sd⁻², so only the intercept's prior bounds it as phi_u nears 1.
    """
    weight = c.numbers[COUNT_TOTAL] / hyper[SIGMA_U] ** 2
    return 1 / (weight * (1 - hyper[PHI_U]) + c.prior_sd[0] ** -2), weight


@compiled_together
def confounder_forward(
    field: Array,
    hyper: Array,
    c: Constants,
    coefficients: Array,
    predictor: Array,
    u: Array,
    per_area: Array,
    totals: Array,
) -> float:
    """Fill in U (n) from the first n entries of `field`, and return the log of the Jacobian.

    It adds U to `predictor`, and takes out of `coefficients` whatever part of U they stood for. In three steps:

    1. Each area is scaled by roughly its sd given the rest, and pulled towards its own outcome. With `response` that
       outcome on the link scale, w its precision, d the area's number of neighbours and v = 1 / (d/sigma_u² + w):
       U = √v · field + v · w · (response − predictor).
    2. The data see only the sum of the intercept and U's mean. So U is centred in the predictor, and the mean of the
       noise √v · field, stretched to the right variance, sets U's own mean instead.
    3. The part of U that follows the exposure and that the coefficients can mimic, slope · lean, moves from them to U.

    Means are weighted by d. The slope is `_confounding_slope`. What the derivative needs is left in `per_area` and
    `totals`.
    """
    n = len(u)
    variance = per_area[VARIANCE]
    gap = per_area[GAP]
    precision = per_area[PRECISION]
    share = c.areas[SHARE]
    tau_u = hyper[SIGMA_U] ** -2
    noise_squared = hyper[SIGMA_NOISE] ** 2
    dispersion_squared = hyper[OVERDISPERSION] ** 2

    for i in range(n):
        precision[i] = c.areas[INFORMATION, i] / (noise_squared + c.areas[INFORMATION, i] * dispersion_squared)
        variance[i] = 1 / (c.areas[COUNT, i] * tau_u + precision[i])
        gap[i] = c.areas[RESPONSE, i] - predictor[i]
    noise_mean = noise_variance = 0.0
    for i in range(n):
        noise = math.sqrt(variance[i]) * field[i]
        u[i] = noise + variance[i] * precision[i] * gap[i]
        noise_mean += share[i] * noise
        noise_variance += share[i] ** 2 * variance[i]
    totals[NOISE_MEAN] = noise_mean
    totals[NOISE_VARIANCE] = noise_variance
    log_jacobian = n * math.log(hyper[SIGMA_U])  # which the products below leave out
    for first in range(0, n, _AREAS_PER_LOGARITHM):
        product = 1.0
        for i in range(first, min(first + _AREAS_PER_LOGARITHM, n)):
            product *= variance[i] * tau_u
        log_jacobian += 0.5 * math.log(product)

    slope = _confounding_slope(hyper)
    centre = level = 0.0
    if c.numbers[FREE_INTERCEPT]:
        level_variance, weight = _level_spread(hyper, c)
        stretch = math.sqrt(level_variance / noise_variance)
        centre = dot(share, u)
        level = level_variance * weight * slope * totals[MEAN_RESIDUAL] + stretch * noise_mean
        coefficients[0] -= level
        log_jacobian += math.log(stretch)

    for i in range(n):
        predictor[i] += u[i] - centre
        u[i] += level - centre + slope * c.areas[LEAN_PATTERN, i]
    add(coefficients, -slope, c.lean)
    return log_jacobian


@compiled_together
def confounder_backward(
    field: Array,
    hyper: Array,
    c: Constants,
    per_area: Array,
    totals: Array,
    dlogp: float,
    dcoefficients: Array,
    dpredictor: Array,
    du: Array,
    dfield: Array,
    dhyper: Array,
) -> float:
    """Retrace `confounder_forward`, and return the derivative in the residual's mean.

    It fills in `dfield`, adds to `dhyper`, overwrites `du`, and leaves in `dpredictor` the derivative in the predictor
    as it was before U.
    """
    n = len(du)
    variance = per_area[VARIANCE]
    gap = per_area[GAP]
    precision = per_area[PRECISION]
    share = c.areas[SHARE]
    noise_variance = totals[NOISE_VARIANCE]
    mean_residual = totals[MEAN_RESIDUAL]
    sigma_u = hyper[SIGMA_U]
    slope = _confounding_slope(hyper)

    # Step 3.
    dslope = dot(du, c.areas[LEAN_PATTERN]) - dot(dcoefficients, c.lean)
    du_total = du.sum()
    add(du, 1.0, dpredictor)

    # Step 2.
    dnoise_mean = dlog_stretch = dlog_weight = dmean_residual = 0.0
    if c.numbers[FREE_INTERCEPT]:
        level_variance, weight = _level_spread(hyper, c)
        add(du, -du.sum(), share)
        dlevel = du_total - dcoefficients[0]
        dnoise_mean = dlevel * math.sqrt(level_variance / noise_variance)
        dlog_stretch = dnoise_mean * totals[NOISE_MEAN] + dlogp
        dproduct = dlevel * level_variance * weight  # in slope · mean_residual
        dlog_variance = 0.5 * dlog_stretch + dproduct * slope * mean_residual
        dlog_weight = dproduct * slope * mean_residual - dlog_variance * level_variance * weight * (1 - hyper[PHI_U])
        dhyper[PHI_U] += dlog_variance * level_variance * weight
        dslope += dproduct * mean_residual
        dmean_residual = dproduct * slope

    # Step 1.
    noise_squared = hyper[SIGMA_NOISE] ** 2
    dispersion_squared = hyper[OVERDISPERSION] ** 2
    for i in range(n):
        dfield[i] = (du[i] + dnoise_mean * share[i]) * math.sqrt(variance[i])
        dpredictor[i] -= du[i] * variance[i] * precision[i]
    dtau_u = dnoise_squared = ddispersion_squared = 0.0
    for i in range(n):
        pulled = du[i] * variance[i] * gap[i]
        dlog_sd = dfield[i] * field[i] + dlogp - dlog_stretch * share[i] ** 2 * variance[i] / noise_variance
        dinverse_variance = -variance[i] * (0.5 * dlog_sd + pulled * precision[i])
        dtau_u += dinverse_variance * c.areas[COUNT, i]
        dlog_precision = (dinverse_variance + pulled) * precision[i]
        dnoise_squared -= dlog_precision / (noise_squared + c.areas[INFORMATION, i] * dispersion_squared)
        ddispersion_squared -= dlog_precision * precision[i]

    dhyper[SIGMA_U] += (dslope * slope - 2 * dlog_weight - 2 * dtau_u / sigma_u**2) / sigma_u
    dhyper[SIGMA_Z] -= dslope * slope / hyper[SIGMA_Z]
    dhyper[RHO] += dslope * sigma_u / hyper[SIGMA_Z]
    dhyper[SIGMA_NOISE] += 2 * hyper[SIGMA_NOISE] * dnoise_squared
    dhyper[OVERDISPERSION] += 2 * hyper[OVERDISPERSION] * ddispersion_squared
    return dmean_residual
