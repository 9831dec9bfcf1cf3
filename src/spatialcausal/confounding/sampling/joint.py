"""The joint prior of the coefficients, the confounder and the exposure, in the sampler's coordinates.

As written in the paper these mix badly: the intercept trades off with the confounder's mean, the effect with
rho, and the confounder's scale with its values. The sampler instead moves one vector, `latent`, whose entries
are nearly independent. In order, it has entries for

    p coefficients, k knots, the exposure's intercept and q coefficients, n confounders, n latent exposures,

without the parts that a model lacks. `forward` maps it to the model's parameters and their log density, Jacobian
included, and `backward` is its derivative. As PyTensor graphs the two would take a minute to compile for every model.

A name with `d` before it is the derivative, in that quantity, of whatever is being differentiated. All of this is in
one file because numba's cache does not notice a change to another.
"""

import math
from typing import NamedTuple

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.jit import compiled

# The first entries of `hyper`, with their values in a model that lacks them. The given coefficients follow: those
# that are fixed, or sampled outside `latent` under a prior of their own.
HYPER = {
    "sigma_u": 1.0,
    "sigma_z": 1.0,
    "phi_u": 0.0,
    "phi_z": 0.0,
    "rho": 0.0,
    "sigma_noise": 1.0,
    "overdispersion": 0.0,
    "sigma_spline": 1.0,
}
SIGMA_U, SIGMA_Z, PHI_U, PHI_Z, RHO, SIGMA_NOISE, OVERDISPERSION, SIGMA_SPLINE, FIRST_GIVEN = range(9)
THETA_COUNT = 5

# The entries of `Constants.numbers`, and the rows of `Constants.areas`.
LOG_CONSTANT, COUNT_TOTAL, GAMMA_SD, HAS_CONFOUNDER, MODELS_EXPOSURE, PROBIT, FREE_INTERCEPT = range(7)
OFFSET, RESPONSE, INFORMATION, COUNT, SHARE, LEAN_PATTERN, JOINT_EXPOSURE = range(7)

# What `forward` keeps for `backward`: the rows of `per_area`, and the entries of `totals` after the gradient in θ.
_VARIANCE, _GAP, _PRECISION, _CAR_DU, _CAR_DR, _ROWS_KEPT = range(6)
_NOISE_MEAN, _NOISE_VARIANCE, _MEAN_RESIDUAL, _TOTALS_KEPT = range(THETA_COUNT, THETA_COUNT + 4)

_AREAS_PER_LOGARITHM = 8  # few enough that their product cannot underflow


class Constants(NamedTuple):
    """What the density takes from the data. Parts that a model lacks are empty or zero.

    Every matrix has a row for each entry that multiplies it. Columns and coefficients are standardised.

    Attributes:
        numbers: The density's constant, Σd, the prior sd of gamma, and four flags.
        areas: The offset; the outcome on the link scale and its precision; d and d/Σd; the fit of `lean`; and the
            exposure in the joint model, which for a probit is ±1/√d.
        columns: (p + k) × n, for the coefficients and then for `Knots.columns`.
        unwhiten: p × p. The data see the coefficients as start + latent·unwhiten.
        start: p.
        prior_mean: p.
        prior_sd: p.
        lean: p, the coefficients that mimic the exposure's residual: the direction in which confounding pushes them.
        given_columns: g × n, the given coefficients' columns less what the first p can mimic,
        given_mimicked: g × p, which is this.
        knot_mimicked: k × p, likewise.
        knot_information: k.
        gamma_columns: q × n, with a weighted mean of 0.
        gamma_unwhiten: q × q.
        gamma_start: q.
        gamma_centres: q, the means that were taken out.
        starts: n + 1, and
        neighbors: W in compressed rows.
        nodes: The graph's spectral rule,
        node_weights: which stands for the eigenvalues of D^-½ W D^-½.
    """

    numbers: Array
    areas: Array
    columns: Array
    unwhiten: Array
    start: Array
    prior_mean: Array
    prior_sd: Array
    lean: Array
    given_columns: Array
    given_mimicked: Array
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
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def _add(total: Array, weight: float, row: Array) -> None:
    """total += weight · row, with no new array."""
    for i in range(len(total)):
        total[i] += weight * row[i]


@compiled
def _normal(value: float, sd: float) -> float:
    """log Normal(value; 0, sd²)."""
    return -0.5 * (value / sd) ** 2 - math.log(sd * math.sqrt(2 * math.pi))


# The density of the two fields.


