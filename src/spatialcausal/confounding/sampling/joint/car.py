"""The joint CAR density of the confounder and the exposure's residual (Schnell and Papadogeorgou 2020)."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.sampling.joint.compiling import compiled_together
from spatialcausal.confounding.sampling.joint.constants import PHI_U, PHI_Z, RHO, SIGMA_U, SIGMA_Z, THETA_COUNT


@compiled_together
def car_logp(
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

    u is the confounder and r the exposure's residual, each over n areas. W is the 0/1 adjacency, and D the diagonal
    matrix of the neighbour counts d. `graph` is d with W's compressed rows. The sum is over the eigenvalues λ of
    D^-½ W D^-½, for which the nodes and weights of the spectral `rule` stand.

    `theta` begins with sigma_u, sigma_z, phi_u, phi_z and rho. The derivatives in u, r and those five are written to
    `du`, `dr` and `dtheta`. The result is −∞ where P is not positive definite.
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


@compiled_together
def joint_car(
    u: Array, r: Array, theta: Array, d: Array, starts: Array, neighbors: Array, nodes: Array, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """`car_logp` as a vector of one entry, and its gradients in `u`, `r` and `theta`."""
    du = np.empty(len(u))
    dr = np.empty(len(u))
    dtheta = np.empty(THETA_COUNT)
    logp = car_logp(u, r, theta, (d, starts, neighbors), (nodes, weights), du, dr, dtheta)
    return np.full(1, logp), du, dr, dtheta
