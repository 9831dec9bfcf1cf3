import numpy as np
import pytest
from dense_reference import PROFILES, DenseBorder
from samples import THETA, covariate_matrix, houses
from scipy import optimize, stats

from spatialcausal.gaussian.anchors import anchor_sets
from spatialcausal.gaussian.dense import DenseSurfaces
from spatialcausal.gaussian.likelihood import TabulatedLikelihood
from spatialcausal.gaussian.model import LinearModel, Part
from spatialcausal.gaussian.table import Table

CENTRE = np.log(list(THETA.values()))


def linear_model(table, kernel):
    north = table["north"].to_numpy()
    part = Part(np.arange(len(table)), DenseSurfaces(table[["x", "y"]].to_numpy(), north, kernel))
    return LinearModel(
        table["price"].to_numpy(),
        np.column_stack([north, 1.0 - north]),
        [20, 20],
        covariate_matrix(table),
        [part],
    )


@pytest.mark.parametrize("kernel", PROFILES)
@pytest.mark.parametrize("rounding", [None, -2])
def test_direct_and_tabulated_likelihoods_match_a_multivariate_normal(kernel, rounding):
    table = houses() if rounding is None else houses(300).round({"x": rounding, "y": rounding})
    model = linear_model(table, kernel)
    likelihood = TabulatedLikelihood(model, CENTRE, np.ones(4))
    near = likelihood.mode + 0.2 * np.random.default_rng(0).normal(size=(3, 4))
    for log_theta in [*near, CENTRE + np.array([9, 0, 0, 0])]:  # the last lies far outside the table
        dense = DenseBorder(
            table, covariate_matrix(table), dict(zip(THETA, np.exp(log_theta), strict=True)), kernel, 20
        )
        expected = stats.multivariate_normal(cov=dense.covariance).logpdf(dense.y)
        assert model.log_likelihood(log_theta) == pytest.approx(expected, abs=1e-6)
        value, gradient = likelihood(log_theta)
        assert value == pytest.approx(expected, abs=0.01)
        assert gradient == pytest.approx(
            optimize.approx_fprime(log_theta, model.log_likelihood, 1e-6), abs=0.1, rel=1e-3
        )


def test_draws_beyond_the_table_are_noticed_and_refining_mends_it():
    model = linear_model(houses(), "se")
    likelihood = TabulatedLikelihood(model, CENTRE, np.array([0.01, 1, 1, 1]))
    draws = CENTRE + np.outer(np.linspace(-3, 0, 20), [1, 0, 0, 0])
    with likelihood.table_only():
        error, sound = likelihood.verify(draws)
        assert error > 0.1 and not sound
        for _ in range(3):
            likelihood.refine(draws)
        error, sound = likelihood.verify(draws)
    assert error < 0.01 and sound


def test_a_grown_table_gives_values_and_slopes():
    table = Table(lambda a, b: (np.sin(a[0]) * np.exp(b / 3))[:, None], [np.arange(0, 4, 0.6), np.arange(0, 4, 0.5)])
    table.add([np.arange(0.3, 4, 0.6), [1.25]])
    expected = np.exp(2.1 / 3) * np.array([np.sin(1.7), np.cos(1.7), np.sin(1.7) / 3])
    assert table(np.array([1.7, 2.1]))[:, 0] == pytest.approx(expected, abs=1e-5)


def test_anchors_reproduce_polynomials_at_every_draw():
    points = np.random.default_rng(0).normal(size=(500, 2)) @ [[1, 0.9], [0, 0.1]]
    sets = anchor_sets(points)
    next(sets), next(sets)
    anchors, interpolation, _ = next(sets)
    cubic = points[:, 0] ** 2 * points[:, 1] - points[:, 1]
    assert len(anchors) == 10
    assert interpolation @ cubic[anchors] == pytest.approx(cubic, abs=1e-8)
