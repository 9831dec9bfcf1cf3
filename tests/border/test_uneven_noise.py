"""`weights` and `noise_by` at a border."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from dense_reference import DenseBorder
from samples import FORMULA, LINE, THETA, border_design, covariate_matrix, fixed_fit, houses, lates, with_uneven_noise
from scipy import stats
from twins import GaussianTwin, border_arrays, log_density

import spatialcausal as sc
from models import many_regions, one_gp, two_gp
from spatialcausal import border, simulate
from spatialcausal.border.estimands.covariate_jumps import as_outcome, most_probable
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.reporting import page
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec

pytestmark = pytest.mark.filterwarnings("ignore:Do not trust this fit yet.*draws")  # exact figures need few

BOTH = {"weights": "size", "noise_by": "meter"}
SHARED = {name: value for name, value in THETA.items() if name != "sigma_noise"}
UNEVEN = SHARED | {"sigma_noise[old]": 1.5, "sigma_noise[new]": 0.6}
NO_COVARIATES = {name: value for name, value in THETA.items() if name != "sigma_beta"}
COEFFICIENTS = {"intercept": 5.9, "effect": 0.6, "beta": np.array([0.2, -0.1, 0.05, 0.3])}


@pytest.fixture(scope="module")
def table():
    return with_uneven_noise(houses()).eval("block = x // 200")


@pytest.fixture(scope="module")
def idata(table):
    return fixed_fit(border_design(table), theta=UNEVEN, **BOTH)


def variances(table):
    return np.where(table["meter"] == "old", 1.5, 0.6) ** 2 / table["size"].to_numpy()


def dense(table):
    return DenseBorder(table, covariate_matrix(table), SHARED | {"sigma_noise": np.sqrt(variances(table))})


def average(idata):
    weights = border.border_weights(idata)
    return weights.get_coordinates().to_numpy(), weights["weight"].to_numpy()


def noise_check(idata):
    return next(check for check in border.checks(idata) if check.name == "Even noise")


def test_the_estimate_its_weights_and_its_tests_are_the_dense_ones(table, idata):
    mean, sd, null_sd, u = dense(table).late(*average(idata))
    row = border.summary(idata).loc["late_inverse_variance"]
    assert (row["mean"], row["sd"]) == pytest.approx((mean, sd), rel=1e-5)
    assert border.unit_weights(idata)["weight"].to_numpy() == pytest.approx(u, abs=1e-6)
    assert border.calibrated_test(idata, method="paper")["null_sd"] == pytest.approx(null_sd, rel=1e-5)
    assert border.calibrated_test(idata)["null_sd"] == pytest.approx(dense(table).robust_sd(*average(idata)), rel=1e-5)
    assert border.calibrated_test(idata, method="bootstrap")["null_sd"] == pytest.approx(null_sd, rel=0.03)


def test_leave_one_out_and_new_outcomes_use_each_units_variance(table, idata):
    precision, y, v = np.linalg.inv(dense(table).covariance), table["price"].to_numpy(), variances(table)
    expected = stats.norm.logpdf(precision @ y / precision.diagonal(), 0, precision.diagonal() ** -0.5)
    assert border.with_log_likelihood(idata).log_likelihood["y"].values[0, 0] == pytest.approx(expected, abs=1e-4)

    drawn = border.with_posterior_predictive(idata).posterior_predictive["y"].values.reshape(-1, len(y))
    scores = (drawn - (y - v * (precision @ y))) / np.sqrt(2 * v - v**2 * precision.diagonal())
    assert np.abs(scores.mean(axis=0)).max() < 0.15 and np.abs(scores.std(axis=0) - 1).max() < 0.1


def test_the_strip_check_keeps_each_units_variance(table, idata):
    outside = border_design(table).units["distance"] > 40
    places, weights = average(idata)
    theta = SHARED | {"sigma_noise": np.sqrt(variances(table))[outside]}
    mean, sd, _, _ = DenseBorder(table[outside], covariate_matrix(table)[outside], theta).late(places, weights)
    row = border.strip_check(idata, width=40).table.loc["outside the strip"]
    assert (row["mean"], row["sd"]) == pytest.approx((mean, sd), rel=1e-5)


def test_the_estimate_by_distance_is_weighted_least_squares(table, idata):
    distance = border_design(table).units["distance"].to_numpy()
    root = np.sqrt(np.maximum(1 - distance / 300, 0) / variances(table))
    north, south = (
        np.polyfit(distance[side], table["price"][side], 1, w=root[side])[1]
        for side in (table["north"] == 1, table["north"] == 0)
    )
    assert border.projected_1d(idata, bandwidth=300)["mean"] == pytest.approx(north - south)


def test_planning_knows_the_variances(table):
    guess = {name: value for name, value in UNEVEN.items() if name != "sigma_beta"}
    fitted = fixed_fit(border_design(table), "price ~ 1", guess, draws=10, **BOTH)
    theta = SHARED | {"sigma_noise": np.sqrt(variances(table))}
    _, sd, null_sd, _ = DenseBorder(table, np.empty((len(table), 0)), theta).late(*average(fitted))
    threshold = stats.norm.isf(0.025) * max(sd, null_sd)
    expected = stats.norm.sf(threshold, 0.7, null_sd) + stats.norm.cdf(-threshold, 0.7, null_sd)
    assert border.power(border_design(table), guess, 0.7, **BOTH).item() == pytest.approx(expected, rel=1e-4)
    assert border.detectable_jump(border_design(table), guess, expected, **BOTH) == pytest.approx(0.7, rel=1e-4)


@pytest.mark.parametrize("build", [border.two_gp, border.one_gp])
def test_village_means_give_the_cliff_of_their_people(table, build):
    people = table.loc[table.index.repeat(table["size"])].reset_index(drop=True)
    people["price"] += np.random.default_rng(0).normal(0, 0.3, len(people))
    villages = people.groupby(["x", "y"], as_index=False).agg(price=("price", "mean"), size=("price", "size"))
    cliffs = [
        border.cliff_summary(sc.fit(build("price ~ 1", border_design(rows), priors=NO_COVARIATES, **options), draws=10))
        for rows, options in ((people, {}), (villages, {"weights": "size"}))
    ]
    assert cliffs[1][["mean", "sd"]].to_numpy() == pytest.approx(cliffs[0][["mean", "sd"]].to_numpy(), rel=1e-8)


CASES = [
    ("two_gp", BOTH | {"trend": True, "cluster": "block"}, UNEVEN | {"sigma_cluster": 0.2}),
    ("one_gp", BOTH, UNEVEN),
    ("one_gp", {"weights": "size", "separate": True}, SHARED | {"sigma_noise_treated": 1, "sigma_noise_control": 1.4}),
    (
        "two_gp",
        {"weights": "size", "separate": True},
        {"sigma_beta": 0.4}
        | {f"{name}_treated": 2 * value for name, value in NO_COVARIATES.items()}
        | {f"{name}_control": 3 * value for name, value in NO_COVARIATES.items()},
    ),
]


def assert_twins(build, textbook, y, theta, coefficients):
    """The noise's sds are left free, to compare their priors. Holding the rest keeps the table small."""
    twin, values = GaussianTwin(textbook, y), theta | coefficients
    held = {name: value for name, value in theta.items() if not name.startswith("sigma_noise")}
    model = build(held)
    assert {variable.name for variable in model.free_RVs} == set(twin.names) - set(held)
    held_prior = sum(twin.log_prior(name, values) for name in held)
    assert log_density(model, values) + held_prior == pytest.approx(twin.log_density(values), abs=0.01)


