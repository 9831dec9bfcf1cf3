"""The tests beyond the average jump, the checks of the design, planning, and the one-dimensional comparator."""

import numpy as np
import pytest
from dense_reference import DenseBorder
from rdrobust import rdrobust
from samples import LINE, THETA, border_design, covariate_matrix, fixed_fit, houses
from scipy import stats

import spatialcausal as sc
from spatialcausal import border
from spatialcausal.border.diagnostics.by_distance import plug_in_bandwidth


@pytest.fixture(scope="module")
def weak():
    table = houses().eval("price = price - 0.6 * north")
    return fixed_fit(border_design(table), draws=1000), DenseBorder(
        table, covariate_matrix(table), THETA, intercept_sd=100
    )


def test_the_sharp_and_constancy_tests_match_a_dense_bootstrap(weak):
    idata, dense = weak
    smoother, covariance = dense.cliff(border.cliff_summary(idata).get_coordinates().to_numpy())
    inverse = np.linalg.inv(covariance + 1e-6 * covariance.diagonal().mean() * np.eye(100))
    centred = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    forms = {
        "chi_squared": smoother.T @ inverse @ smoother,
        "likelihood": np.linalg.inv(dense.null_covariance) - np.linalg.inv(dense.covariance),
        "constancy": smoother.T @ centred @ smoother,
    }
    outcomes = np.linalg.cholesky(dense.null_covariance - dense.intercept_variance) @ np.random.default_rng(0).normal(
        size=(120, 10_000)
    )
    for name, form in forms.items():
        expected = np.mean(np.sum(outcomes * (form @ outcomes), axis=0) >= dense.y @ form @ dense.y)
        found = border.constancy_test(idata) if name == "constancy" else border.sharp_test(idata, name)
        assert 0.01 < expected < 0.99 and found["p_value"] == pytest.approx(expected, abs=0.025), name


def test_constancy_ignores_a_constant_jump_and_finds_a_varying_one():
    p = [
        border.constancy_test(fixed_fit(border_design(houses().eval(f"price = price + north * ({jump})"))))["p_value"]
        for jump in ("0", "5", "x / 250")
    ]
    assert p[0] == p[1] > 0.05 and p[2] < 0.01


def test_the_band_holds_the_whole_cliff(weak):
    idata, dense = weak
    table = border.cliff_summary(idata, prob=0.9)
    smoother, covariance = dense.cliff(table.get_coordinates().to_numpy())
    cliffs = np.random.default_rng(0).multivariate_normal(smoother @ dense.y, covariance, 10_000)
    inside = (cliffs > table["band_lower"].to_numpy()) & (cliffs < table["band_upper"].to_numpy())
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.02)


def test_the_calibrated_interval_ends_where_the_test_rejects(border_fit):
    lower = border.calibrated_test(fixed_fit(), prob=0.9)["lower"]
    shifted = fixed_fit(border_design(houses().eval(f"price = price - north * {lower}")))
    assert border.calibrated_test(shifted)["p_value"] == pytest.approx(0.1)
    row = border.summary(border_fit[1]).loc["late_inverse_variance"]
    assert row["calibrated_lower"] == pytest.approx(row["lower"], abs=0.3 * row["sd"])


def test_the_default_test_notices_noise_that_gathers_at_the_border():
    table = houses(300)
    near = np.abs(table["y"] - 520) < 80
    table["price"] += near * np.random.default_rng(0).normal(0, 1.5, 300)
    idata = fixed_fit(border_design(table))
    robust, paper = (border.calibrated_test(idata, method=method)["null_sd"] for method in ("robust", "paper"))
    u = border.unit_weights(idata)["weight"]
    assert robust == pytest.approx(np.sqrt(paper**2 + 1.5**2 * np.sum(u[near] ** 2)), rel=0.3) and robust > 1.5 * paper


