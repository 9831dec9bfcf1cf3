"""The PyMC model for any variant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.confounding import densities
from spatialcausal.confounding.hyperpriors import Hyperpriors
from spatialcausal.confounding.latent import Latent, Natural
from spatialcausal.confounding.study import Study
from spatialcausal.errors import InputError
from spatialcausal.inference.compiled_op import CompiledOp
from spatialcausal.inference.priors import REAL, Priors


def build_graph(study: Study, priors: Priors, constants: Mapping[str, Array]) -> pm.Model:
    data = {name: pytensor.shared(value, name=name, shape=value.shape) for name, value in constants.items()}
    coordinates = Latent(study, constants)
    coords: dict[str, Any] = {"unit": np.arange(len(study.exposure))}
    if study.covariates.size:
        coords["covariate"] = study.record.meta["covariates"]
    with pm.Model(coords=coords) as model:
        hyper = Hyperpriors(study, priors, data).values
        if "effect" in priors.overrides:
            hyper["effect"] = priors.create("effect", pt.zeros, "", REAL)
        natural = coordinates.natural(_latent_vector(coordinates, hyper, data), hyper, data)
        _name_results(study, natural, data, own_effect="effect" in hyper)
        scale = study.outcome.scale(hyper[name]) if (name := study.outcome.scale_name) else pt.constant(1.0, dtype=float)
        _observe(study, natural.predictor + data["offset"], scale, data)
    return model


def _latent_vector(coordinates: Latent, hyper: Mapping[str, TensorVariable], data: Mapping[str, Any]) -> TensorVariable:
    names = list(hyper)

    def logp(value: TensorVariable, _: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        given = dict(zip(names, parameters, strict=True))
        return coordinates.log_density(coordinates.natural(value, given, data), given, data)

    def random(_: Array, *parameters: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
        given, size = {name: x.item() for name, x in zip(names, parameters, strict=True)}, tuple(size or ())
        return np.reshape([coordinates.draw(given, rng) for _ in np.ndindex(size)], (*size, -1))

    return pm.CustomDist(
        "latent",
        np.zeros(coordinates.size),
        *hyper.values(),
        logp=logp,
        random=random,
        support_point=lambda rv, size, zeros, *_: zeros,
        signature=f"(n){',()' * len(names)}->(n)",
        class_name="JointCAR",
    )


def _name_results(study: Study, natural: Natural, data: Mapping[str, Any], *, own_effect: bool) -> None:
    """The parameters in the user's units. The intercept is at the mean of the covariates and the exposure."""
    count = study.covariates.shape[1]
    pm.Deterministic("intercept", natural.coefficients[0])
    curve = natural.coefficients[1 + count :]
    if natural.knots is not None:
        curve = pm.Deterministic("spline", pt.concatenate([curve, data["knot_rotation"] @ natural.knots]))
    if not own_effect:
        pm.Deterministic("effect", (data["mean_slopes"] * curve).sum())
    if count:
        pm.Deterministic("beta", natural.coefficients[1 : 1 + count] / data["covariate_sd"], dims="covariate")
    if natural.gamma is not None:
        pm.Deterministic("gamma", natural.gamma / data["covariate_sd"], dims="covariate")
    if natural.gamma_intercept is not None:
        pm.Deterministic("gamma_intercept", natural.gamma_intercept)
    if natural.confounder is not None:
        pm.Deterministic("confounder", natural.confounder, dims="unit")


def _observe(study: Study, predictor: TensorVariable, scale: TensorVariable, data: Mapping[str, Any]) -> None:
    def logp(value: TensorVariable, eta: TensorVariable, scale: TensorVariable) -> TensorVariable:
        if not any(variable.name == "outcome" for variable in ancestors([value])):
            raise InputError("This likelihood is prepared for the observed outcome. Build a new model for another.")
        op = CompiledOp(densities.outcome, 2)
        return op(eta, pt.full_like(eta, scale), data["outcome_data"], data["outcome_settings"])[0]

    def random(eta: Array, scale: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
        return study.outcome.simulate(np.broadcast_to(eta, size or eta.shape), scale, rng)

    pm.CustomDist("y", predictor, scale, logp=logp, random=random, observed=data["outcome"], dims="unit", class_name="Outcome")
