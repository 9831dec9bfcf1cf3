import numpy as np
import pytest
import shapely
from dense_reference import PROFILES, DenseBorder
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import LINE, THETA, border_design, covariate_matrix, fixed_fit, houses, lates, regions
from scipy import stats
from shapely import affinity

import spatialcausal as sc
from spatialcausal import border
from spatialcausal.border.estimands.averages import AVERAGES


def places(frame):
    return shapely.get_coordinates(frame.geometry)


def projections(points):
    return shapely.get_coordinates(
        shapely.line_interpolate_point(LINE, shapely.line_locate_point(LINE, shapely.points(points)))
    )


@pytest.fixture(scope="module")
def fixed():
    return fixed_fit(draws=1000)


@pytest.fixture(scope="module")
def dense():
    return DenseBorder(houses(), covariate_matrix(houses()), THETA)


@pytest.mark.parametrize("kernel", PROFILES)
@pytest.mark.parametrize(("preset", "intercept_sd"), [("default", 300), ("published", 20)])
def test_every_average_matches_the_dense_formulas(kernel, preset, intercept_sd):
    idata = fixed_fit(theta={"preset": preset, **THETA}, kernel=kernel)
    dense, summary = (
        DenseBorder(houses(), covariate_matrix(houses()), THETA, kernel, intercept_sd),
        border.summary(idata),
    )
    for name in AVERAGES:
        weights = border.border_weights(idata, name)
        mean, sd, null_sd, u = dense.late(places(weights), weights["weight"].to_numpy())
        tested = null_sd if preset == "published" else dense.robust_sd(places(weights), weights["weight"].to_numpy())
        expected = [mean, sd, mean - 1.959964 * sd, 2 * stats.norm.sf(abs(mean) / tested)]
        assert summary.loc[f"late_{name}", ["mean", "sd", "lower", "p_value"]].to_numpy() == pytest.approx(
            expected, abs=1e-4
        )
        assert border.calibrated_test(idata, name)["null_sd"] == pytest.approx(tested, rel=1e-3)
        assert border.calibrated_test(idata, name, method="paper")["null_sd"] == pytest.approx(null_sd, rel=1e-3)
        assert border.unit_weights(idata, name)["weight"].to_numpy() == pytest.approx(u, abs=1e-5)


def test_the_weights_follow_their_definitions(fixed, dense):
    sentinels = places(border.cliff_summary(fixed))
    covariance = dense.cliff(sentinels)[1]
    precise = np.linalg.solve(covariance + 1e-6 * covariance.diagonal().mean() * np.eye(100), np.ones(100))
    assert border.border_weights(fixed)["weight"].to_numpy() == pytest.approx(precise / precise.sum(), abs=1e-5)

    grid = np.mgrid[10:1000:20, 10:1000:20].reshape(2, -1).T.astype(float)
    near = shapely.distance(shapely.points(dense.points), LINE) <= 150
    west = shapely.box(0, 0, 300, 1000)
    cases = [
        (border.Average("projected", within=150), projections(dense.points[near]), np.ones(near.sum())),
        (border.Average("land", within=np.inf), projections(grid), np.ones(len(grid))),
        (border.Average("land", within=np.inf, mask=west), projections(grid), grid[:, 0] < 300),
        (
            border.Average("population", within=np.inf, density=lambda x, y: x**2),
            projections(grid),
            grid[:, 0] ** 2,
        ),
        (border.Average("density", density=lambda x, y: x), sentinels, sentinels[:, 0]),
        (np.arange(100.0), sentinels, np.arange(100.0)),
    ]
    for average, support, weights in cases:
        expected = dense.late(support, weights / weights.sum())[:2]
        assert border.summary(fixed, average).iloc[0][["mean", "sd"]].to_numpy() == pytest.approx(expected, abs=2e-3)


