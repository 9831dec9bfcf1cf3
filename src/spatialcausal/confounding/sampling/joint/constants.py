"""What the density takes from the data, and where each number lies in its arrays."""

from typing import NamedTuple

from spatialcausal.arrays import Array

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
VARIANCE, GAP, PRECISION, CAR_DU, CAR_DR, ROWS_KEPT = range(6)
NOISE_MEAN, NOISE_VARIANCE, MEAN_RESIDUAL, TOTALS_KEPT = range(THETA_COUNT, THETA_COUNT + 4)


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
