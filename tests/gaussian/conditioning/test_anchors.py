import numpy as np
import pytest

from spatialcausal.gaussian.conditioning.anchors import anchor_sets


def test_anchors_reproduce_polynomials_at_every_draw():
    points = np.random.default_rng(0).normal(size=(500, 2)) @ [[1, 0.9], [0, 0.1]]
    sets = anchor_sets(points)
    next(sets), next(sets)
    anchors, interpolation, _ = next(sets)
    cubic = points[:, 0] ** 2 * points[:, 1] - points[:, 1]
    assert len(anchors) == 10
    assert interpolation @ cubic[anchors] == pytest.approx(cubic, abs=1e-8)


@pytest.mark.parametrize("dimensions", [1, 2, 4])
def test_repeated_draws_get_a_row_each_and_the_last_set_is_exact(dimensions):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(60, dimensions))[rng.integers(60, size=200)]
    sets = list(anchor_sets(points))
    assert all(each.interpolation.shape == (200, len(each.rows)) for each in sets)
    assert [each.exact for each in sets] == [False] * (len(sets) - 1) + [True]
    np.testing.assert_array_equal(sets[-1].interpolation @ points[sets[-1].rows], points)
