"""The confounder, and the exposure's own model."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.confounding.priors.scales import PriorScales
from spatialcausal.confounding.rough_fit import ExposureFit, RoughFit
from spatialcausal.confounding.sampling.joint import joint_car
from spatialcausal.confounding.sampling.latent_data import SpectralRule, compressed_rows
from spatialcausal.confounding.variables.redrawing import refuse_unasked_redraw
from spatialcausal.confounding.variables.transforms import ByConditionalSd, Scaled, Signed, times
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky
from spatialcausal.inference.sampling.compiled_op import CompiledOp, is_disconnected

Size = tuple[int, ...] | None


class _JointCar(CompiledOp):
    def __init__(self) -> None:
        super().__init__(joint_car, (1, 1, 1, 1))

    def derivatives(
        self, inputs: list[TensorVariable], outputs: list[TensorVariable], cotangents: list[TensorVariable]
    ) -> list[TensorVariable]:
        if not all(map(is_disconnected, cotangents[1:])):
            raise NotImplementedError(f"{self} has no second derivatives.")
        return [cotangents[0][0] * gradient for gradient in outputs[1:]]


def confounder(
    areas: AreaModel, theta: list[TensorVariable], scales: PriorScales, rough: RoughFit, rule: SpectralRule
) -> TensorVariable:
    """U, whose log density is that of U and the exposure's residual r together (eq 9, 10).

    So it includes the exposure's likelihood, which could be split off only by a sparse solve at every step. Its
    draws are given r: with G and Q the first row of the precision's blocks, U | r ~ Normal(−G⁻¹Qr, G⁻¹).
    """
    n = areas.count
    d = areas.neighbor_counts
    fields = 2 if areas.variant.models_exposure else 1
    log_constant = fields * np.log(d / (2 * np.pi)).sum() / 2
    graph = [pytensor.shared(part) for part in (d, *compressed_rows(areas), *rule)]

    def logp(u: TensorVariable, theta: TensorVariable, residual: TensorVariable) -> TensorVariable:
        return log_constant + _JointCar()(u, residual, theta, *graph)[0][0]

    def random(theta: Array, residual: Array, rng: np.random.Generator, size: Size = None) -> Array:
        refuse_unasked_redraw()
        shape = tuple(size or ())
        precision = areas.precision(theta.ravel())
        g = SparseCholesky(precision[:n, :n])
        mean = -g.solve(precision[:n, n:] @ residual.ravel())
        return mean + g.sample(rng, int(np.prod(shape))).T.reshape(*shape, n)

    residual = _exposure_residual(areas, scales, rough.exposure) if rough.exposure else pt.constant(np.zeros(n))
    return pm.CustomDist(
        "confounder",
        pt.stack(theta),
        residual,
        logp=logp,
        random=random,
        support_point=lambda rv, size, theta, residual: pt.zeros(n),
        signature="(h),(n)->(n)",
        dims="unit",
        default_transform=ByConditionalSd(d, rough.weights),
        class_name="JointCAR",
    )


def _exposure_residual(areas: AreaModel, scales: PriorScales, fit: ExposureFit) -> TensorVariable:
    """Z − gamma_intercept − (X − mean X)·gamma."""
    rough_sd = fit.sigma / np.sqrt(areas.neighbor_counts.sum())  # of a standardised coefficient
    z = _latent_exposure(areas) if areas.probit else areas.joint_exposure
    residual = z - pm.Normal("gamma_intercept", 0, scales.gamma_sd, default_transform=Scaled(rough_sd))
    if not areas.exposure_covariates.size:
        return residual
    column_sds = areas.covariate_sds[~areas.interacting]
    gamma = pm.Normal(
        "gamma",
        0,
        scales.gamma_sd / column_sds,
        shape=len(column_sds),
        dims="exposure_covariate" if areas.interacting.any() else "covariate",
        default_transform=Scaled(rough_sd / column_sds),
    )
    return residual - times(areas.centred_covariates[:, ~areas.interacting], gamma)


def _latent_exposure(areas: AreaModel) -> TensorVariable:
    """Flat where it has the sign of the 0/1 exposure, since the confounder's density is its density too.

    Its prior draws are only of the right sign and about the right size: independent half-normals with scale 1/√d.
    """
    typical = np.sign(areas.joint_exposure - 0.5) / np.sqrt(areas.neighbor_counts)

    def random(typical: Array, rng: np.random.Generator, size: Size = None) -> Array:
        return typical * np.abs(rng.standard_normal(size or typical.shape))

    return pm.CustomDist(
        "latent_exposure",
        typical,
        logp=lambda value, typical: pt.switch(value * typical >= 0, np.float64(0), -np.inf),
        random=random,
        support_point=lambda rv, size, typical: typical * np.log(2),
        shape=areas.count,
        dims="unit",
        default_transform=Signed(typical),
        class_name="Signed",
    )