@pytest.mark.parametrize(("name", "options", "theta"), CASES)
def test_each_model_has_the_density_of_its_twin(table, name, options, theta):
    arrays = {key: table[value].to_numpy() if isinstance(value, str) else value for key, value in options.items()}
    textbook = {"one_gp": one_gp.one_gp, "two_gp": two_gp.two_gp}[name](*border_arrays(table), **arrays)
    coefficients = COEFFICIENTS | ({"trend": np.linspace(-1e-3, 7e-4, 4)} if "trend" in options else {})

    def build(priors):
        return getattr(border, name)(FORMULA, border_design(table), priors=priors, **options)

    assert_twins(build, textbook, table["price"].to_numpy(), theta, coefficients)


def test_many_regions(table):
    design = border.Regions(table, simulate.areas(4, seed=1).assign(name=list("abcd")), column="name")
    y, points, _, covariates, is_dummy = border_arrays(table)
    region = design.units["region"].to_numpy(str)
    arrays = {option: table[column].to_numpy() for option, column in BOTH.items()}
    textbook = many_regions.many_regions(y, points, region, covariates, is_dummy, **arrays)
    coefficients = COEFFICIENTS | {"intercept": np.array([5.5, 6.4, 5.9, 6.1])}
    assert_twins(
        lambda held: border.many_regions(FORMULA, design, priors=held, **BOTH), textbook, y, UNEVEN, coefficients
    )

    # Levels with known sds are weights.
    sds = {"a": 0.2, "b": 0.5, "c": 0.9, "d": 0.4}
    by_region = SHARED | {f"sigma_noise[{label}]": sd for label, sd in sds.items()}
    levelled = sc.fit(border.many_regions(FORMULA, design, noise_by="side", priors=by_region), draws=10)
    precise = table.assign(size=pd.Series(region).map(sds) ** -2)
    design = border.Regions(precise, simulate.areas(4, seed=1).assign(name=list("abcd")), column="name")
    weighted = sc.fit(
        border.many_regions(FORMULA, design, weights="size", priors=SHARED | {"sigma_noise": 1}), draws=10
    )
    figures = ["mean", "sd", "p_value"]
    pd.testing.assert_frame_equal(border.pairs(levelled)[figures], border.pairs(weighted)[figures])
    assert "Jumps in the covariates" in [check.name for check in border.checks(levelled)]


