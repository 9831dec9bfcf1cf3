import arviz as az
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import REGRESSION_THETA, area_map, grid_graph, regression_design, sites
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from twins import log_density, regression_twin

import spatialcausal as sc
from analyses import datasets
from models.regression import icar_structure
from spatialcausal import regression

FORMULA = "price ~ rooms"
every_structure = pytest.mark.parametrize("name", REGRESSION_THETA)


def fixed_fit(name, table, w, draws=100):
    model = getattr(regression, name)(FORMULA, regression_design(table, w), priors=REGRESSION_THETA[name])
    return sc.fit(model, seed=1, draws=draws)


def dense(name, table, w, theta=None):
    """The design, S and Σ."""
    theta, points = {"lengthscale": 1, "sigma_spatial": 0, **(theta or REGRESSION_THETA[name])}, table[["x", "y"]]
    s = {
        "independent": 0 * w,
        "random_effects": 1.0 * np.equal.outer(table["street"].to_numpy(), table["street"].to_numpy()),
        "icar": icar_structure(w),
        "gp": np.exp(-cdist(points, points) / theta["lengthscale"]),
    }[name]
    x = np.column_stack([np.ones(len(table)), table["z"], table["rooms"]])
    return x, s, theta["sigma_noise"] ** 2 * np.eye(len(table)) + theta["sigma_spatial"] ** 2 * s


def gls(x, covariance):
    """The matrix that takes y to the coefficients, and their covariance."""
    solved = np.linalg.solve(covariance, x)
    return np.linalg.solve(x.T @ solved, solved.T), np.linalg.inv(x.T @ solved)


@pytest.fixture(scope="module")
def fits():
    design = regression_design(*sites())
    return {name: sc.fit(getattr(regression, name)(FORMULA, design), seed=1) for name in REGRESSION_THETA}


@every_structure
def test_the_builders_have_the_textbook_log_density(name):
    table, w = sites()
    model = getattr(regression, name)(FORMULA, regression_design(table, w))
    twin = regression_twin(name, table, w)
    assert {variable.name for variable in model.free_RVs} == set(twin.names)
    for factors in ([1, 1, 1], [0.5, 2, 0.7], [3, 0.1, 1.5]):
        theta = {key: value * f for (key, value), f in zip(REGRESSION_THETA[name].items(), factors, strict=False)}
        values = theta | {"intercept": 9.5 + factors[0] / 4, "effect": factors[1], "beta": np.array([factors[2] / 5])}
        assert log_density(model, values) == pytest.approx(twin.log_density(values), abs=0.01)


@pytest.mark.filterwarnings("ignore::spatialcausal.ConvergenceWarning")
@every_structure
@given(seed=st.integers(0, 10_000))
def test_the_weights_are_gls_and_solve_the_program_and_the_bound_holds(name, seed):
    table, w = sites(seed)
    idata, (x, s, covariance) = fixed_fit(name, table, w, draws=4), dense(name, table, w)
    weights, (smoother, spread) = regression.unit_weights(idata)["weight"].to_numpy(), gls(x, covariance)
    row = regression.summary(idata).loc["effect"]
    assert [row["mean"], weights @ table["price"]] == pytest.approx([smoother[1] @ table["price"]] * 2)
    assert row["sd"] == pytest.approx(spread[1, 1] ** 0.5)

    values, vectors = np.linalg.eigh(s)
    sign, arms = 2 * x[:, 1] - 1, np.array([x[:, 1], 1 - x[:, 1]])
    hidden = sign[:, None] * vectors
    program = optimize.minimize(
        lambda w: 0.3**2 * w @ w + 0.5**2 * values @ (w @ hidden) ** 2,
        np.full(len(x), 0.03),
        jac=lambda w: 2 * 0.3**2 * w + 2 * 0.5**2 * hidden @ (values * (w @ hidden)),
        constraints=optimize.LinearConstraint(np.vstack([arms, sign * x[:, 2]]), [1, 1, 0], [1, 1, 0]),
        options={"ftol": 1e-15, "maxiter": 500},
    )
    assert sign * weights == pytest.approx(program.x, abs=1e-5)

    worst = [weights, covariance @ weights, vectors[:, -1] + vectors[:, 0], table["u"].to_numpy(), x[:, 1]]
    for u in worst:
        centred = u - u.mean()
        morans_i = centred @ s @ centred / (values[-1] * centred @ centred) if s.any() else 0
        bound = regression.bias_bound(idata, 2 * u.std(), morans_i=[min(morans_i, 1)])["bound"].item()
        bias = regression.bias(idata, u, 2)
        assert bias.values == pytest.approx(2 * weights @ u) and abs(bias[0, 0]) <= bound * (1 + 1e-9)
        top, bottom = 0.3**2 + 0.5**2 * values[[-1, 0]]
        kantorovich = (top + bottom) ** 2 / (4 * top * bottom * (0.3**2 + 0.5**2 * values[-1] * morans_i))
        assert bound == pytest.approx(2 * np.sqrt(spread[1, 1] * kantorovich * centred @ centred))
        assert bias.attrs.get("bound", bound) == pytest.approx(bound)


