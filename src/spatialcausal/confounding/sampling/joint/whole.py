"""The whole map from `latent` to the model's parameters, and its derivative."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.sampling.joint.arithmetic import add, dot, normal_logp
from spatialcausal.confounding.sampling.joint.car import car_logp
from spatialcausal.confounding.sampling.joint.compiling import compiled_together
from spatialcausal.confounding.sampling.joint.confounder import confounder_backward, confounder_forward
from spatialcausal.confounding.sampling.joint.constants import (
    CAR_DR,
    CAR_DU,
    COUNT,
    FIRST_GIVEN,
    GAMMA_SD,
    HAS_CONFOUNDER,
    LOG_CONSTANT,
    MEAN_RESIDUAL,
    MODELS_EXPOSURE,
    OFFSET,
    ROWS_KEPT,
    SIGMA_SPLINE,
    THETA_COUNT,
    TOTALS_KEPT,
    Constants,
)
from spatialcausal.confounding.sampling.joint.exposure import exposure_backward, exposure_forward


@compiled_together
def _knot_sd(j: int, hyper: Array, c: Constants) -> float:
    """Roughly the posterior sd of one of the knots' directions."""
    return (c.knot_information[j] + hyper[SIGMA_SPLINE] ** -2) ** -0.5


@compiled_together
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
    per_area = np.empty((ROWS_KEPT, n if c.numbers[HAS_CONFOUNDER] else 0))
    totals = np.zeros(TOTALS_KEPT)
    logp = c.numbers[LOG_CONSTANT]

    # At first `coefficients` holds what the data see: each one plus whatever mimics it.
    coefficients = parameters[:p]
    add(coefficients, 1.0, c.start)
    for j in range(p):
        add(coefficients, latent[j], c.unwhiten[j])
    for j in range(p):
        add(predictor, coefficients[j], c.columns[j])

    for j in range(len(c.given_columns)):
        add(predictor, hyper[FIRST_GIVEN + j], c.given_columns[j])
        add(coefficients, -hyper[FIRST_GIVEN + j], c.given_mimicked[j])

    for j in range(len(c.knot_information)):
        sd = _knot_sd(j, hyper, c)
        knot = sd * latent[p + j]
        parameters[p + j] = knot
        add(predictor, knot, c.columns[p + j])
        add(coefficients, -knot, c.knot_mimicked[j])
        logp += math.log(sd) + normal_logp(knot, hyper[SIGMA_SPLINE])

    if c.numbers[HAS_CONFOUNDER]:
        residual = np.zeros(n)
        if c.numbers[MODELS_EXPOSURE]:
            gamma = parameters[first_gamma:]
            log_gamma, mean_residual = exposure_forward(latent[first_gamma:], hyper, c, gamma, residual)
            totals[MEAN_RESIDUAL] = mean_residual
            logp += log_gamma
        logp += confounder_forward(latent[first_area:], hyper, c, coefficients, predictor, u, per_area, totals)
        graph = (c.areas[COUNT], c.starts, c.neighbors)
        rule = (c.nodes, c.node_weights)
        logp += car_logp(u, residual, hyper, graph, rule, per_area[CAR_DU], per_area[CAR_DR], totals)

    for j in range(p):
        logp += normal_logp(coefficients[j] - c.prior_mean[j], c.prior_sd[j])
    add(predictor, 1.0, c.areas[OFFSET])
    if not logp < np.inf:
        logp = -np.inf
    return np.full(1, logp), parameters, predictor, u, per_area, totals


@compiled_together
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
        add(du, dlogp, per_area[CAR_DU])
        add(dhyper[:THETA_COUNT], dlogp, totals[:THETA_COUNT])
        field = latent[first_area:]
        dfield = dlatent[first_area:]
        dmean = confounder_backward(field, hyper, c, per_area, totals, dlogp, dcoefficients, dbase, du, dfield, dhyper)
        if c.numbers[MODELS_EXPOSURE]:
            rest = latent[first_gamma:]
            drest = dlatent[first_gamma:]
            exposure_backward(rest, hyper, c, dlogp, per_area[CAR_DR], dall[first_gamma:], dmean, drest, dhyper)

    sigma_spline = hyper[SIGMA_SPLINE]
    for j in range(len(c.knot_information)):
        sd = _knot_sd(j, hyper, c)
        knot = parameters[p + j]
        dknot = dall[p + j] - dlogp * knot / sigma_spline**2
        dknot += dot(c.columns[p + j], dbase) - dot(c.knot_mimicked[j], dcoefficients)
        dlatent[p + j] = dknot * sd
        dlog_sd = dknot * knot + dlogp
        dhyper[SIGMA_SPLINE] += (dlog_sd * sd**2 + dlogp * (knot**2 - sigma_spline**2)) / sigma_spline**3

    for j in range(len(c.given_columns)):
        dhyper[FIRST_GIVEN + j] = dot(c.given_columns[j], dbase) - dot(c.given_mimicked[j], dcoefficients)

    for j in range(p):
        dcoefficients[j] += dot(c.columns[j], dbase)
    for j in range(p):
        dlatent[j] = dot(c.unwhiten[j], dcoefficients)
    return dlatent, dhyper