def test_a_placebo_is_the_test_of_that_line_as_a_border():
    table = houses(200)
    check, south = (
        border.placebo_check(fixed_fit(border_design(table), "price ~ kind"), angles=4, simulations=4000),
        table.query("north == 0"),
    )
    heights = np.sort(south["x"])
    middle = heights[len(heights) // 2 - 1 : len(heights) // 2 + 1].mean()
    assert len(south) % 2 == 0
    line = type(LINE)([(middle, 0), (middle, np.interp(middle, *np.transpose(LINE.coords)))])
    split = fixed_fit(
        border.Design.from_treatment(south.assign(east=south["x"] > middle), "east", border=line), "price ~ kind"
    )
    row = check.table.loc["name south", 90]
    assert row["average"] == pytest.approx(border.calibrated_test(split)["p_value"], abs=1e-6)
    for name in ("chi_squared", "likelihood"):
        assert row[name] == pytest.approx(border.sharp_test(split, name)["p_value"], abs=0.035)


def test_placebos_pass_the_true_model_and_flag_a_wrong_one():
    verdicts = [
        border.placebo_check(fixed_fit(border_design(houses(200)), theta=THETA | change), angles=12)
        for change in ({}, {"sigma_spatial": 0.01})
    ]
    assert [check.verdict for check in verdicts] == ["pass", "warn"]
    assert verdicts[0].plot(histogram=True, test="likelihood").get_xlabel() == "Placebo p-value, likelihood test"


def test_a_covariate_that_jumps_is_named():
    assert border.covariate_check(fixed_fit()).verdict == "pass"
    table = houses().eval("rooms = rooms + 4 * north")
    check = border.covariate_check(fixed_fit(border_design(table)))
    row = check.table.loc["rooms"]
    assert "too: rooms." in check.sentence and row["jump"] == pytest.approx(4 / table["rooms"].std(), abs=2 * row["sd"])


def test_a_jump_in_density_is_found_and_measured():
    table = houses(1500)
    assert border.density_check(fixed_fit(border_design(table))).verdict == "pass"
    check = border.density_check(fixed_fit(border_design(table[(table["north"] == 1) | (table.index % 4 == 0)])))
    row = check.table.iloc[0]
    assert "denser on the side of name north" in check.sentence
    assert row["treated"] - row["control"] == pytest.approx(0.75 * 1500 / 1000**2, abs=2 * row["sd_of_difference"])


def test_a_river_along_the_border_does_not_reverse_the_densities():
    table = houses(1500)
    table = table[(border_design(table).units["distance"] > 100) & ((table["north"] == 1) | (table.index % 4 == 0))]
    assert "denser on the side of name north" in border.density_check(fixed_fit(border_design(table))).sentence


def test_the_strip_is_a_fit_without_the_nearest_units():
    table = houses(300)
    near = border_design(table).units["distance"] <= 40
    clean = border.strip_check(fixed_fit(border_design(table), "price ~ kind"), "uniform", width=40)
    expected = border.summary(fixed_fit(border_design(table[~near]), "price ~ kind")).loc["late_uniform"]
    assert clean.table.iloc[1][["mean", "sd"]].to_numpy() == pytest.approx(expected[["mean", "sd"]].to_numpy())
    table["price"] += 3 * near * table["north"]
    spilled = border.strip_check(fixed_fit(border_design(table), "price ~ kind"), "uniform", width=40)
    assert (clean.verdict, spilled.verdict) == ("pass", "warn")
    assert spilled.table["mean"].iloc[1] == pytest.approx(expected["mean"])


def test_power_needs_no_outcome():
    table, theta = houses(), {name: THETA[name] for name in ("lengthscale", "sigma_spatial", "sigma_noise")}
    design = border_design(table[["x", "y"]])
    places = border.cliff_summary(fixed_fit()).get_coordinates().to_numpy()
    _, sd, null_sd, _ = DenseBorder(table, np.empty((120, 0)), THETA, intercept_sd=100).late(places, np.full(100, 0.01))
    threshold = 1.959964 * max(sd, null_sd)
    expected = stats.norm.sf(threshold, 0.5, null_sd) + stats.norm.cdf(-threshold, 0.5, null_sd)
    assert border.power(design, theta, [0.5, -0.5], average="uniform").to_numpy() == pytest.approx(expected, abs=1e-4)
    assert border.power(design, theta, border.detectable_jump(design, theta, 0.9)).item() == pytest.approx(0.9)
    with pytest.raises(sc.InputError, match="exactly lengthscale"):
        border.power(design, {"lengthscale": 1}, 1)


def test_the_projected_estimator_is_rdrobust_s_conventional_one():
    table = houses(400)
    design = border_design(table)
    idata, signed = fixed_fit(design), design.units["distance"] * (2 * table["north"] - 1)
    found = border.projected_1d(idata)
    peer = rdrobust(table["price"], signed, h=found["bandwidth"], vce="hc0")
    assert [found["mean"], found["sd"]] == pytest.approx([peer.coef.iloc[0, 0], peer.se.iloc[0, 0]])
    assert border.projected_1d_weights(idata)["weight"] @ table["price"] == pytest.approx(found["mean"])


def test_the_bandwidth_approaches_the_optimal_one():
    rng, n = np.random.default_rng(0), 400_000
    x = rng.uniform(-5, 5, n)
    y = 0.2 * x * np.abs(x) + rng.normal(0, 2, n)
    assert plug_in_bandwidth(np.abs(x), x > 0, y) == pytest.approx(
        3.4375 * (2 * 2**2 / (0.1 * 0.8**2 * n)) ** 0.2, rel=0.1
    )