@every_structure
def test_each_draw_has_its_own_gls_weights_and_leave_one_out_density(fits, name):
    (table, w), idata = sites(), regression.with_log_likelihood(fits[name])
    draws, y = regression.unit_weight_draws(idata), table["price"].to_numpy()
    assert draws.values @ np.column_stack([table["z"], 1 - table["z"], table["rooms"]]) - [1, -1, 0] == pytest.approx(
        0, abs=1e-9
    )
    theta = {key: idata["posterior"][key][1, 5].item() for key in REGRESSION_THETA[name]}
    x, _, covariance = dense(name, table, w, theta)
    assert draws[1, 5].values == pytest.approx(gls(x, covariance)[0][1], abs=3e-4)
    vague, expected = covariance + 1e6 * x @ x.T, []
    for i in range(len(y)):
        rest = np.arange(len(y)) != i
        kriging = np.linalg.solve(vague[rest][:, rest], vague[rest, i])
        expected.append(stats.norm.logpdf(y[i], kriging @ y[rest], np.sqrt(vague[i, i] - kriging @ vague[rest, i])))
    assert idata["log_likelihood"]["y"][1, 5].values == pytest.approx(expected, abs=0.01)
    assert regression.checks(idata)[0].verdict == "pass"


def test_arviz_prefers_the_model_that_made_the_data(fits):
    assert az.compare({name: regression.with_log_likelihood(idata) for name, idata in fits.items()}).index[0] == "gp"
    table = regression.compare(list(fits.values()))
    assert table.loc["gp", "lower"] < 1 < table.loc["gp", "upper"]


@pytest.mark.parametrize("name", list(REGRESSION_THETA)[1:])
def test_the_spatial_effect_and_the_hidden_covariates_match_dense_formulas(name):
    table, w = sites()
    idata, (x, s, covariance) = fixed_fit(name, table, w, draws=500), dense(name, table, w)
    projector = np.linalg.solve(covariance, np.eye(len(x)) - x @ gls(x, covariance)[0])
    draws, signal = regression.spatial_effect(idata, draws=400), 0.5**2 * s
    sd = np.sqrt(np.diag(signal - signal @ projector @ signal))
    assert (draws.mean(["chain", "draw"]).values - signal @ projector @ table["price"]) / sd == pytest.approx(
        0, abs=0.1
    )
    assert draws.std(["chain", "draw"]).values == pytest.approx(sd, rel=0.08)
    found, (values, vectors) = regression.imbalance(idata, count=1).iloc[0], np.linalg.eigh(s)
    assert found["eigenvalue"] == pytest.approx(values[-1])
    if values[-1] > 1.001 * values[-2]:
        expected = [abs(gls(x, c)[0][1] @ vectors[:, -1]) for c in (np.eye(len(x)), covariance)]
        assert found[["ols", "model"]].abs().to_numpy() == pytest.approx(expected)


def test_an_area_without_an_outcome_still_links_its_neighbours():
    table, w = sites()
    x, _, covariance = dense("icar", table, w)
    table.loc[[7, 8, 40], "price"] = np.nan
    seen = table["price"].notna().to_numpy()
    expected = gls(x[seen], covariance[seen][:, seen])[0][1] @ table["price"][seen]
    assert regression.summary(fixed_fit("icar", table, w)).loc["effect", "mean"] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["icar", "gp"])
def test_order_units_and_the_treatment_s_sign_change_nothing(name):
    def effect(table, scale):
        theta = {key: value * (1 if key == "lengthscale" else scale) for key, value in REGRESSION_THETA[name].items()}
        model = getattr(regression, name)(FORMULA, regression.Design(table, "z", crs="planar"), priors=theta)
        return regression.summary(sc.fit(model, seed=1)).loc["effect", ["mean", "sd"]].to_numpy(float)

    table = sites()[0]
    changed = table.sample(frac=1, random_state=0).eval("price = 1e3 * price + 1e6\nz = 1 - z\nrooms = rooms / 1e5")
    assert effect(changed, 1e3) == pytest.approx(effect(table, 1) * [-1e3, 1e3])


