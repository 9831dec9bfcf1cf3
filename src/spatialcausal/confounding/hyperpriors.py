"""Priors on the covariance of the confounder and the exposure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from spatialcausal.confounding.conditioning import CONDITION_SCALE, REFERENCE_GRAPHS, condition_number
from spatialcausal.confounding.study import THETA, Study
from spatialcausal.confounding.truncation import TruncatedPrior
from spatialcausal.confounding.valid_region import DEPENDENCE
from spatialcausal.inference.priors import Priors
from spatialcausal.inference.sampling.compiled_op import ScalarOp

PRESETS = ("default", *REFERENCE_GRAPHS)


def parameter_names(study: Study) -> list[str]:
    present = {
        "sigma_u": study.has_confounder,
        "phi_u": study.has_confounder,
        "sigma_z": study.models_exposure and not study.probit,  # a probit's scale is not identified, so it is 1
        "phi_z": study.models_exposure,
        "rho": study.affine,
        "sigma_spline": study.curve.knot_count > 0,
        study.outcome.scale_name: True,
    }
    return [name for name, used in present.items() if name and used]


class Hyperpriors:
    """Creates the parameters in the current model. `data` holds the priors' scales and the lowest eigenvalue.

    The paper's priors are improper, so each is written as a proper distribution times a correction.
    """

    def __init__(self, study: Study, priors: Priors, data: Mapping[str, Any]) -> None:
        self._study, self._priors, self._data = study, priors, data
        self._paper = priors.preset != "default"
        self._conditioned = self._paper and study.models_exposure
        self._lowest_phi = -1.0 if self._paper else 0.0
        self._corrections: list[TensorVariable] = []
        self.values: dict[str, TensorVariable] = {name: pt.constant(np.float64(x)) for name, x in THETA.items()}
        for name in parameter_names(study):
            if name.startswith("sigma") or name == "overdispersion":
                self.values[name] = self._scale(name)
        if study.has_confounder:
            self._dependence()
        if self._corrections:
            pm.Potential("prior_correction", sum(self._corrections))
        if self._conditioned:
            theta = pt.stack([self.values[name] for name in THETA])
            kappa = ScalarOp(condition_number)(theta, *REFERENCE_GRAPHS[priors.preset])[0][0]
            pm.Potential("condition_number_prior", -kappa / CONDITION_SCALE)
            graph = "a 4 by 4 grid" if priors.published else "a ring of 4"
            priors.descriptions["all of these"] = (
                f"times exp(−κ/10), with κ the condition number of the precision on {graph}"
            )

    def _scale(self, name: str) -> TensorVariable:
        scale = self._data[f"{name}_scale"]
        if not (self._paper and name in THETA):
            return self._priors.create(
                name, lambda: pm.HalfNormal(name, scale), f"half-normal, scale {scale.get_value():.3g}"
            )
        if not self._conditioned and not self._priors.published:
            return self._priors.create(name, lambda: pm.LogNormal(name, 0, 3), "log-normal, median 1, log-sd 3")

        def corrected() -> TensorVariable:
            sigma = pm.HalfNormal(name, scale)
            wanted = -pt.log(sigma)
            if not self._conditioned:  # Gamma(5, 5) on the precision
                wanted = pm.logp(pm.Gamma.dist(5, 5), sigma**-2) + pt.log(2 / sigma**3)
            self._corrections.append(wanted - pm.logp(pm.HalfNormal.dist(scale), sigma))
            return sigma

        return self._priors.create(
            name, corrected, "flat on its logarithm" if self._conditioned else "Gamma(5, 5) on 1/sigma_u²"
        )

    def _within(self, name: str, low: Any, high: Any, words: str) -> TensorVariable:
        """Uniform between bounds that may depend on other parameters."""
        logistic = self._conditioned or self._priors.published

        def create() -> TensorVariable:
            value = pm.Uniform(name, low, high)
            if logistic:
                self._corrections.append(pt.log(high - low) - pt.log1p(-(value**2)))
            return value

        words = f"flat on logit((1 + {name})/2), {words}" if logistic else f"uniform, {words}"
        self.values[name] = self._priors.create(name, create, words)
        return self.values[name]

    def _dependence(self) -> None:
        study, given, low = self._study, self._priors.overrides, self._lowest_phi
        whole = f"from {low:g} to 1"
        if not given.keys().isdisjoint(DEPENDENCE):
            self._given_dependence()
        elif not study.models_exposure:
            self._within("phi_u", low, 1.0, whole)
        elif not study.restricted:
            self._within("phi_u", low, 1.0, whole)
            self._within("phi_z", low, 1.0, whole)
        elif self._paper:
            self._within("phi_z", low, self._within("phi_u", low, 1.0, whole), "below phi_u")
        else:
            self.values["phi_u"] = self._priors.create(
                "phi_u", lambda: pm.Beta("phi_u", 2, 1), "jointly uniform with phi_z"
            )
            self._within("phi_z", 0.0, self.values["phi_u"], "from 0 to phi_u")
        if study.affine and "rho" not in given:
            self._within(
                "rho", -self._bound(), self._bound(), "over the range that keeps the precision positive definite"
            )

    def _bound(self) -> TensorVariable:
        phi_u, phi_z, lowest = self.values["phi_u"], self.values["phi_z"], self._data["lowest_eigenvalue"]
        return pt.sqrt(pt.minimum((1 - phi_u) * (1 - phi_z), (1 - phi_u * lowest) * (1 - phi_z * lowest)))

    def _given_dependence(self) -> None:
        """The user's priors and values, cut to the valid region. A default rho is left to the caller."""
        lowest = float(self._data["lowest_eigenvalue"].get_value())
        self.values |= TruncatedPrior(self._study, self._priors, lowest).create()
        fixed = set(self._priors.fixed)
        free_phi = {"phi_u", "phi_z"} - fixed
        if "rho" in fixed and free_phi and free_phi.isdisjoint(self._priors.overrides) and not self._paper:
            self._corrections.append(-pt.log(self._bound()))  # the default prior, given this rho
