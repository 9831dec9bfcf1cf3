"""Every number that the sampler's coordinates take from the data."""

from dataclasses import dataclass

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.confounding.priors.scales import PriorScales
from spatialcausal.confounding.rough_fit import ExposureFit, RoughFit, Whitening, separate_knots, whitening
from spatialcausal.confounding.sampling.joint import Constants
from spatialcausal.families import Outcome

SpectralRule = tuple[Array, Array]


@dataclass(frozen=True)
class Layout:
    """Where the coefficients of the intercept, the covariates and the curve's powers are sampled, in that order.

    Attributes:
        in_latent: Whether each is in `latent`. The others are given to it, in the user's units.
        prior_mean: Each one's normal prior, per sd of its column,
        prior_sd: which matters only if it is in `latent`.
        tilted: Whether a spline's average slope is given too, after the others.
    """

    in_latent: Array
    prior_mean: Array
    prior_sd: Array
    tilted: bool = False


def default_layout(areas: AreaModel, scales: PriorScales) -> Layout:
    count = areas.background.shape[1] + areas.curve.power_count
    prior_mean = np.zeros(count)
    prior_mean[0] = scales.centre
    return Layout(np.ones(count, dtype=bool), prior_mean, np.full(count, scales.coefficient_sd))


def column_sds(areas: AreaModel) -> Array:
    """What divides each standardised coefficient to give it in the user's units. A spline's stay standardised."""
    powers = np.ones(areas.curve.power_count) if areas.curve.knot_count else [areas.curve.sd]
    return np.concatenate([[1.0], areas.covariate_sds, powers])


@dataclass(frozen=True)
class LatentData:
    """One data set, for one layout.

    Attributes:
        constants: For `joint.forward`.
        outcome: For the likelihood.
        size: The length of `latent`.
        shared: Those and all other arrays of a `LatentModel`, by the name of the shared variable that holds each.
            Replacing their values lets one compilation serve any data set of the same form.
    """

    constants: Constants
    outcome: Outcome
    size: int
    shared: dict[str, Array]


def latent_data(
    areas: AreaModel, rough: RoughFit, scales: PriorScales, rule: SpectralRule | None, layout: Layout
) -> LatentData:
    curve = areas.curve
    basis = curve.bends(areas.exposure) if layout.tilted else curve.basis(areas.exposure)
    every_column = np.hstack([areas.background, basis[:, : curve.power_count]])
    sds = column_sds(areas)
    free = layout.in_latent
    columns = np.ascontiguousarray(every_column[:, free])
    given = (every_column * sds)[:, ~free]
    if layout.tilted:
        given = np.column_stack([given, areas.exposure - curve.centre])

    fit = whitening(columns, rough.weights, rough.response, layout.prior_mean[free], layout.prior_sd[free])
    given_mimicked = fit.mimic(columns, rough.weights, given)
    knots = separate_knots(basis[:, curve.power_count :], columns, rough.weights, fit)
    exposure = rough.exposure or _no_exposure(areas.count)
    lean = fit.root @ fit.root.T @ (columns.T @ (rough.weights * exposure.residual))
    gamma_root = exposure.gamma.root * exposure.sigma

    variant = areas.variant
    d = areas.neighbor_counts if variant.has_confounder else np.ones(areas.count)
    fields = 2 if variant.models_exposure else 1
    log_constant = np.log(fit.root.diagonal()).sum() + np.log(gamma_root.diagonal()).sum()
    if variant.has_confounder:
        log_constant += fields * np.log(d / (2 * np.pi)).sum() / 2
    z = exposure.z
    if areas.probit:
        z = np.sign(areas.joint_exposure - 0.5) / np.sqrt(d)
        log_constant -= np.log(d).sum() / 2
    flags = variant.has_confounder, variant.models_exposure, areas.probit, free[0]
    starts, neighbors = compressed_rows(areas)
    nodes, node_weights = rule or (np.empty(0), np.empty(0))

    constants = Constants(
        numbers=np.array([log_constant, d.sum(), scales.gamma_sd, *flags]),
        areas=np.array([areas.outcome.offset, rough.response, rough.precision, d, d / d.sum(), columns @ lean, z]),
        columns=np.hstack([columns, knots.columns]).T,
        unwhiten=fit.root.T,
        start=fit.estimate,
        prior_mean=layout.prior_mean[free],
        prior_sd=layout.prior_sd[free],
        lean=lean,
        given_columns=(given - columns @ given_mimicked).T,
        given_mimicked=given_mimicked.T,
        knot_mimicked=knots.mimicked.T,
        knot_information=knots.information,
        gamma_columns=exposure.columns.T,
        gamma_unwhiten=gamma_root.T,
        gamma_start=exposure.gamma.estimate,
        gamma_centres=exposure.centres,
        starts=starts,
        neighbors=neighbors,
        nodes=nodes,
        node_weights=node_weights,
    )
    constants = Constants(*(np.array(value, order="C") for value in constants))  # one compiled version serves all
    shared = {
        **constants._asdict(),
        **{f"{name}_scale": np.array(scale) for name, scale in scales.half_normal.items()},
        "lowest_eigenvalue": np.array(nodes.min(initial=0.0)),
        "column_sds": sds,
        "gamma_column_sds": areas.covariate_sds[~areas.interacting],
        "knot_rotation": knots.rotation,
        "mean_slopes": curve.mean_slopes,
        "outcome": areas.outcome.y,
        "outcome_table": areas.outcome.table,
        "outcome_limits": areas.outcome.limits,
    }
    return LatentData(constants, areas.outcome, _latent_size(areas, constants), shared)


def compressed_rows(areas: AreaModel) -> tuple[Array, Array]:
    """W as where each area's neighbours start, and those neighbours."""
    if not areas.variant.has_confounder:
        return np.empty(0, dtype=np.uint32), np.empty(0, dtype=np.uint32)
    return areas.adjacency.indptr.astype(np.uint32), areas.adjacency.indices.astype(np.uint32)


def _no_exposure(n: int) -> ExposureFit:
    no_gamma = Whitening(np.empty((0, 0)), np.empty(0))
    return ExposureFit(np.zeros(n), np.empty(0), np.empty((n, 0)), no_gamma, np.zeros(n), 1.0)


def _latent_size(areas: AreaModel, constants: Constants) -> int:
    size = len(constants.columns)
    if areas.variant.models_exposure:
        size += 1 + len(constants.gamma_start)
    if areas.variant.has_confounder:
        size += areas.count
    if areas.probit:
        size += areas.count
    return size
