"""The jump in a risk or a rate: each side's mean outcome along the border, for the units that live near it."""

from itertools import chain

import numpy as np
from scipy import linalg, optimize

from spatialcausal.arrays import Array
from spatialcausal.border.estimands.weights import regularised
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.sides.at_the_border import near_border
from spatialcausal.border.surfaces import Surfaces
from spatialcausal.gaussian.algebra.roots import symmetric_root
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.inference.marginal.working import link_of
from spatialcausal.latent.working import UNIT_EFFECT

_STRATA = 8  # into which the units are sorted by their covariates' sum Xβ


def positive_weights(cliff_covariance: Array) -> Array:
    """The inverse-variance weights, held at 0 or above so that an average of risks is a risk.

    They minimise wᵀΣw over the r weights w ≥ 0 that sum to 1, and so are in proportion to the non-negative least
    squares solution of Σ^½w = Σ^-½1.
    """
    root = symmetric_root(regularised(cliff_covariance / cliff_covariance.diagonal().mean()))
    weights, _ = optimize.nnls(root, np.linalg.solve(root, np.ones(len(root))), maxiter=100 * len(root))
    return weights / weights.sum()


def near_covariates(border: OneBorder) -> Array:
    """Those of the units near the border. An interaction with the treatment is at its mean there, which is 0."""
    covariates = border.record.data["covariates"].values[near_border(border.away, border.treated)]
    return np.where(np.isin(border.spec.covariates, border.spec.interactions), 0.0, covariates)


def mean_outcome(
    surfaces: Surfaces, region: int, levels: Array, weights: Array, covariates: Array, b: Array, spread: float = 0.0
) -> Array:
    """d draws of Σᵣ wᵣ · meanⱼ E[g(levelᵣ + xⱼᵀβ + u)], with g the inverse link and u the unit's and cluster's effects.

    Args:
        surfaces: The fit.
        region: Whose hyperparameters give the variance of u.
        levels: The region's intercept and surface at r points of the border, d by r.
        weights: The r weights w.
        covariates: A row x for each unit near the border.
        b: All the coefficients, d by k.
        spread: The variance of the level along any stretch of border that one point stands for.
    """
    link = link_of(surfaces.spec)
    beta = b[:, surfaces.model.fixed_count :]
    variance = spread + sum(_squared(surfaces, name, region) for name in (UNIT_EFFECT, "sigma_cluster"))
    used = weights > 0
    by_sum = np.argsort(covariates @ beta.mean(axis=0), kind="stable")
    strata = np.array_split(by_sum, min(_STRATA, len(np.unique(covariates, axis=0))) if covariates.size else 1)
    total = np.zeros(len(b))
    for rows in strata:
        centre = covariates[rows].mean(axis=0)
        centred = covariates[rows] - centre
        within = np.sum(beta @ (centred.T @ centred / len(rows)) * beta, axis=1)  # taken to be normal
        means = link.over_normal(levels[:, used] + (beta @ centre)[:, None], (variance + within)[:, None])
        total += means @ weights[used] * len(rows) / len(covariates)
    return total


class PairLevels:
    """The same for each border of many regions, whose `target` could not hold every sentinel.

    It holds each side's average level along each border, and the level's variation about that is taken to be normal.
    """

    def __init__(self, surfaces: Surfaces) -> None:
        self._surfaces = surfaces
        self._covariates = []
        self._spreads = []
        places, regions, weights = [], [], []
        for index, pair in enumerate(surfaces.spec.pairs):
            border = OneBorder(surfaces.pair(index))
            own_weights, spreads = _along_border(border, surfaces.typical)
            self._covariates.append(near_covariates(border))
            self._spreads += spreads
            for region in pair:
                places.append(border.line.at(border.sentinels))
                regions.append(np.full(len(border.sentinels), region))
                weights.append(own_weights[:, None])
        self.target = surfaces.levels(np.vstack(places), np.concatenate(regions), linalg.block_diag(*weights))

    def mean_outcomes(self, levels: Array, b: Array) -> tuple[Array, Array]:
        """From d draws of the target and of b, those of the first region of each border and of the second."""
        means = np.empty(levels.shape)
        for column, region in enumerate(chain.from_iterable(self._surfaces.spec.pairs)):
            covariates = self._covariates[column // 2]
            means[:, column] = mean_outcome(
                self._surfaces, region, levels[:, [column]], np.ones(1), covariates, b, self._spreads[column]
            )
        return means[:, ::2], means[:, 1::2]


def _along_border(border: OneBorder, log_theta: Array) -> tuple[Array, list[float]]:
    """The `positive_weights` w, and for each side the posterior mean of Σ wᵣ(levelᵣ − Σ w·level)²."""
    count = len(border.sentinels)
    places = np.tile(border.line.at(border.sentinels), (2, 1))
    both = condition(border.model, log_theta[None], border.levels(places, np.repeat([0, 1], count), np.eye(2 * count)))
    treated, control = np.split(np.eye(2 * count), 2, axis=1)
    weights = positive_weights(both.combine(treated - control).mean_covariance())
    spreads = []
    for side in (treated, control):
        departures = both.combine(side - (side @ weights)[:, None])
        spreads.append(weights @ (departures.mean[0] ** 2 + departures.mean_covariance().diagonal()))
    return weights, spreads


def _squared(surfaces: Surfaces, name: str, region: int) -> Array | float:
    """The draws of a variance in one region, or 0 if the model has no such term."""
    own = name + surfaces.ending(region)
    return surfaces.record.flat(own) ** 2 if own in surfaces.spec.hyperparameters else 0.0