@compiled
def _joint_car(
    u: Array,
    r: Array,
    theta: Array,
    graph: tuple[Array, Array, Array],
    rule: tuple[Array, Array],
    du: Array,
    dr: Array,
    dtheta: Array,
) -> float:
    """log Normal((u, r); 0, P⁻¹) for the precision P of eq 9 and 10, less ½·log|D/2π| for each field:

        −n·log(sigma_u·sigma_z) + ½·Σ log((1 − phi_u·λ)(1 − phi_z·λ) − rho²)
        − ½·uᵀ(D − phi_u·W)u / sigma_u² − ½·rᵀ(D − phi_z·W)r / sigma_z² + rho·uᵀDr / (sigma_u·sigma_z).

    The sum is over the eigenvalues λ of D^-½ W D^-½, by the spectral `rule`. `graph` is d with W's compressed rows.
    It fills in its derivatives in the two fields (n each) and in the first five entries of `theta`.
    """
    d, starts, neighbors = graph
    nodes, weights = rule
    sigma_u = theta[SIGMA_U]
    sigma_z = theta[SIGMA_Z]
    phi_u = theta[PHI_U]
    phi_z = theta[PHI_Z]
    rho = theta[RHO]
    n = len(u)
    tau_u = sigma_u**-2
    tau_z = sigma_z**-2
    cross = 1 / (sigma_u * sigma_z)

    # Wu and Wr, for now in du and dr. In a loop of their own, only the two fields compete for the processor's cache.
    for i in range(n):
        lag_u = lag_r = 0.0
        link = starts[i]
        end = starts[i + 1]
        while link < end:
            lag_u += u[neighbors[link]]
            lag_r += r[neighbors[link]]
            link += np.uint32(1)
        du[i] = lag_u
        dr[i] = lag_r

    u_d_u = u_w_u = r_d_r = r_w_r = u_d_r = 0.0
    for i in range(n):
        lag_u = du[i]
        lag_r = dr[i]
        u_d_u += d[i] * u[i] * u[i]
        r_d_r += d[i] * r[i] * r[i]
        u_d_r += d[i] * u[i] * r[i]
        u_w_u += u[i] * lag_u
        r_w_r += r[i] * lag_r
        du[i] = rho * cross * d[i] * r[i] - tau_u * (d[i] * u[i] - phi_u * lag_u)
        dr[i] = rho * cross * d[i] * u[i] - tau_z * (d[i] * r[i] - phi_z * lag_r)
    form_u = tau_u * (u_d_u - phi_u * u_w_u)
    form_z = tau_z * (r_d_r - phi_z * r_w_r)
    coupling = cross * u_d_r
    logp = n * math.log(cross) - 0.5 * (form_u + form_z) + rho * coupling
    dtheta[SIGMA_U] = (form_u - rho * coupling - n) / sigma_u
    dtheta[SIGMA_Z] = (form_z - rho * coupling - n) / sigma_z
    dtheta[PHI_U] = 0.5 * tau_u * u_w_u
    dtheta[PHI_Z] = 0.5 * tau_z * r_w_r
    dtheta[RHO] = coupling

    for node in range(len(nodes)):
        a = 1 - phi_u * nodes[node]
        b = 1 - phi_z * nodes[node]
        factor = a * b - rho * rho
        if not (factor > 0 and a > 0):  # P is not positive definite
            logp = -np.inf
            break
        logp += 0.5 * weights[node] * math.log(factor)
        slope = weights[node] / factor
        dtheta[PHI_U] -= 0.5 * slope * nodes[node] * b
        dtheta[PHI_Z] -= 0.5 * slope * nodes[node] * a
        dtheta[RHO] -= slope * rho
    return logp


