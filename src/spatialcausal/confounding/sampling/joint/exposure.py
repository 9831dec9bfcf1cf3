"""The exposure's own regression, from its entries of `latent`, and the derivative of that map."""

import math

from spatialcausal.arrays import Array
from spatialcausal.confounding.sampling.joint.arithmetic import add, dot, normal_logp
from spatialcausal.confounding.sampling.joint.compiling import compiled_together
from spatialcausal.confounding.sampling.joint.constants import (
    COUNT_TOTAL,
    GAMMA_SD,
    JOINT_EXPOSURE,
    PHI_U,
    PHI_Z,
    PROBIT,
    RHO,
    SHARE,
    SIGMA_Z,
    Constants,
)


@compiled_together
def _shift_spread(hyper: Array, c: Constants) -> tuple[float, float]:
    """The sd of the exposure's intercept once the confounder's mean is integrated out, and the `slack` in it.

    slack = 1 − phi_z − rho² / (1 − phi_u) is how far P is from singular for constant fields, and
    sd⁻² = slack · Σd / sigma_z² + gamma_sd⁻².
    """
    slack = 1 - hyper[PHI_Z] - hyper[RHO] ** 2 / (1 - hyper[PHI_U])
    precision = c.numbers[COUNT_TOTAL] * slack / hyper[SIGMA_Z] ** 2 + c.numbers[GAMMA_SD] ** -2
    return precision**-0.5, slack


@compiled_together
def exposure_forward(latent: Array, hyper: Array, c: Constants, gamma: Array, residual: Array) -> tuple[float, float]:
    """Fill in gamma (1 + q, intercept first) and the residual r = z − Xγ (n). `latent` starts at that intercept.

    The intercept is the weighted mean of z plus sd · latent[0]. A probit's z is softplus(t) · ±1/√d, for the last n
    entries t. Returns the log of gamma's prior times the Jacobian, and the weighted mean of r.
    """
    n = len(residual)
    q = len(c.gamma_start)
    logp = 0.0
    add(residual, 1.0, c.areas[JOINT_EXPOSURE])
    if c.numbers[PROBIT]:
        for i in range(n):
            t = latent[len(latent) - n + i]
            softplus = max(t, 0.0) + math.log1p(math.exp(-abs(t)))
            residual[i] *= softplus
            logp += t - softplus

    shift_sd = _shift_spread(hyper, c)[0]
    intercept = dot(c.areas[SHARE], residual) + shift_sd * latent[0]
    for i in range(n):
        residual[i] -= intercept
    slopes = gamma[1:]
    add(slopes, 1.0, c.gamma_start)
    for j in range(q):
        add(slopes, latent[1 + j], c.gamma_unwhiten[j])
    for j in range(q):
        add(residual, -slopes[j], c.gamma_columns[j])
    gamma[0] = intercept - dot(c.gamma_centres, slopes)

    for value in gamma:
        logp += normal_logp(value, c.numbers[GAMMA_SD])
    return logp + math.log(shift_sd), -shift_sd * latent[0]


@compiled_together
def exposure_backward(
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
    """Retrace `exposure_forward`, filling in `dlatent` and adding to `dhyper`.

    The residual's derivative is dlogp · car_dr.
    """
    n = len(car_dr)
    q = len(c.gamma_start)
    dslopes = dgamma[1:]
    for j in range(q):
        dslopes[j] -= dlogp * dot(c.gamma_columns[j], car_dr) + dgamma[0] * c.gamma_centres[j]
    for j in range(q):
        dlatent[1 + j] = dot(c.gamma_unwhiten[j], dslopes)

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