def test_the_vecchia_solver_agrees(table, idata):
    approximate = fixed_fit(border_design(table), theta=UNEVEN, draws=10, solver="vecchia", **BOTH)
    assert lates(approximate)[:, :2] == pytest.approx(lates(idata)[:, :2], abs=0.005)


def conclusions(idata):
    figures = border.summary(idata).filter(regex="late_|total_jump", axis=0)[["mean", "sd"]]
    placebos = border.placebo_check(idata, angles=2, simulations=100).table["average"]
    return np.concatenate([figures.to_numpy().ravel(), placebos, border.covariate_check(idata).table["p_value"]])


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_scale_of_the_weights_changes_no_conclusion(table, factor):
    plain, scaled = (
        sc.best_fit(border.two_gp(FORMULA, border_design(rows), weights="size", sentinels=20), draws=10, seed=1)
        for rows in (table, table.assign(size=factor * table["size"]))
    )
    assert conclusions(scaled) == pytest.approx(conclusions(plain), abs=1e-3)
    ratio = scaled.posterior["sigma_noise"].values / plain.posterior["sigma_noise"].values
    assert ratio == pytest.approx(np.sqrt(factor), rel=1e-3)


def test_placebos_treat_known_levels_as_weights(table, idata):
    precise = table.assign(size=1 / variances(table))
    weighted = fixed_fit(border_design(precise), theta=SHARED | {"sigma_noise": 1}, draws=10, weights="size")
    ignoring = fixed_fit(border_design(table), draws=10)
    found = [border.placebo_check(each, angles=2, simulations=100).table for each in (idata, weighted, ignoring)]
    pd.testing.assert_frame_equal(found[0], found[1])
    assert np.abs(found[0] - found[2])["average"].max() > 0.05