def test_cliff_draws_have_the_exact_moments(fixed, dense):
    table = border.cliff_summary(fixed)
    smoother, covariance = dense.cliff(places(table))
    draws = border.cliff(fixed).values.reshape(-1, 100)
    assert table["mean"].to_numpy() == pytest.approx(smoother @ dense.y, abs=1e-5)
    assert table["sd"].to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()), abs=1e-5)
    assert np.abs(np.cov(draws.T) - covariance).max() < 0.1 * covariance.max()
    assert border.late(fixed, "uniform").values.ravel() == pytest.approx(draws.mean(axis=1))


def test_interpolated_moments_match_the_dense_ones_draw_by_draw(border_fit):
    idata = border_fit[1]
    weights, unit_draws = border.border_weights(idata), border.unit_weight_draws(idata)
    stored = idata["border_effects"].sel(average="inverse_variance")
    for draw in range(0, 1000, 100):
        theta = {name: float(idata["posterior"][name][0, draw]) for name in THETA}
        *moments, u = DenseBorder(houses(), covariate_matrix(houses()), theta).late(
            places(weights), weights["weight"].to_numpy()
        )
        assert [float(stored[name][0, draw]) for name in ("mean", "sd", "null_sd")] == pytest.approx(
            moments, abs=0.02 * moments[1]
        )
        assert unit_draws[0, draw].values == pytest.approx(u, abs=0.02 * np.abs(u).max())
    row = border.summary(idata).loc["late_inverse_variance"]
    assert border.unit_weights(idata)["weight"] @ houses()["price"] == pytest.approx(row["mean"])
    assert float(border.late(idata).std()) == pytest.approx(row["sd"], rel=0.05)


def test_the_bootstrap_agrees_with_the_analytic_test():
    table = houses().eval("price = price - 0.6 * north")
    idata = fixed_fit(border_design(table))
    analytic, simulated = (
        border.calibrated_test(idata, "land", method=m, simulations=40_000) for m in ("paper", "bootstrap")
    )
    assert 0.02 < analytic["p_value"] < 0.9
    assert simulated.to_numpy() == pytest.approx(analytic.to_numpy(), abs=0.008)


def test_swapping_sides_negates_every_average(fixed):
    swapped = fixed_fit(border_design(treated="south", control="north"))
    assert lates(swapped) * [-1, 1, 1] == pytest.approx(lates(fixed), abs=1e-8)


@settings(max_examples=5)
@given(angle=st.floats(0, 360), shift=st.floats(-1e6, 1e6), zoom=st.floats(0.01, 100), scale=st.floats(1e-3, 1e3))
def test_units_rotations_shifts_and_row_order_change_nothing(fixed, angle, shift, zoom, scale):
    def move(shape):
        turned = affinity.rotate(shape, angle, origin=(0, 0))
        return affinity.translate(affinity.scale(turned, zoom, zoom, origin=(0, 0)), shift, shift)

    table, shapes = houses().sample(frac=1, random_state=0), regions()
    table[["x", "y"]] = shapely.get_coordinates(move(shapely.multipoints(table[["x", "y"]].to_numpy())))
    table = table.assign(price=table["price"] * scale + shift, rooms=table["rooms"] * zoom + shift)
    theta = {name: value * (zoom if name == "lengthscale" else scale) for name, value in THETA.items()}
    moved = fixed_fit(border_design(table, shapes.set_geometry(shapes.geometry.map(move)), crs="planar"), theta=theta)
    assert lates(moved) / [scale, scale, 1] == pytest.approx(lates(fixed), abs=2e-4)
    assert border.unit_weights(moved)["weight"].sort_index().to_numpy() == pytest.approx(
        border.unit_weights(fixed)["weight"].to_numpy(), abs=1e-5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: border.late(fit, "best"), "uniform, density"),
        (lambda fit: border.late(fit, np.ones(3)), "100 sentinels"),
        (lambda fit: border.late(fit, np.zeros(100)), "positive sum"),
        (lambda fit: border.late(fit, border.Average("projected", within=0.001)), "Raise within"),
        (lambda fit: border.Average("uniform", within=3), "within applies to"),
        (lambda fit: border.summary(fit, prob=95), "between 0 and 1"),
    ],
)
def test_bad_averages_are_refused(fixed, call, message):
    with pytest.raises(sc.InputError, match=message):
        call(fixed)
