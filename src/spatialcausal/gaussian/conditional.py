"""The Gaussian posterior of linear targets, given each draw of the hyperparameters.

Solving at every draw would cost thousands of factorisations. The exact moments are found at a few anchor
draws and interpolated, with anchors added until the answer stops changing. The overall scale and
`sigma_beta` need no factorisation, so they are exact at every draw.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.anchors import anchor_sets
from spatialcausal.gaussian.coefficients import CoefficientSystem
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.gaussian.structure import Readings
from spatialcausal.progress import step
from spatialcausal.threads import own_threads

TOLERANCE = 0.01  # root-mean-square change over the draws, in conditional standard deviations
_MOST_ANCHORS = 250


@dataclass(frozen=True)
class Target:
    """m quantities, each `loadingᵀb` plus any readings of each part's surfaces."""

    loading: Array
    readings: Sequence[Readings] | None = None


@dataclass(frozen=True)
class Anchor:
    """The target at one draw's shape. Given b it is N(offset + loadingᵀb, scale · root rootᵀ)."""

    index: int  # of the draw
    log_theta: Array
    log_likelihood: float
    scale: Array  # each draw's noise variance, relative to the anchor's
    system: CoefficientSystem
    coefficients: Array
    solve: Callable[[Array], tuple[Array, Array]]
    mix: Array  # of the target's quantities
    loading: Array
    offset: Array
    root: Array

    def combine(self, weights: Array) -> "Anchor":
        return replace(
            self,
            mix=self.mix @ weights,
            loading=self.loading @ weights,
            offset=self.offset @ weights,
            root=weights.T @ self.root,
        )

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        return self.solve(self.mix)

    @property
    def solved_design(self) -> Array:
        return self._solved[0][:, :-1]

    @property
    def solved_outcome(self) -> Array:
        return self._solved[0][:, -1]

    @property
    def kriging(self) -> Array:
        return self._solved[1]

    def mean(self) -> Array:
        return self.offset + self.coefficients @ self.loading

    def pulls(self, column: int) -> Array:
        """c for each draw, such that the unit weights are `kriging + solved_design @ c`."""
        return self.system.solve(self.loading[:, column])

    @cached_property
    def covariance(self) -> Array:
        """The m by m covariance at the anchor's own scale, averaged over the draws of `sigma_beta`."""
        return self.root @ self.root.T + self.loading.T @ self.system.mean_inverse() @ self.loading

    @cached_property
    def covariance_root(self) -> Array:
        return symmetric_root(self.covariance)

    def variance(self) -> Array:
        return self.scale[:, None] * (np.sum(self.root**2, axis=1) + self.system.quadratic(self.loading.T))


