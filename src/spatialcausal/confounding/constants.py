"""Every number that the PyMC graph takes from the data.

The graph holds them as shared variables, so one compilation serves any data set of the same form.
"""

import numpy as np
from scipy import linalg, special

from spatialcausal.arrays import Array
from spatialcausal.confounding.joint import Constants
from spatialcausal.confounding.study import Study
from spatialcausal.errors import InputError
from spatialcausal.gaussian.algebra.graph_spectrum import neighbor_counts

_DEFAULT_SD, _PUBLISHED_SD = 2.5, 10.0


def graph_constants(
    study: Study, rule: tuple[Array, Array] | None, *, paper: bool, own_effect: bool
) -> dict[str, Array]:
    """`rule` is the graph's spectral rule. With `own_effect`, the effect is a separate random variable."""
    outcome, curve = study.outcome, study.curve
    response, precision = outcome.linearised()
    basis, gaussian = curve.basis(study.exposure), outcome.family == "gaussian"
    design = np.hstack([study.background, basis[:, : 0 if own_effect else curve.power_count]])
    if np.sum(precision > 0) < design.shape[1] + 3:
        raise InputError(
            f"{np.sum(precision > 0)} outcomes are too few for {design.shape[1]} coefficients. Remove covariates."
        )

    residual = (response - design @ np.linalg.lstsq(design[precision > 0], response[precision > 0])[0])[precision > 0]
    unit = response[precision > 0].std() if gaussian else 1.0
    if gaussian and residual.std() < 1e-8 * unit:
        raise InputError("The exposure and covariates give the outcome exactly. Check the formula.")
    spread = residual.std() if gaussian else max(residual.std(), 0.25)
    centre = np.average(response, weights=precision if gaussian else np.minimum(precision, 10))
    prior_mean = np.eye(design.shape[1])[0] * (0 if paper else centre)
    prior_sd = np.full(design.shape[1], _PUBLISHED_SD if paper else _DEFAULT_SD * unit)

    # Rough weights, good enough to make the sampler's coordinates uncorrelated and of similar size.
    weights = (
        precision / spread**2 if gaussian else precision / (1 + 0.1 * study.has_confounder * precision * spread**2)
    )
    unwhiten, start = _whitening(design, weights, response, prior_mean, prior_sd)
    data, settings = outcome.kernel_arguments()
    constants = {
        "design": design,
        "unwhiten": unwhiten,
        "start": start,
        "whitening_jacobian": np.array(np.log(unwhiten.diagonal()).sum()),
        "outcome": outcome.y,
        "prior_mean": prior_mean,
        "prior_sd": prior_sd,
        "covariate_sd": study.covariates.std(axis=0, ddof=1),
        "mean_slopes": curve.slopes(study.exposure).mean(axis=0),
        "outcome_data": data,
        "outcome_settings": settings,
        "response": response,
        "response_precision": precision,
        "sigma_noise_scale": np.array(spread),
        "overdispersion_scale": np.array(min(spread, 1.0)),
        "sigma_spline_scale": np.array(unit),
    }
    if curve.knot_count:
        constants |= _spline_constants(basis[:, curve.power_count :], design, weights, unwhiten)
    if rule is not None:
        d = neighbor_counts(study.adjacency)
        constants |= {
            "starts": study.adjacency.indptr.astype(np.uint32),
            "neighbors": study.adjacency.indices.astype(np.uint32),
            "d": d,
            "lowest_eigenvalue": rule[0][0],
            "nodes": rule[0],
            "node_weights": rule[1],
            "sigma_u_scale": np.array(spread * np.sqrt(d.mean())),
        }
    if study.models_exposure:
        constants |= _exposure_constants(study, constants, weights, paper)
    constants |= _packed(study, constants)._asdict()
    return {name: np.array(value, order="C") for name, value in constants.items()}


