"""Every registered kernel, against its formula in `dense_reference`."""

import numpy as np
import pytest
from dense_reference import PROFILES
from scipy import special
from scipy.spatial.distance import cdist

import spatialcausal as sc
from spatialcausal.gaussian.kernels import KERNELS


@pytest.mark.parametrize("name", KERNELS)
def test_correlations_match_the_formula(name):
    rng = np.random.default_rng(0)
    a = rng.integers(0, 1000, (200, 2))
    b = np.vstack([a[:5], rng.uniform(0, 1000, (600, 2)), [[1e9, 0]]])
    weights = rng.normal(size=(len(b), 2))
    expected = PROFILES[name](cdist(a, b) / 150)
    assert KERNELS[name].correlation(a, b, 150) == pytest.approx(expected, abs=1e-14)
    assert KERNELS[name].correlate(a, b, 150, weights) == pytest.approx(expected @ weights, abs=1e-11)


@pytest.mark.parametrize("name", KERNELS)
def test_the_spectrum_transforms_to_the_formula(name):
    edges = np.geomspace(1e-4, 2000, 20_000)
    variances = -np.diff(KERNELS[name].variance_above(edges))
    frequencies = (edges[1:] + edges[:-1]) / 2
    distances = np.array([0.1, 0.5, 1, 2, 5])
    correlations = special.j0(np.outer(distances, frequencies)) @ variances
    assert correlations == pytest.approx(PROFILES[name](distances), abs=1e-5)


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_has_its_words_and_settings(name):
    kernel = KERNELS[name]
    assert kernel.description.endswith("kernel")
    assert 0 < kernel.widest_step <= 1
    assert kernel.ridge_power >= 0


def test_a_wrong_name_lists_every_kernel():
    with pytest.raises(sc.InputError, match=", ".join(KERNELS)):
        sc.simulate.surface(np.eye(2), kernel="cubic")
