"""An effect that varies, covariates that jump, and the checks of the model's assumptions."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from questions import quick_fit
from scipy import linalg, stats
from scipy.spatial.distance import cdist

import spatialcausal as sc
from spatialcausal import border
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.reporting import page
from spatialcausal.border.sides.at_the_border import mean_at_border
from spatialcausal.inference.marginal.misfit import add_columns

LINE = shapely.LineString([(0, 500), (1000, 500)])
THETA = {"lengthscale": 600, "sigma_spatial": 0.3, "sigma_noise": 0.1}


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 240))
    table = pd.DataFrame({"x": x, "y": y, "north": 1 * (y > 500), "age": rng.normal(50, 10, 240)})
    return table.assign(field=0.3 * np.sin(x / 200) + 0.3 * np.cos(y / 260), noise=0.1 * rng.normal(size=240))


def fit(table, outcome, right="1", builder=border.two_gp, priors=THETA, **options):
    design = border.Design.from_treatment(table.assign(out=outcome), "north", border=LINE, crs="planar")
    priors = priors if right == "1" else priors | {"sigma_beta": 1}
    return quick_fit(builder(f"out ~ {right}", design, priors=priors, sentinels=12, **options))


def check(idata, name):
    return next(each for each in border.checks(idata) if each.name == name)


def test_an_interaction_is_averaged_over_the_units_at_the_border(table):
    table["age"] += 0.06 * np.abs(table["y"] - 500)  # so 50 at the border, and 65 over everyone
    outcome = table["field"] + table["north"] * (1 + 0.05 * (table["age"] - 50)) + table["noise"]
    idata = fit(table, outcome, "north * age")
    summary = border.summary(idata)
    assert summary.loc["late_inverse_variance", "mean"] == pytest.approx(1, abs=0.3)
    assert summary.loc["beta[north:age]", "mean"] == pytest.approx(0.05, abs=0.004)
    assert border.unit_weights(idata)["weight"] @ outcome == pytest.approx(summary.loc["late_inverse_variance", "mean"])
    assert list(check(idata, "Jumps in the covariates").table.index) == ["age"]
    assert "average over the units near the border" in " ".join(page(idata).answer)
    shifted = border.summary(fit(table.assign(age=table["age"] * 12 - 900), outcome, "age + age:north"))
    assert shifted["mean"].iloc[:6].to_numpy() == pytest.approx(summary["mean"].iloc[:6].to_numpy())


def test_distance_from_the_border_is_zero_at_the_border_and_noise_keeps_its_mean(table):
    distance, treated = (table["y"] - 500).abs().to_numpy(), table["north"].to_numpy() == 1
    means = mean_at_border(np.column_stack([distance, table["y"], table["age"]]), distance, treated)
    near = np.where(treated, *(distance <= np.quantile(distance[side], 1 / 3) for side in (treated, ~treated)))
    assert means == pytest.approx([0, 500, table["age"][near].mean()], abs=1e-8)


def test_the_total_jump_includes_what_a_covariate_s_jump_brings(table):
    table["size"] = table["north"] + (table["age"] - 50) / 40
    idata = fit(table, table["field"] + 2 * table["size"] + 0.5 * table["north"] + table["noise"], "size")
    summary = border.summary(idata)
    for row, truth in {"late_inverse_variance": 0.5, "total_jump": 2.5}.items():
        assert abs(summary.loc[row, "mean"] - truth) < 2 * summary.loc[row, "sd"] < 0.5
    found = check(idata, "Jumps in the covariates")
    assert found.verdict == "warn" and "size" in found.sentence and "total_jump" in found.sentence
    assert page(idata).answer[0].endswith("at equal covariates.") and "total jump" in page(idata).answer[-1]


def test_a_covariate_that_jumps_at_one_of_many_borders_is_named(table):
    strips = [shapely.box(x, 0, x + 334, 1000) for x in (0, 334, 668)]
    table = table.assign(size=4 * (table["x"] > 668) + table["age"] / 10, out=table["field"] + table["noise"])
    design = border.Regions(table, gpd.GeoDataFrame({"name": [*"abc"]}, geometry=strips), column="name")
    idata = quick_fit(border.many_regions("out ~ size", design, priors=THETA | {"sigma_beta": 1}, sentinels=8))
    found = check(idata, "Jumps in the covariates").table
    assert list(found.index[found["p_adjusted"] < 0.05]) == ["size at b minus c"]
    assert "Placebo borders" in page(idata).checks.not_run
    with pytest.raises(sc.InputError, match=r"east:age.*decides which side"):
        table["east"] = 1 * (table["x"] > 668)
        border.many_regions(
            "out ~ east:age", border.Regions(table, gpd.GeoDataFrame({"n": [*"abc"]}, geometry=strips), column="n")
        )


def test_added_columns_are_generalised_least_squares_with_an_f_test(table):
    study = OneBorder.read(fit(table, table["field"] + table["noise"], builder=border.one_gp))
    extra = np.column_stack([table["age"], table["north"] * table["x"], table["north"]])  # the last is in the model
    added = add_columns(study.model, study.typical, extra)

    covariance = 0.3**2 * np.exp(-cdist(study.points, study.points) / 600) + 0.1**2 * np.eye(240)
    whiten = linalg.inv(linalg.cholesky(covariance, lower=True))
    full, y = whiten @ np.column_stack([extra, np.ones(240)]), whiten @ study.model.y
    (coefficients, (larger,), *_), (_, (smaller,), *_) = np.linalg.lstsq(full, y), np.linalg.lstsq(full[:, 2:], y)
    assert added.coefficients[:2] == pytest.approx(coefficients[:2])
    assert added.covariance[:2, :2] == pytest.approx(np.linalg.inv(full.T @ full)[:2, :2])
    assert added.p_value == pytest.approx(stats.f.sf((smaller - larger) / 2 / (larger / 236), 2, 236))


@pytest.mark.parametrize(("waves", "verdict"), [(0, "pass"), (1, "warn"), (6, "warn")])
def test_one_gp_says_when_the_jump_varies(table, waves, verdict):
    outcome = table["field"] + table["north"] * np.cos(np.pi * waves * table["x"] / 1000) + table["noise"]
    found = check(fit(table, outcome, builder=border.one_gp), "Constant jump")
    assert found.verdict == verdict and ("two_gp" in found.sentence) == (verdict == "warn")


def test_noise_that_differs_between_the_sides_is_found_until_the_model_allows_for_it(table):
    outcome = table["field"] + table["noise"] * np.where(table["north"], 4, 1)
    found = check(fit(table, outcome, priors=THETA | {"sigma_noise": 0.3}), "Even noise")
    assert found.verdict == "warn" and "as great for north = 1" in found.sentence and "separate" in found.sentence
    noises = {"sigma_noise_treated": 0.4, "sigma_noise_control": 0.1, "lengthscale": 2000, "sigma_spatial": 0.3}
    assert check(fit(table, outcome, "1", border.one_gp, noises, separate=True), "Even noise").verdict == "pass"


def test_published_priors_that_crush_a_large_jump_are_caught(table):
    outcome = table["field"] + table["north"] + table["noise"]
    assert check(fit(table, outcome), "Influence of the priors").verdict == "pass"
    scaled = {"preset": "published", "lengthscale": 600, "sigma_spatial": 300, "sigma_noise": 100}
    found = check(fit(table, 1000 * outcome, "1", border.one_gp, scaled), "Influence of the priors")
    assert found.verdict == "warn" and "the intercepts" in found.sentence
    assert found.table["mean"].to_list() == [pytest.approx(200, abs=200), pytest.approx(1000, abs=200)]


def test_the_answer_says_which_to_believe_and_what_was_not_checked(table, tmp_path):
    # Noisy units at the border widen the calibrated interval and not the posterior one.
    outcome = table["field"] + table["noise"] * np.where((table["y"] - 500).abs() < 80, 4, 1)
    row = border.summary(fit(table, outcome)).loc["late_inverse_variance"]
    assert row["calibrated_lower"] < row["lower"]
    jump = -(row["calibrated_lower"] + row["lower"]) / 2
    answer = sc.report.write(idata := fit(table, outcome + jump * table["north"]), tmp_path).splitlines()
    assert "Believe the test" in answer[1]
    assert answer[-1] == "Not checked (the report says why): Without a strip; Placebo borders."
    assert "Not checked: Placebo borders" in (tmp_path / "report.html").read_text()
    assert "Believe" not in " ".join(page(fit(table, outcome + 5 * table["north"])).answer)
    with pytest.warns(sc.InputWarning, match="placebo"):
        border.sharp_test(idata, "likelihood", simulations=100)