def _packed(study: Study, c: dict[str, Array]) -> Constants:
    n, p = c["design"].shape
    none, zeros, no_links = np.empty(0), np.zeros(n), np.empty(0, dtype=np.uint32)
    d = c.get("d", np.ones(n))
    log_constant = c["whitening_jacobian"] + np.log(d / (2 * np.pi)).sum() / 2 * (
        study.has_confounder + study.models_exposure
    )
    exposure = c.get("joint_exposure", zeros)
    if study.probit:
        exposure, log_constant = np.sign(study.joint_exposure - 0.5) / np.sqrt(d), log_constant - np.log(d).sum() / 2
    lean = c.get("lean", np.zeros(p))
    flags = study.has_confounder, study.models_exposure, study.probit
    outcome_rows = study.outcome.offset, study.exposure - study.curve.centre, c["response"], c["response_precision"]
    return Constants(
        numbers=np.array([log_constant, d.sum(), c.get("gamma_sd", 1.0), *flags]),
        areas=np.array([*outcome_rows, d, d / d.sum(), c["design"] @ lean, exposure]),
        columns=np.hstack([c["design"], c.get("knot_columns", np.empty((n, 0)))]).T,
        unwhiten=c["unwhiten"].T,
        start=c["start"],
        prior_mean=c["prior_mean"],
        prior_sd=c["prior_sd"],
        lean=lean,
        knot_mimicked=c.get("knot_mimicked", np.empty((p, 0))).T,
        knot_information=c.get("knot_information", none),
        gamma_columns=c.get("exposure_covariates", np.empty((n, 0))).T,
        gamma_unwhiten=c.get("gamma_unwhiten", np.empty((0, 0))).T,
        gamma_start=c.get("gamma_start", none),
        gamma_centres=c.get("exposure_centres", none),
        starts=c.get("starts", no_links),
        neighbors=c.get("neighbors", no_links),
        nodes=c.get("nodes", none),
        node_weights=c.get("node_weights", none),
    )


def _whitening(design: Array, weights: Array, response: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
    """R⁻¹ and the estimate, for a weighted regression whose precision is RᵀR."""
    root = np.linalg.qr(np.vstack([design * np.sqrt(weights)[:, None], np.diag(1 / sd)])).R
    unwhiten = linalg.inv(root * np.sign(root.diagonal())[:, None])
    return unwhiten, unwhiten @ unwhiten.T @ (design.T @ (weights * response) + mean / sd**2)


def _spline_constants(penalised: Array, design: Array, weights: Array, unwhiten: Array) -> dict[str, Array]:
    """The part of the knots' basis that the other columns cannot mimic, in uncorrelated directions."""
    mimicked = unwhiten @ unwhiten.T @ (design.T * weights) @ penalised
    rest = penalised - design @ mimicked
    information, rotation = np.linalg.eigh(rest.T * weights @ rest)
    return {
        "knot_columns": rest @ rotation,
        "knot_mimicked": mimicked @ rotation,
        "knot_rotation": rotation,
        "knot_information": np.maximum(information, 0),
    }


def _exposure_constants(study: Study, constants: dict[str, Array], weights: Array, paper: bool) -> dict[str, Array]:
    d, share, z = constants["d"], constants["d"] / constants["d"].sum(), study.joint_exposure
    if study.probit:  # the latent exposure's typical value on each side of zero
        threshold = special.ndtri(z.mean())
        density = np.exp(-(threshold**2) / 2) / np.sqrt(2 * np.pi)
        z = (threshold + density / np.where(z == 1, z.mean(), z.mean() - 1)) / np.sqrt(d.mean())
    covariates = study.exposure_background[:, 1:]
    centres = share @ covariates
    covariates = covariates - centres
    sd = _PUBLISHED_SD if paper else _DEFAULT_SD * (1.0 if study.probit else z.std())
    flat = np.zeros(covariates.shape[1])
    unwhiten, start = _whitening(covariates, d, z - share @ z, flat, np.full(len(flat), 1e6))
    residual = z - share @ z - covariates @ start
    design, whiten = constants["design"], constants["unwhiten"]
    sigma_z = np.sqrt(np.mean(d * residual**2))
    # The coefficients that mimic the exposure's residual: the direction in which confounding pushes them.
    lean = whiten @ whiten.T @ (design.T @ (weights * residual))
    return {
        "whitening_jacobian": np.array(constants["whitening_jacobian"] + np.log(sigma_z * unwhiten.diagonal()).sum()),
        "joint_exposure": z,
        "exposure_covariates": covariates,
        "exposure_centres": centres,
        "gamma_unwhiten": unwhiten * sigma_z,
        "gamma_start": start,
        "gamma_sd": np.array(sd),
        "gamma_covariate_sd": study.exposure_covariates.std(axis=0, ddof=1),
        "sigma_z_scale": np.array(sigma_z),
        "lean": lean,
    }
