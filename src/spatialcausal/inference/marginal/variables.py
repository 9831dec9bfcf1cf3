"""The coefficients as random variables of the model that a user holds."""

from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import NormalRV

from spatialcausal.arrays import Array
from spatialcausal.gaussian.likelihood.given import GivenLikelihood
from spatialcausal.gaussian.likelihood.tabulated import TabulatedLikelihood
from spatialcausal.inference.marginal.coefficients import Block, Coefficients, variable_name
from spatialcausal.inference.priors import REAL, Priors
from spatialcausal.inference.spec import GivenCoefficient


class Standardise(Transform):
    """Lets PyMC's own samplers move a coefficient in rough posterior sds from its rough posterior mean.

    The data alone give it a `precision` and a precision-weighted mean `score`. A normal prior's sd, which can be
    `sigma_beta`, adds to that precision, and following it removes the funnel between the two.
    """

    name = "standardised"
    ndim_supp = 0

    def __init__(self, score: Array, precision: Array, *, has_normal_prior: bool) -> None:
        self._score = score
        self._precision = precision
        self._has_normal_prior = has_normal_prior

    def _centre_and_sd(self, inputs: tuple[TensorVariable, ...]) -> tuple[TensorVariable, TensorVariable]:
        precision = pt.as_tensor(self._precision)
        if self._has_normal_prior:
            precision += inputs[-1] ** -2
        return self._score / precision, precision**-0.5

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, sd = self._centre_and_sd(inputs)
        return (value - centre) / sd

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, sd = self._centre_and_sd(inputs)
        return centre + sd * value

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        _, sd = self._centre_and_sd(inputs)
        return pt.zeros_like(value) + pt.log(sd)


@dataclass
class CoefficientVariables:
    """What `add_coefficients` made.

    Attributes:
        vector: All k entries of c, as a graph.
        positions: For each variable that supplies entries of c, by name, which ones.
        integrable: The variables that have the builder's own prior, and so can be integrated out.
        normal: The same for those on which the user put a normal prior in place of a flat one.
        moments: The mean and sd of each normal prior of the user's, whichever prior it replaces.
        start: For each variable with a prior of the user's, about where the data put it.
    """

    vector: TensorVariable = None
    positions: dict[str, Array] = field(default_factory=dict)
    integrable: set[str] = field(default_factory=set)
    normal: dict[str, GivenCoefficient] = field(default_factory=dict)
    moments: dict[str, tuple[float, float]] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)


def add_coefficients(
    coefficients: Coefficients, likelihood: TabulatedLikelihood, priors: Priors, sigma_beta: TensorVariable | None
) -> CoefficientVariables:
    """Add a variable for each block to the current model. An entry with a prior of the user's gets one of its own."""
    builder = _OwnPriors(coefficients, likelihood, sigma_beta)
    made = CoefficientVariables()
    blocks = []
    for block in coefficients.blocks:
        positions = coefficients.positions[block.name]
        names = [variable_name(entry) for entry in block.entries]
        chosen = np.array([name in priors.overrides for name in names])
        if not chosen.any():
            blocks.append(builder.create(block.name, positions, block))
            made.positions[block.name] = positions
            made.integrable.add(block.name)
            continue

        vector = pt.zeros(len(positions))
        for index in np.flatnonzero(chosen):
            name, position = names[index], int(positions[index])
            vector = vector[index].set(priors.create(name, pt.zeros, "", REAL))
            made.positions[name] = positions[[index]]
            made.start[name] = builder.estimates[position]
            moments = _normal_moments(priors, name)
            if moments is not None:
                made.moments[name] = moments
            if moments is not None and builder.is_flat(position):
                made.normal[name] = GivenCoefficient(position, *moments)
        if not chosen.all():
            name = f"{block.name}_others"
            vector = vector[np.flatnonzero(~chosen)].set(builder.create(name, positions[~chosen], None))
            made.positions[name] = positions[~chosen]
            made.integrable.add(name)
        blocks.append(vector if block.dim is None else pm.Deterministic(block.name, vector, dims=block.dim))
    made.vector = pt.concatenate([pt.atleast_1d(block) for block in blocks])
    return made


def _normal_moments(priors: Priors, name: str) -> tuple[float, float] | None:
    """The mean and sd of the user's prior, if it is a plain normal."""
    distribution = None if name in priors.fixed else priors.distribution(name)
    if distribution is None or not isinstance(distribution.owner.op, NormalRV):
        return None
    parameters = distribution.owner.inputs[-2:]
    draws = [pm.draw(parameter, draws=2, random_seed=0, mode="FAST_COMPILE") for parameter in parameters]
    if any(first != second for first, second in draws):  # its own parameters are random
        return None
    mean, sd = (float(first) for first, _ in draws)
    return mean, sd


class _OwnPriors:
    """Creates variables with the builder's priors: flat, normal with a fixed sd, or normal with sd `sigma_beta`."""

    def __init__(
        self, coefficients: Coefficients, likelihood: TabulatedLikelihood, sigma_beta: TensorVariable | None
    ) -> None:
        model = likelihood.model
        given = GivenLikelihood.of_all(model, coefficients.loading)
        self._sigma_beta = sigma_beta
        self._least_squares = model.baseline @ coefficients.loading
        self._in_ridge = np.count_nonzero(coefficients.loading[model.fixed_count :], axis=0) > 0
        self._unit_precision = given.prior_precision(np.zeros(len(model.names)))  # with sigma_beta at 1

        mean, covariance = likelihood.coefficients_at_mode()
        variance = np.sum(coefficients.loading * (covariance @ coefficients.loading), axis=0)
        self.estimates = mean @ coefficients.loading
        self._score = self.estimates / variance
        self._data_precision = np.maximum(1 / variance - given.prior_precision(likelihood.mode), 1e-3 / variance)

    def is_flat(self, position: int) -> bool:
        return bool(self._unit_precision[position] == 0)

    def create(self, name: str, positions: Array, block: Block | None) -> TensorVariable:
        """The entries at these positions, which are the whole of a `block` if one is given."""
        dims = None if block is None else block.dim
        which = positions[0] if block is not None and dims is None else positions
        flat = self.is_flat(positions[0])
        transform = Standardise(self._score[which], self._data_precision[which], has_normal_prior=not flat)
        if not flat:
            sd = self._unit_precision[which] ** -0.5
            if self._sigma_beta is not None and self._in_ridge[positions[0]]:
                sd = self._sigma_beta * sd
            return pm.Normal(name, 0, sd, dims=dims, default_transform=transform)
        centre = self._score[which] / self._data_precision[which]
        return pm.CustomDist(
            name,
            self._least_squares[which],
            logp=lambda value, _: pt.zeros_like(value),
            random=_stay_put,
            support_point=lambda rv, size, _: pt.zeros_like(rv) + centre,
            dims=dims,
            default_transform=transform,
            class_name="Flat",
        )


def _stay_put(least_squares: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
    """A flat prior has no draws, so prior predictive draws hold the coefficient at its least-squares value."""
    return np.broadcast_to(least_squares, size or np.shape(least_squares)).copy()
