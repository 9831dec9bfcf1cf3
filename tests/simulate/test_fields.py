"""Each random field against its covariance, written out from the formula."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from dense_reference import PROFILES
from scipy import sparse, stats
from scipy.spatial.distance import cdist

from spatialcausal import simulate
from spatialcausal.gaussian.kernels import KERNELS
from spatialcausal.simulate import bands


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_surface_has_its_kernel_s_covariance(kernel):
    points = np.random.default_rng(0).uniform(0, 300, (12, 2))[[*range(12), 3]]
    draws = simulate.surface(points, kernel=kernel, lengthscale=120, sigma_spatial=2, draws=40_000, seed=1)
    assert draws @ draws.T / 40_000 / 4 == pytest.approx(PROFILES[kernel](cdist(points, points) / 120), abs=0.03)
    assert np.array_equal(draws[3], draws[-1])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("width", [0.5, 7, 400])
def test_turning_bands_keep_every_correlation_within_the_promised_error(kernel, width):
    variances, step = bands.line_spectrum(KERNELS[kernel], width)
    variances[1:-1] /= 2
    along_a_line = np.fft.irfft(variances, norm="forward")
    lags = np.geomspace(1e-4, width, 200)
    for angle in (0, 0.4):
        apart = np.abs(np.outer(lags, bands.DIRECTIONS @ [np.cos(angle), np.sin(angle)])) / step
        correlation = np.interp(apart, np.arange(len(along_a_line)), along_a_line).mean(axis=1)
        assert correlation == pytest.approx(PROFILES[kernel](lags), abs=0.005)


def test_a_large_surface_has_the_right_variogram():
    starts = np.random.default_rng(0).uniform(0, 1000, (10_000, 2))
    first, second = simulate.surface(np.vstack([starts, starts + np.array([3, 4])]), lengthscale=10, seed=1).reshape(
        2, -1
    )
    assert first.var() == pytest.approx(1, abs=0.1)
    assert np.mean((first - second) ** 2) / 2 == pytest.approx(1 - np.exp(-0.5), rel=0.06)


@pytest.mark.parametrize("count", [500, 3000], ids=["dense", "sparse"])
def test_car_fields_are_white_noise_once_multiplied_by_the_root_of_their_precision(count):
    block = np.array([[0, 1, 1, 0, 0], [1, 0, 1, 0, 0], [1, 1, 0, 1, 0], [0, 0, 1, 0, 0], [0, 0, 0, 0, 0]])
    w, d = sparse.kron(sparse.eye(count // 5), block, "csr"), np.diag([2, 2, 3, 1, 1])
    cross = -0.3 * d / (2 * 0.5)
    precision = np.block([[(d - 0.8 * block) / 2**2, cross], [cross, (d - 0.4 * block) / 0.5**2]])
    fields = [
        simulate.car_fields(w, rho=0.3, phi_u=0.8, phi_z=0.4, sigma_u=2, sigma_z=0.5, seed=seed)
        for seed in range(15_000 // count)
    ]
    white = np.vstack([np.hstack([u.reshape(-1, 5), z.reshape(-1, 5)]) for u, z in fields]) @ np.linalg.cholesky(
        precision
    )
    assert white.T @ white / len(white) == pytest.approx(np.eye(10), abs=0.09)
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("count", [2, 7, 400])
def test_areas_tile_the_square(count):
    areas = simulate.areas(count, seed=count)
    assert isinstance(areas, gpd.GeoDataFrame) and len(areas) == count and areas.is_valid.all()
    assert areas.area.sum() == pytest.approx(1e6)
    assert areas.union_all().symmetric_difference(shapely.box(0, 0, 1000, 1000)).area < 1e-3


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_local_confounder_is_a_noisy_weighted_mean(form):
    weights = form([[1.0, 1, 0], [1, 2, 1], [0, 0, 5]])
    assert simulate.local_confounder([1, 0, 1], weights, sigma_noise=0) == pytest.approx([0.5, 0.5, 1])
    draws = simulate.local_confounder([1, 0, 1], weights, sigma_noise=2, draws=20_000, seed=1)
    assert draws.var(axis=1) == pytest.approx([2, 1.5, 4], rel=0.04)