def test_noise_by_side_cures_a_noisier_side_and_is_one_gps_separate():
    table = houses(200)
    table["price"] += 1.2 * table["north"] * np.random.default_rng(1).normal(size=200)
    held = {"lengthscale": 400.0, "sigma_spatial": 0.5}
    by_column = border.Design.from_treatment(table, "north", border=LINE, crs="planar")
    even, by_side, by_treatment, separate = (
        sc.best_fit(border.one_gp("price ~ rooms", design, priors=held | {"sigma_beta": 0.4}, **options), draws=10)
        for design, options in [
            (border_design(table), {}),
            (border_design(table), {"noise_by": "side"}),
            (by_column, {"noise_by": "north"}),
            (by_column, {"separate": True}),
        ]
    )
    found = noise_check(even)
    assert found.verdict == "warn" and 'noise_by="side"' in found.sentence and "--weights" in found.sentence
    assert noise_check(by_side).verdict == "pass"
    expected = border.summary(separate)["mean"][["late_uniform", "sigma_noise_treated"]].to_numpy()
    for fitted, name in ((by_side, "sigma_noise[treated]"), (by_treatment, "sigma_noise[1]")):
        assert border.summary(fitted)["mean"][["late_uniform", name]].to_numpy() == pytest.approx(expected, rel=1e-3)


def test_one_prior_serves_every_level_that_has_none(table):
    priors = SHARED | {"sigma_noise": pm.HalfNormal.dist(2), "sigma_noise[old]": 1.5}
    fitted = sc.fit(border.two_gp(FORMULA, border_design(table), priors=priors, **BOTH), draws=300, seed=1)
    sds = border.summary(fitted)["sd"]
    assert sds["sigma_noise[old]"] == 0 < sds["sigma_noise[new]"]
    assert "HalfNormal" in Record.read(fitted, Spec).spec.priors["sigma_noise[new]"]


def test_a_saved_fit_keeps_its_noise(table, tmp_path):
    odd = table.assign(meter=table["meter"].map({"old": "km/h, é", "new": "new"}))
    priors = SHARED | {"sigma_noise[km/h, é]": 1.5, "sigma_noise": 0.6}
    fitted = fixed_fit(border_design(odd), theta=priors, draws=10, **BOTH)
    sc.save(fitted, tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(border.summary(loaded), border.summary(fitted))
    pd.testing.assert_frame_equal(border.strip_check(loaded).table, border.strip_check(fitted).table)
    facts = page(loaded).facts
    assert "size, from 1 to" in facts["Precision weights"] and "km/h, é (" in facts["Noise"]


def test_a_covariate_keeps_the_weights_but_has_noise_of_its_own(table):
    """Its noise is 2 / √size under either meter, whatever the outcome's is."""
    table = table.assign(rooms=table["north"] + np.random.default_rng(2).normal(0, 2 / np.sqrt(table["size"])))
    fitted = fixed_fit(border_design(table), "price ~ rooms", UNEVEN, draws=10, **BOTH)
    rooms = covariate_matrix(table)[:, :1]
    lengthscale, spatial, noise = np.exp(most_probable(as_outcome(OneBorder.read(fitted), rooms[:, 0]), rooms)[0])
    assert noise * table["rooms"].std() == pytest.approx(2, rel=0.15)

    sds = noise / np.sqrt(table["size"].to_numpy())
    theta = {"lengthscale": lengthscale, "sigma_spatial": spatial, "sigma_noise": sds, "sigma_beta": 0}
    reference = DenseBorder(table.assign(price=rooms), rooms, theta)
    expected = reference.late(*average(fitted))[0], reference.robust_sd(*average(fitted))
    row = border.covariate_check(fitted).table.loc["rooms"]
    assert (row["jump"], row["sd"]) == pytest.approx(expected, rel=1e-5)