@compiled
def joint_car(
    u: Array, r: Array, theta: Array, d: Array, starts: Array, neighbors: Array, nodes: Array, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """`_joint_car` as a vector of one entry, and its gradients in `u`, `r` and `theta`."""
    du = np.empty(len(u))
    dr = np.empty(len(u))
    dtheta = np.empty(THETA_COUNT)
    logp = _joint_car(u, r, theta, (d, starts, neighbors), (nodes, weights), du, dr, dtheta)
    return np.full(1, logp), du, dr, dtheta


# The exposure's own regression.


@compiled
def _shift_spread(hyper: Array, c: Constants) -> tuple[float, float]:
    """The sd of the exposure's intercept once the confounder's mean is integrated out, and the `slack` in it.

    slack = 1 − phi_z − rho² / (1 − phi_u) is how far P is from singular for constant fields, and
    sd⁻² = slack · Σd / sigma_z² + gamma_sd⁻².
    """
    slack = 1 - hyper[PHI_Z] - hyper[RHO] ** 2 / (1 - hyper[PHI_U])
    precision = c.numbers[COUNT_TOTAL] * slack / hyper[SIGMA_Z] ** 2 + c.numbers[GAMMA_SD] ** -2
    return precision**-0.5, slack


@compiled
def _exposure(latent: Array, hyper: Array, c: Constants, gamma: Array, residual: Array) -> tuple[float, float]:
    """Fill in gamma (1 + q, intercept first) and the residual r = z − Xγ (n). `latent` starts at that intercept.

    The intercept is the weighted mean of z plus sd · latent[0]. A probit's z is softplus(t) · ±1/√d, for the last n
    entries t. Returns the log of gamma's prior times the Jacobian, and the weighted mean of r.
    """
    n = len(residual)
    q = len(c.gamma_start)
    logp = 0.0
    _add(residual, 1.0, c.areas[JOINT_EXPOSURE])
    if c.numbers[PROBIT]:
        for i in range(n):
            t = latent[len(latent) - n + i]
            softplus = max(t, 0.0) + math.log1p(math.exp(-abs(t)))
            residual[i] *= softplus
            logp += t - softplus

    shift_sd = _shift_spread(hyper, c)[0]
    intercept = _dot(c.areas[SHARE], residual) + shift_sd * latent[0]
    for i in range(n):
        residual[i] -= intercept
    slopes = gamma[1:]
    _add(slopes, 1.0, c.gamma_start)
    for j in range(q):
        _add(slopes, latent[1 + j], c.gamma_unwhiten[j])
    for j in range(q):
        _add(residual, -slopes[j], c.gamma_columns[j])
    gamma[0] = intercept - _dot(c.gamma_centres, slopes)

    for value in gamma:
        logp += _normal(value, c.numbers[GAMMA_SD])
    return logp + math.log(shift_sd), -shift_sd * latent[0]


@compiled
def _exposure_backward(
    latent: Array,
    hyper: Array,
    c: Constants,
    dlogp: float,
    car_dr: Array,
    dgamma: Array,
    dmean_residual: float,
    dlatent: Array,
    dhyper: Array,
) -> None:
    """Retrace `_exposure`, filling in `dlatent` and adding to `dhyper`. The residual's derivative is dlogp · car_dr."""
    n = len(car_dr)
    q = len(c.gamma_start)
    dslopes = dgamma[1:]
    for j in range(q):
        dslopes[j] -= dlogp * _dot(c.gamma_columns[j], car_dr) + dgamma[0] * c.gamma_centres[j]
    for j in range(q):
        dlatent[1 + j] = _dot(c.gamma_unwhiten[j], dslopes)

    shift_sd, slack = _shift_spread(hyper, c)
    dintercept = dgamma[0] - dlogp * car_dr.sum()
    dlatent[0] = (dintercept - dmean_residual) * shift_sd
    dlog_sd = dlatent[0] * latent[0] + dlogp
    dslack = -0.5 * dlog_sd * shift_sd**2 * c.numbers[COUNT_TOTAL] / hyper[SIGMA_Z] ** 2
    ratio = hyper[RHO] / (1 - hyper[PHI_U])
    dhyper[SIGMA_Z] -= 2 * dslack * slack / hyper[SIGMA_Z]
    dhyper[PHI_U] -= dslack * ratio**2
    dhyper[PHI_Z] -= dslack
    dhyper[RHO] -= 2 * dslack * ratio

    if c.numbers[PROBIT]:
        first = len(latent) - n
        for i in range(n):
            rising = 1 / (1 + math.exp(-latent[first + i]))  # the derivative of softplus
            dz = dlogp * car_dr[i] + c.areas[SHARE, i] * dintercept
            dlatent[first + i] = dz * c.areas[JOINT_EXPOSURE, i] * rising + dlogp * (1 - rising)


# The confounder.


@compiled
def _confounding_slope(hyper: Array) -> float:
    """rho · sigma_u / sigma_z: the rise in an area's confounder with its exposure's residual, given its neighbours."""
    return hyper[RHO] * hyper[SIGMA_U] / hyper[SIGMA_Z]


@compiled
def _level_spread(hyper: Array, c: Constants) -> tuple[float, float]:
    """The variance of the confounder's mean given its sum with the intercept, and the `weight` Σd / sigma_u² in it.

    variance⁻¹ = weight · (1 − phi_u) + intercept_sd⁻², so only the intercept's prior bounds it as phi_u nears 1.
    """
    weight = c.numbers[COUNT_TOTAL] / hyper[SIGMA_U] ** 2
    return 1 / (weight * (1 - hyper[PHI_U]) + c.prior_sd[0] ** -2), weight


@compiled
def _confounder(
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

    1. Each area is scaled by roughly its sd given the rest, and pulled towards its own outcome. With w the outcome's
       precision and v = 1 / (d/sigma_u² + w):  U = √v · field + v · w · (response − predictor).
    2. The data see only the sum of the intercept and U's mean. So U is centred in the predictor, and the mean of the
       noise √v · field, stretched to the right variance, sets U's own mean instead.
    3. The part of U that follows the exposure and that the coefficients can mimic, slope · lean, moves from them to U.
    """
    n = len(u)
    variance = per_area[_VARIANCE]
    gap = per_area[_GAP]
    precision = per_area[_PRECISION]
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
    totals[_NOISE_MEAN] = noise_mean
    totals[_NOISE_VARIANCE] = noise_variance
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
        centre = _dot(share, u)
        level = level_variance * weight * slope * totals[_MEAN_RESIDUAL] + stretch * noise_mean
        coefficients[0] -= level
        log_jacobian += math.log(stretch)

    for i in range(n):
        predictor[i] += u[i] - centre
        u[i] += level - centre + slope * c.areas[LEAN_PATTERN, i]
    _add(coefficients, -slope, c.lean)
    return log_jacobian


@compiled
def _confounder_backward(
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
    """Retrace `_confounder`, and return the derivative in the residual's mean.

    It fills in `dfield`, adds to `dhyper`, overwrites `du`, and leaves in `dpredictor` the derivative in the predictor
    as it was before U.
    """
    n = len(du)
    variance = per_area[_VARIANCE]
    gap = per_area[_GAP]
    precision = per_area[_PRECISION]
    share = c.areas[SHARE]
    noise_variance = totals[_NOISE_VARIANCE]
    mean_residual = totals[_MEAN_RESIDUAL]
    sigma_u = hyper[SIGMA_U]
    slope = _confounding_slope(hyper)

    # Step 3.
    dslope = _dot(du, c.areas[LEAN_PATTERN]) - _dot(dcoefficients, c.lean)
    du_total = du.sum()
    _add(du, 1.0, dpredictor)

    # Step 2.
    dnoise_mean = dlog_stretch = dlog_weight = dmean_residual = 0.0
    if c.numbers[FREE_INTERCEPT]:
        level_variance, weight = _level_spread(hyper, c)
        _add(du, -du.sum(), share)
        dlevel = du_total - dcoefficients[0]
        dnoise_mean = dlevel * math.sqrt(level_variance / noise_variance)
        dlog_stretch = dnoise_mean * totals[_NOISE_MEAN] + dlogp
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


# The whole map.


@compiled
def _knot_sd(j: int, hyper: Array, c: Constants) -> float:
    """Roughly the posterior sd of one of the knots' directions."""
    return (c.knot_information[j] + hyper[SIGMA_SPLINE] ** -2) ** -0.5


@compiled
def forward(latent: Array, hyper: Array, *constants: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The model's parameters at a point, and the log of their prior density times the Jacobian.

    Returns:
        logp: A vector of one entry.
        parameters: The coefficients, the knots and gamma, laid out as in `latent`.
        predictor: η, with the offset (n).
        confounder: U (n).
        per_area, totals: For `backward`.
    """
    c = Constants(*constants)
    n = c.areas.shape[1]
    p = len(c.start)
    first_gamma = p + len(c.knot_information)
    first_area = first_gamma + 1 + len(c.gamma_start) if c.numbers[MODELS_EXPOSURE] else first_gamma
    parameters = np.zeros(first_area)
    predictor = np.zeros(n)
    u = np.zeros(n)
    per_area = np.empty((_ROWS_KEPT, n if c.numbers[HAS_CONFOUNDER] else 0))
    totals = np.zeros(_TOTALS_KEPT)
    logp = c.numbers[LOG_CONSTANT]

    # At first `coefficients` holds what the data see: each one plus whatever mimics it.
    coefficients = parameters[:p]
    _add(coefficients, 1.0, c.start)
    for j in range(p):
        _add(coefficients, latent[j], c.unwhiten[j])
    for j in range(p):
        _add(predictor, coefficients[j], c.columns[j])

    for j in range(len(c.given_columns)):
        _add(predictor, hyper[FIRST_GIVEN + j], c.given_columns[j])
        _add(coefficients, -hyper[FIRST_GIVEN + j], c.given_mimicked[j])

    for j in range(len(c.knot_information)):
        sd = _knot_sd(j, hyper, c)
        knot = sd * latent[p + j]
        parameters[p + j] = knot
        _add(predictor, knot, c.columns[p + j])
        _add(coefficients, -knot, c.knot_mimicked[j])
        logp += math.log(sd) + _normal(knot, hyper[SIGMA_SPLINE])

    if c.numbers[HAS_CONFOUNDER]:
        residual = np.zeros(n)
        if c.numbers[MODELS_EXPOSURE]:
            log_gamma, mean_residual = _exposure(latent[first_gamma:], hyper, c, parameters[first_gamma:], residual)
            totals[_MEAN_RESIDUAL] = mean_residual
            logp += log_gamma
        logp += _confounder(latent[first_area:], hyper, c, coefficients, predictor, u, per_area, totals)
        graph = (c.areas[COUNT], c.starts, c.neighbors)
        rule = (c.nodes, c.node_weights)
        logp += _joint_car(u, residual, hyper, graph, rule, per_area[_CAR_DU], per_area[_CAR_DR], totals)

    for j in range(p):
        logp += _normal(coefficients[j] - c.prior_mean[j], c.prior_sd[j])
    _add(predictor, 1.0, c.areas[OFFSET])
    if not logp < np.inf:
        logp = -np.inf
    return np.full(1, logp), parameters, predictor, u, per_area, totals


@compiled
def backward(
    dlogp_vector: Array,
    dparameters: Array,
    dpredictor: Array,
    dconfounder: Array,
    parameters: Array,
    per_area: Array,
    totals: Array,
    latent: Array,
    hyper: Array,
    *constants: Array,
) -> tuple[Array, Array]:
    """The gradient in `latent` and `hyper` of anything whose gradient in the first four results of `forward` is given.

    It retraces `forward` from the end.
    """
    c = Constants(*constants)
    p = len(c.start)
    first_gamma = p + len(c.knot_information)
    first_area = len(parameters)
    dlogp = dlogp_vector[0]
    dlatent = np.zeros(len(latent))
    dhyper = np.zeros(len(hyper))
    dbase = dpredictor.copy()  # in the predictor before U
    dall = dparameters.copy()
    dcoefficients = dall[:p]

    for j in range(p):
        dall[j] -= dlogp * (parameters[j] - c.prior_mean[j]) / c.prior_sd[j] ** 2
    for j in range(first_gamma, first_area):
        dall[j] -= dlogp * parameters[j] / c.numbers[GAMMA_SD] ** 2

    if c.numbers[HAS_CONFOUNDER]:
        du = dconfounder.copy()
        _add(du, dlogp, per_area[_CAR_DU])
        _add(dhyper[:THETA_COUNT], dlogp, totals[:THETA_COUNT])
        field = latent[first_area:]
        dfield = dlatent[first_area:]
        dmean = _confounder_backward(field, hyper, c, per_area, totals, dlogp, dcoefficients, dbase, du, dfield, dhyper)
        if c.numbers[MODELS_EXPOSURE]:
            rest = latent[first_gamma:]
            drest = dlatent[first_gamma:]
            _exposure_backward(rest, hyper, c, dlogp, per_area[_CAR_DR], dall[first_gamma:], dmean, drest, dhyper)

    sigma_spline = hyper[SIGMA_SPLINE]
    for j in range(len(c.knot_information)):
        sd = _knot_sd(j, hyper, c)
        knot = parameters[p + j]
        dknot = dall[p + j] - dlogp * knot / sigma_spline**2
        dknot += _dot(c.columns[p + j], dbase) - _dot(c.knot_mimicked[j], dcoefficients)
        dlatent[p + j] = dknot * sd
        dlog_sd = dknot * knot + dlogp
        dhyper[SIGMA_SPLINE] += (dlog_sd * sd**2 + dlogp * (knot**2 - sigma_spline**2)) / sigma_spline**3

    for j in range(len(c.given_columns)):
        dhyper[FIRST_GIVEN + j] = _dot(c.given_columns[j], dbase) - _dot(c.given_mimicked[j], dcoefficients)

    for j in range(p):
        dcoefficients[j] += _dot(c.columns[j], dbase)
    for j in range(p):
        dlatent[j] = _dot(c.unwhiten[j], dcoefficients)
    return dlatent, dhyper