def symmetric_root(covariance: Array) -> Array:
    """The symmetric square root, which unlike Cholesky's is smooth even where the matrix is singular."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T


def anchor_at(model: LinearModel, draws: Array, index: int, target: Target) -> Anchor:
    log_theta, (k, m) = draws[index], target.loading.shape
    kriged, log_likelihood = model.krige(log_theta, target.readings, m)
    gram = kriged.gram[:k]
    scale = np.exp(2 * (draws - log_theta)[:, model.noise_index[0]])
    precision = scale[:, None] * model.prior_precision(draws)
    system = CoefficientSystem(gram[:, :k], precision, model.fixed_count)
    return Anchor(
        index=index,
        log_theta=log_theta,
        log_likelihood=log_likelihood,
        scale=scale,
        system=system,
        coefficients=system.solve(gram[:, k] - precision * model.baseline),
        solve=kriged.solve,
        mix=np.eye(m),
        loading=target.loading - kriged.estimates[:, :k].T,
        offset=model.baseline @ target.loading + kriged.estimates[:, k],
        root=symmetric_root(kriged.covariance),
    )


@dataclass(frozen=True)
class Conditional:
    """Results have a row for each draw and a column for each quantity, unless they say otherwise."""

    anchors: Sequence[Anchor]
    interpolation: Array
    error: float = 0.0

    def weighted_anchors(self) -> Iterator[tuple[Array, Anchor]]:
        return zip(self.interpolation.T, self.anchors, strict=True)

    def blend(self, quantity: Callable[[Anchor], Array]) -> Array:
        """Interpolate something that each anchor can compute for every draw."""
        return np.asarray(sum(w[:, None] * quantity(anchor) for w, anchor in self.weighted_anchors()))

    def combine(self, weights: Array) -> "Conditional":
        """The posterior of linear combinations, one for each column of `weights`."""
        return replace(self, anchors=[anchor.combine(weights) for anchor in self.anchors])

    @cached_property
    def mean(self) -> Array:
        return self.blend(Anchor.mean)

    @cached_property
    def sd(self) -> Array:
        return np.exp(self.blend(lambda a: np.log(a.variance())) / 2)

    def pooled_sd(self) -> Array:
        """`sd` with the small part that depends on `sigma_beta` averaged: far cheaper for many quantities."""
        return np.exp(self.blend(lambda a: np.log(np.outer(a.scale, a.covariance.diagonal()))) / 2)

    def mean_covariance(self) -> Array:
        """The m by m conditional covariance averaged over draws, through its root so it stays positive."""
        roots = [anchor.covariance_root for anchor in self.anchors]
        weights = self.interpolation * np.sqrt([a.scale for a in self.anchors]).T
        mixed = np.tensordot(np.linalg.qr(weights, mode="r"), np.array(roots), axes=1)
        stacked = mixed.reshape(-1, mixed.shape[-1])
        return stacked.T @ stacked / len(weights)

    def sample(self, rng: np.random.Generator) -> Array:
        """One draw of the target for each draw of the hyperparameters."""
        first = self.anchors[0]
        surface_noise = rng.standard_normal((len(first.scale), first.root.shape[1]))
        coefficient_noise = rng.standard_normal(first.coefficients.shape)
        return self.mean + self.blend(
            lambda a: (
                np.sqrt(a.scale)[:, None] * (surface_noise @ a.root.T + a.system.colour(coefficient_noise) @ a.loading)
            )
        )

    def unit_weights(self, column: int) -> Array:
        """For each draw, the n weights u with E[quantity | θ] = uᵀy."""
        return self.blend(lambda a: a.kriging[:, column] + a.pulls(column) @ a.solved_design.T)

    def mean_unit_weights(self) -> Array:
        """`unit_weights` averaged over the draws, n by m."""
        total = np.zeros(self.anchors[0].kriging.shape)
        for weights, anchor in self.weighted_anchors():
            pulls = np.transpose([weights @ anchor.pulls(j) for j in range(anchor.kriging.shape[1])])
            total += weights.sum() * anchor.kriging + anchor.solved_design @ pulls
        return total / len(self.interpolation)


def shapes_of(model: LinearModel, draws: Array) -> Array:
    """The part of each draw on which the factorisations depend."""
    noise = draws[:, model.noise_index]
    return np.hstack([draws @ np.vstack(model.shape_maps).T, noise - noise[:, :1]])


def refinements(model: LinearModel, draws: Array, target: Target) -> Iterator[tuple[Conditional, bool]]:
    """The target from more and more anchors, each time with whether it is exact."""
    anchors: dict[int, Anchor] = {}
    for indices, interpolation, exact in anchor_sets(shapes_of(model, draws)):
        new = [index for index in indices if index not in anchors]
        anchors.update(zip(new, model.for_each(lambda index: anchor_at(model, draws, index, target), new), strict=True))
        yield Conditional([anchors[index] for index in indices], interpolation), exact
        if len(anchors) > _MOST_ANCHORS:
            return


@own_threads()
def condition(
    model: LinearModel,
    draws: Array,
    target: Target,
    watch: Callable[[Conditional], Conditional] = lambda result: result,
) -> Conditional:
    """The target given each row of `draws`. `watch` picks out the quantities whose accuracy counts."""
    previous = None
    with step("Computing the effects"):
        for result, exact in refinements(model, draws, target):
            if exact:
                break
            watched = watch(result)
            result = replace(result, error=np.inf if previous is None else _change(previous, watched))
            if result.error < TOLERANCE:
                break
            previous = watched
    return result


def _change(old: Conditional, new: Conditional) -> float:
    changes = np.hstack([old.mean - new.mean, old.sd - new.sd]) / np.tile(np.median(new.sd, axis=0), 2)
    return float(np.sqrt(np.mean(changes**2, axis=0)).max())