def test_polygons_and_a_dose(tmp_path):
    table = area_map().eval("score = score + 3 * u")
    fits = [
        sc.fit(build("score ~ smoking", regression.Design(table, "dose")), seed=1)
        for build in (regression.independent, regression.icar)
    ]
    plain, spatial = (
        {check.name: check for check in regression.checks(idata)}["Residual autocorrelation"] for idata in fits
    )
    assert (plain.verdict, spatial.verdict) == ("warn", "pass")
    x, cells = np.column_stack([np.ones(144), table[["dose", "smoking"]]]), np.argwhere(np.ones((12, 12)))
    residual = table["score"] - x @ np.linalg.lstsq(x, table["score"])[0]
    queen = np.abs(cells[:, None] - cells).max(axis=2) == 1
    assert plain.table["morans_i"].item() == pytest.approx(
        144 / queen.sum() * (residual @ queen @ residual) / (residual @ residual)
    )
    assert "One more unit of dose" in sc.report.write(fits[1], tmp_path)
    with pytest.raises(sc.InputError, match="is a dose"):
        regression.unit_weights(fits[1])


def test_the_tables_describe_the_weights(fits, tmp_path):
    table, idata = sites()[0], fits["gp"]
    weights, treated = regression.unit_weights(idata), table[table["z"] == 1]
    assert isinstance(weights, gpd.GeoDataFrame) and (weights["sd"] > 0).all()
    own = weights["weight"][treated.index]
    assert regression.weight_summary(idata).iloc[0]["estimate"] == pytest.approx(1 / (own @ own))
    row = regression.balance(idata).loc["rooms"]
    assert [row["treated_weighted"], row["control_weighted"]] == pytest.approx([own @ treated["rooms"]] * 2)
    mean = treated["price"].mean()
    on_the_treated = mean - mean / regression.effect(idata, ratio=True).values
    effect = regression.effect(idata).values  # which is constant in these data, so the two must nearly agree
    assert on_the_treated.mean() == pytest.approx(effect.mean(), abs=effect.std() / 2)
    assert regression.bias(idata, table["u"][::-1]).mean() == pytest.approx(weights["weight"] @ table["u"])
    sc.report.write(idata, tmp_path)
    pd.testing.assert_frame_equal(regression.summary(sc.load(tmp_path / "posterior.nc")), regression.summary(idata))


def test_nearest_neighbours_are_mutual_and_keep_ties():
    table = pd.DataFrame(np.argwhere(np.ones((5, 5))), columns=["x", "y"]).assign(z=np.arange(25) % 2)
    graph = regression.Design(table, "z", nearest=1, crs="planar")._graph(np.ones(25, bool))[0]
    assert np.array_equal(graph.adjacency.toarray(), grid_graph(5))


@pytest.mark.parametrize(
    ("name", "formula", "options", "message"),
    [
        ("random_effects", FORMULA, {}, "--group"),
        ("random_effects", FORMULA, {"group": "u"}, "62 groups for 62 units"),
        ("gp", FORMULA, {}, "needs places"),
        ("icar", FORMULA, {}, "--neighbors"),
        ("independent", "price ~ z", {}, "computed exactly from z"),
    ],
)
def test_impossible_models_are_refused(name, formula, options, message):
    with pytest.raises(sc.InputError, match=message):
        getattr(regression, name)(formula, regression.Design(sites()[0].drop(columns=["x", "y"]), "z", **options))


@pytest.mark.parametrize(
    ("name", "theta", "expected"),
    [
        ("independent", {}, (1.623, 0.651)),
        ("random_effects", {"sigma_spatial": 4.99, "sigma_noise": 4.6801}, (0.061, 0.562)),
        ("gp", {"lengthscale": 1725050, "sigma_spatial": 10.3793, "sigma_noise": 3.0773}, (0.368, 0.440)),
    ],
)
def test_the_power_plants_agree_with_lm_lme4_and_nlme(real_data, name, theta, expected):
    model = getattr(regression, name)(f"ozone ~ {datasets.PLANT_COVARIATES}", datasets.plant_design(), priors=theta)
    row = regression.summary(sc.fit(model, seed=1)).loc["effect"]
    assert (row["mean"], row["sd"]) == pytest.approx(expected, abs=0.002)
