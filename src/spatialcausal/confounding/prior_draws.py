"""Drawing the sampler's `latent` vector from the prior, by inverting `joint.forward`."""

from collections.abc import Mapping

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.confounding import joint
from spatialcausal.confounding.study import THETA, Study
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky


def latent_size(study: Study, c: joint.Constants) -> int:
    gamma = (1 + len(c.gamma_start)) * study.models_exposure
    return len(c.columns) + gamma + len(study.exposure) * (study.has_confounder + study.probit)


def draw_latent(study: Study, c: joint.Constants, hyper: Mapping[str, float], rng: np.random.Generator) -> Array:
    """A draw given the observed exposure, whose own coefficients stay at their least-squares values."""
    p, latent = len(c.start), np.zeros(latent_size(study, c))
    knots = rng.normal(0, hyper["sigma_spline"], len(c.knot_information))
    latent[p : len(c.columns)] = knots * np.sqrt(c.knot_information + hyper["sigma_spline"] ** -2)
    total = rng.normal(c.prior_mean, c.prior_sd) + knots @ c.knot_mimicked
    if study.has_confounder:
        d, share, n = c.areas[joint.COUNT], c.areas[joint.SHARE], len(study.exposure)
        slope = hyper["rho"] * hyper["sigma_u"] / hyper["sigma_z"]
        confounder = _draw_confounder(study, c, hyper, rng) - slope * c.areas[joint.LEAN_PATTERN]
        level = share @ confounder
        total += slope * c.lean + level * np.eye(p)[0]
        predictor = np.append(total, knots) @ c.columns + hyper["effect"] * c.areas[joint.EXPOSURE]
        information = c.areas[joint.INFORMATION]
        information = information / (hyper["sigma_noise"] ** 2 + information * hyper["overdispersion"] ** 2)
        variance = 1 / (d / hyper["sigma_u"] ** 2 + information)
        noise = confounder - variance * information * (c.areas[joint.RESPONSE] - predictor)
        level_precision = d.sum() / hyper["sigma_u"] ** 2 * (1 - hyper["phi_u"]) + c.prior_sd[0] ** -2
        noise += level * np.sqrt(level_precision * share**2 @ variance) - share @ noise
        first = len(latent) - n * (1 + study.probit)
        latent[first : first + n] = noise / np.sqrt(variance)
    latent[:p] = np.linalg.solve(c.unwhiten.T, total - c.start)
    return latent


def _draw_confounder(study: Study, c: joint.Constants, hyper: Mapping[str, float], rng: np.random.Generator) -> Array:
    n, precision = len(study.exposure), study.precision(np.array([hyper[name] for name in THETA]))
    own = SparseCholesky(precision[:n, :n])
    z = c.areas[joint.JOINT_EXPOSURE] * (np.log(2) if study.probit else 1)
    residual = z - c.areas[joint.SHARE] @ z - c.gamma_start @ c.gamma_columns
    return own.sample(rng, 1)[:, 0] - own.solve(precision[:n, n:] @ residual)
