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
from spatialcausal.confounding import joint, likelihoods
from spatialcausal.confounding.hyperpriors import Hyperpriors
from spatialcausal.confounding.prior_draws import draw_latent, latent_size
from spatialcausal.confounding.shortcut import Shortcut
from spatialcausal.confounding.study import Study
from spatialcausal.errors import InputError
from spatialcausal.inference.priors import REAL, Priors
from spatialcausal.inference.sampling.compiled_op import CompiledOp, EntrywiseOp, is_disconnected


class _Forward(CompiledOp):
    def __init__(self) -> None:
        super().__init__(joint.forward, (1, 1, 1, 2, 1))

    def derivatives(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        given = [
            pt.zeros_like(x) if is_disconnected(dx) else dx for x, dx in zip(outputs[:3], cotangents, strict=False)
        ]
        return CompiledOp(joint.backward, (1, 1))(*given, outputs[0], *outputs[3:], *inputs)


def build_graph(study: Study, priors: Priors, constants: Mapping[str, Array]) -> tuple[pm.Model, Shortcut]:
    data = {name: pytensor.shared(value, name=name) for name, value in constants.items()}
    n = len(study.exposure)
    coords: dict[str, Any] = {"unit": np.arange(n)}
    if study.covariates.size:
        coords["covariate"] = study.record.spec.covariates
    if study.models_exposure and study.exposure_covariates.size and study.interacting.any():
        coords["exposure_covariate"] = np.array(coords["covariate"])[~study.interacting].tolist()
    with pm.Model(coords=coords) as model:
        values = Hyperpriors(study, priors, data).values
        if "effect" in priors.overrides:
            values["effect"] = priors.create("effect", pt.zeros, "", REAL)
        entries = [values.get(name, pt.constant(np.float64(absent))) for name, absent in joint.HYPER.items()]
        hyper = pt.stack(entries)
        arguments = [data[name] for name in joint.Constants._fields]
        latent = _latent(
            study, joint.Constants(*(constants[name] for name in joint.Constants._fields)), hyper, arguments
        )
        small, predictor, confounder, *_ = _Forward()(latent, hyper, *arguments)
        _name_results(study, small, data, own_effect="effect" in values)
        if study.has_confounder:
            pm.Deterministic("confounder", confounder, dims="unit")
        if study.probit:
            exposure = pt.softplus(latent[-n:]) * data["areas"][joint.JOINT_EXPOSURE]
            pm.Deterministic("latent_exposure", exposure, dims="unit")
        name = study.outcome.scale_name
        scale = study.outcome.scale(values[name]) if name else pt.constant(np.float64(1))
        _observe(study, predictor, scale, data)
    return model, Shortcut(model, [*entries, scale])


def _latent(study: Study, constants: joint.Constants, hyper: TensorVariable, arguments: list[Any]) -> TensorVariable:
    def logp(value: TensorVariable, _: TensorVariable, hyper: TensorVariable) -> TensorVariable:
        return _Forward()(value, hyper, *arguments)[0][0]

    def random(_: Array, hyper: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
        given, size = dict(zip(joint.HYPER, hyper.ravel(), strict=True)), tuple(size or ())
        return np.reshape([draw_latent(study, constants, given, rng) for _ in np.ndindex(size)], (*size, -1))

    return pm.CustomDist(
        "latent",
        np.zeros(latent_size(study, constants)),
        hyper,
        logp=logp,
        random=random,
        support_point=lambda rv, size, zeros, _: zeros,
        signature="(n),(h)->(n)",
        class_name="JointCAR",
    )


def _name_results(study: Study, small: TensorVariable, data: Mapping[str, Any], *, own_effect: bool) -> None:
    """The parameters in the user's units. The intercept is at the mean of the covariates and the exposure."""
    count = study.covariates.shape[1]
    first_knot = 2 + count + study.curve.power_count * (not own_effect)
    first_gamma = first_knot + study.curve.knot_count
    pm.Deterministic("intercept", small[1])
    curve = small[2 + count : first_knot]
    if study.curve.knot_count:
        knots = (data["knot_rotation"] * small[first_knot:first_gamma]).sum(axis=1)
        curve = pm.Deterministic("spline", pt.concatenate([curve, knots]))
    if not own_effect:
        pm.Deterministic("effect", (data["mean_slopes"] * curve).sum())
    if count:
        pm.Deterministic("beta", small[2 : 2 + count] / data["covariate_sd"], dims="covariate")
    if study.models_exposure:
        pm.Deterministic("gamma_intercept", small[first_gamma])
    if study.models_exposure and study.exposure_covariates.size:
        dims = "exposure_covariate" if study.interacting.any() else "covariate"
        pm.Deterministic("gamma", small[first_gamma + 1 :] / data["gamma_covariate_sd"], dims=dims)


def _observe(study: Study, predictor: TensorVariable, scale: TensorVariable, data: Mapping[str, Any]) -> None:
    def logp(value: TensorVariable, eta: TensorVariable, scale: TensorVariable) -> TensorVariable:
        if not any(variable.name == "outcome" for variable in ancestors([value])):
            raise InputError("This likelihood is prepared for the observed outcome. Build a new model for another.")
        op = EntrywiseOp(likelihoods.outcome, (1, 1, 1))
        return op(eta, pt.full_like(eta, scale), data["outcome_data"], data["outcome_settings"])[0]

    def random(eta: Array, scale: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
        return study.outcome.simulate(np.broadcast_to(eta, size or eta.shape), scale, rng)

    pm.CustomDist(
        "y", predictor, scale, logp=logp, random=random, observed=data["outcome"], dims="unit", class_name="Outcome"
    )
