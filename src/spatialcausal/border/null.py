"""How much an estimate would vary if there were no jump."""

from collections.abc import Iterator, Sequence

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.border.study import Surfaces
from spatialcausal.gaussian.conditioning.conditional import Conditional
from spatialcausal.gaussian.conditioning.one_draw import Anchor
from spatialcausal.gaussian.solvers.sites import indicators

Pair = tuple[int, int]


def _grams(study: Surfaces, log_theta: Array, basis: Array, groups: Sequence[tuple[Pair, Array]]) -> Iterator[Array]:
    """For each group of columns V, VᵀΣV, with Σ the errors' covariance if that pair of regions had one surface."""
    lengthscale, sd = study.parameter(log_theta, "lengthscale"), study.parameter(log_theta, "sigma_spatial")

    def over(regions: tuple[int, ...], columns: Array) -> Array:
        rows, field = study.joined(*regions)
        return sd**2 * field.gram(np.array([lengthscale, 1.0]), columns if len(rows) == len(columns) else columns[rows])

    numbers = range(len(study.record.meta["labels"]))
    gram = basis.T * study.noise_variances(log_theta) @ basis
    alone = [over((i,), basis) for i in numbers] if len(numbers) > 2 else []
    if study.cluster is not None:
        totals = indicators(study.cluster).T @ basis
        gram += study.parameter(log_theta, "sigma_cluster") ** 2 * totals.T @ totals
    for pair, columns in groups:
        rest = gram + sum(alone[i] for i in numbers if i not in pair)
        yield rest[np.ix_(columns, columns)] + over(pair, basis[:, columns])


def _prior_variances(study: Surfaces, draws: Array) -> tuple[float, Array]:
    """Of the shared intercept and of each coefficient. The weights cancel any term with a flat prior exactly."""
    return (study.record.meta["intercept_sd"] or 0) ** 2, 1 / study.model.prior_precision(draws)[
        ..., study.model.fixed_count :
    ]


def null_covariance(study: Surfaces, log_theta: Array, weights: Array) -> Array:
    """UᵀΣ₀U for columns of unit weights U, with Σ₀ the covariance under no border (eq 21, 25)."""
    (gram,) = _grams(study, log_theta, weights, [((0, 1), np.arange(weights.shape[1]))])
    (intercept, ridge), total = _prior_variances(study, log_theta), weights.sum(axis=0)
    imbalance = weights.T @ study.model.design[:, study.model.fixed_count :]
    return gram + intercept * np.outer(total, total) + imbalance * ridge @ imbalance.T


def null_sd(study: Surfaces, draws: Array, lates: Conditional, pairs: Sequence[Pair] | None = None) -> Array:
    """The square root of `null_covariance`'s diagonal, for each draw. `pairs` gives each average's two regions."""
    model, count, (intercept, ridge) = study.model, lates.mean.shape[1], _prior_variances(study, draws)
    pairs, shared = pairs or [(0, 1)] * count, count + np.arange(model.design.shape[1])
    members = {pair: [j for j in range(count) if pairs[j] == pair] for pair in pairs}
    groups = [(pair, np.append(columns, shared)) for pair, columns in members.items()]

    def log_variance(anchor: Anchor) -> Array:
        basis = np.hstack([anchor.kriging, anchor.solved_design])  # every draw's weights are a mix of these
        sums = np.column_stack([basis.sum(axis=0), basis.T @ model.design[:, model.fixed_count :]])
        variances = np.empty((len(draws), count))
        for (pair, columns), gram in zip(groups, _grams(study, anchor.log_theta, basis, groups), strict=True):
            for j in members[pair]:
                mix = np.hstack([np.tile(np.equal(members[pair], j), (len(draws), 1)), anchor.pulls(j)])
                imbalance = (mix @ sums[columns]) ** 2
                variances[:, j] = anchor.scale * np.sum(mix @ gram * mix, axis=1)
                variances[:, j] += intercept * imbalance[:, 0] + np.sum(ridge * imbalance[:, 1:], axis=1)
        return np.log(variances)

    at_anchors = model.for_each(log_variance, lates.anchors)
    return np.exp(np.einsum("da,adj->dj", lates.interpolation, at_anchors) / 2)


def robust_sd(
    study: Surfaces, log_theta: Array, weights: Array, sd: Array, under_null: Array, residuals: Array
) -> Array:
    """The default test's sd, for each draw and each column of `weights`.

    No average jump can mean one surface across the border, or two that differ by nothing on average. The
    estimate's sd is `under_null` in the first case and the posterior `sd` in the second, so the larger serves
    both. The noise's share of it is then measured where the weights are, from the leave-one-out `residuals`.
    Those have one column, or else `weights` has.
    """
    variance, shares = np.maximum(sd, under_null) ** 2, weights**2 * study.noise_variances(log_theta)[:, None]
    local = np.ravel(residuals.T**2 @ shares) / shares.sum(axis=0)
    noise_share = np.minimum(shares.sum(axis=0) / np.median(variance, axis=0), 1)
    return np.sqrt(variance * (1 + noise_share * (local - 1)))
