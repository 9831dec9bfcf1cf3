"""The coordinates in which the coefficients and the confounder are sampled.

As written in the paper they mix badly: the intercept trades off with the confounder's mean, the effect with
rho, and the confounder's scale with its values. The sampler instead moves one vector, `latent`, whose entries
are nearly independent. This module maps it to the model's parameters, with the Jacobian, and back.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from spatialcausal.arrays import Array
from spatialcausal.confounding import densities
from spatialcausal.confounding.study import THETA, Study
from spatialcausal.gaussian.sparse import SparseCholesky
from spatialcausal.inference.compiled_op import ScalarOp

Values = Mapping[str, Any]  # tensors in the graph, or arrays when drawing from the prior


@dataclass
class Natural:
    """The model's own parameters, and the linear predictor without its offset."""

    coefficients: Any
    predictor: Any
    log_jacobian: Any
    knots: Any = None
    confounder: Any = None
    gamma_intercept: Any = None
    gamma: Any = None
    exposure_residual: Any = None


class Latent:
    def __init__(self, study: Study, constants: Mapping[str, Array]) -> None:
        self._study, self._constants, n = study, constants, len(study.exposure)
        self.sizes = {
            "coefficients": constants["design"].shape[1],
            "knots": study.curve.knot_count,
            "gamma_intercept": int(study.models_exposure),
            "gamma": study.covariates.shape[1] * study.models_exposure,
            "field": n * study.has_confounder,
            "probit": n * study.probit,
        }
        ends = np.cumsum(list(self.sizes.values())).tolist()
        self._slices = {name: slice(end - size, end) for (name, size), end in zip(self.sizes.items(), ends, strict=True)}
        self._intercept = np.eye(self.sizes["coefficients"])[0]
        self.size = ends[-1]

    def natural(self, latent: Any, hyper: Values, data: Values) -> Natural:
        study, part = self._study, {name: latent[where] for name, where in self._slices.items()}
        # `total` is what the data see: the coefficients plus whatever mimics them.
        total = data["start"] + data["unwhiten"] @ part["coefficients"]
        out = Natural(total, data["design"] @ total, data["whitening_jacobian"])
        if "effect" in hyper:
            out.predictor += hyper["effect"] * data["centred_exposure"]
        if self.sizes["knots"]:
            out.knots = _knot_sd(hyper, data) * part["knots"]
            out.coefficients -= data["knot_mimicked"] @ out.knots
            out.predictor += data["knot_columns"] @ out.knots
            out.log_jacobian += pt.log(_knot_sd(hyper, data)).sum()
        if not study.has_confounder:
            return out

        mean_residual = self._exposure(part, hyper, data, out) if study.models_exposure else 0.0
        sd, pull = self._site_posterior(hyper, data)
        noise = sd * part["field"]
        deviations = noise + pull * (data["response"] - out.predictor)
        deviations -= (data["share"] * deviations).sum()
        # The noise's own mean, which `deviations` ignores, sets the confounder's mean instead.
        level_mean, level_sd = _level(hyper, data, mean_residual)
        stretch = level_sd / _norm(data["share"] * sd)
        level = level_mean + stretch * (data["share"] * noise).sum()
        out.confounder = deviations + level
        out.coefficients -= level * self._intercept
        out.predictor += deviations
        out.log_jacobian += pt.log(sd).sum() + pt.log(stretch)
        if study.affine:
            out.confounder += _confounding_slope(hyper) * data["lean_pattern"]
            out.coefficients -= _confounding_slope(hyper) * data["lean"]
        return out

    def _site_posterior(self, hyper: Values, data: Values) -> tuple[Any, Any]:
        """Roughly the confounder's sd in each area given the rest, and how far its own outcome pulls it."""
        information = data["response_precision"]
        if "sigma_noise" in hyper:
            information = information / hyper["sigma_noise"] ** 2
        if "overdispersion" in hyper:
            information = information / (1 + information * hyper["overdispersion"] ** 2)
        variance = 1 / (data["d"] / hyper["sigma_u"] ** 2 + information)
        return variance**0.5, variance * information

    def _exposure(self, part: Values, hyper: Values, data: Values, out: Natural) -> Any:
        """Fill in the exposure's side of the model, and return the mean of its residual."""
        z = data["joint_exposure"]
        if self._study.probit:
            z = data["exposure_sign"] * pt.softplus(part["probit"]) / data["d"] ** 0.5
            out.log_jacobian -= (pt.softplus(-part["probit"]) + pt.log(data["d"]) / 2).sum()
        slack = 1 - hyper["phi_z"] - hyper["rho"] ** 2 / (1 - hyper["phi_u"])
        sd = (data["d_total"] * slack / hyper["sigma_z"] ** 2 + data["gamma_sd"] ** -2) ** -0.5
        offset = sd * part["gamma_intercept"][0]
        out.gamma_intercept = (data["share"] * z).sum() + offset
        out.exposure_residual = z - out.gamma_intercept
        out.log_jacobian += pt.log(sd)
        if self.sizes["gamma"]:
            out.gamma = data["gamma_start"] + data["gamma_unwhiten"] @ part["gamma"]
            out.exposure_residual -= data["exposure_covariates"] @ out.gamma
            out.gamma_intercept -= (data["exposure_centres"] * out.gamma).sum()
        return -offset

    def log_density(self, out: Natural, hyper: Values, data: Values) -> Any:
        """The priors of the coefficients, the joint density of the confounder and exposure, and the Jacobian."""
        logp = out.log_jacobian + _normal(out.coefficients - data["prior_mean"], data["prior_sd"])
        if out.knots is not None:
            logp += _normal(out.knots, hyper["sigma_spline"])
        for coefficients in (out.gamma_intercept, out.gamma):
            if coefficients is not None:
                logp += _normal(coefficients, data["gamma_sd"])
        if out.confounder is None:
            return logp
        modelled = self._study.models_exposure
        residual = out.exposure_residual if modelled else pt.zeros_like(data["d"])
        graph = (data[name] for name in ("starts", "neighbors", "d", "nodes", "node_weights"))
        theta = pt.stack([hyper[name] for name in THETA])
        car = ScalarOp(densities.joint_car, 3)(out.confounder, residual, theta, *graph)[0][0]
        return logp + car + (1 + modelled) * data["car_constant"]

    def draw(self, hyper: Values, rng: np.random.Generator) -> Array:
        """A prior draw given the observed exposure, whose own coefficients stay at their least-squares values."""
        study, data, latent = self._study, self._constants, np.zeros(self.size)
        total = rng.normal(data["prior_mean"], data["prior_sd"])
        predictor = hyper.get("effect", 0.0) * data["centred_exposure"]
        if self.sizes["knots"]:
            knots = rng.normal(0, hyper["sigma_spline"], self.sizes["knots"])
            latent[self._slices["knots"]] = knots / _knot_sd(hyper, data)
            total += data["knot_mimicked"] @ knots
            predictor += data["knot_columns"] @ knots
        if study.has_confounder:
            confounder = self._draw_confounder(hyper, rng)
            if study.affine:
                confounder -= _confounding_slope(hyper) * data["lean_pattern"]
                total += _confounding_slope(hyper) * data["lean"]
            level = data["share"] @ confounder
            total[0] += level
            sd, pull = self._site_posterior(hyper, data)
            noise = confounder - pull * (data["response"] - predictor - data["design"] @ total)
            level_mean, level_sd = _level(hyper, data, 0.0)
            noise += (level - level_mean) / level_sd * _norm(data["share"] * sd) - data["share"] @ noise
            latent[self._slices["field"]] = noise / sd
        latent[self._slices["coefficients"]] = np.linalg.solve(data["unwhiten"], total - data["start"])
        return latent

    def _draw_confounder(self, hyper: Values, rng: np.random.Generator) -> Array:
        study, data, n = self._study, self._constants, len(self._study.exposure)
        precision = study.precision(np.array([hyper[name] for name in THETA]))
        own = SparseCholesky(precision[:n, :n])
        confounder = own.sample(rng, 1)[:, 0]
        if study.affine:
            z = data["exposure_sign"] * np.log(2) / data["d"] ** 0.5 if study.probit else data["joint_exposure"]
            residual = z - data["share"] @ z - data["exposure_covariates"] @ data["gamma_start"]
            confounder -= own.solve(precision[:n, n:] @ residual)
        return confounder


def _norm(vector: Any) -> Any:
    return (vector**2).sum() ** 0.5


def _normal(values: Any, sd: Any) -> Any:
    return -(0.5 * (values / sd) ** 2 + pt.log(sd) + 0.5 * np.log(2 * np.pi)).sum()


def _knot_sd(hyper: Values, data: Values) -> Any:
    return (data["knot_information"] + hyper["sigma_spline"] ** -2) ** -0.5


def _confounding_slope(hyper: Values) -> Any:
    """How much the confounder rises, in one area, with a unit of the exposure's residual there."""
    return hyper["rho"] * hyper["sigma_u"] / hyper["sigma_z"]


def _level(hyper: Values, data: Values, mean_residual: Any) -> tuple[Any, Any]:
    """The conditional mean and sd of the confounder's mean, which grows without bound as phi_u nears 1."""
    per_area = data["d_total"] / hyper["sigma_u"] ** 2
    variance = 1 / (per_area * (1 - hyper["phi_u"]) + data["prior_sd"][0] ** -2)
    return variance * per_area * _confounding_slope(hyper) * mean_residual, variance**0.5
