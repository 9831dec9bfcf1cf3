"""The three kinds of data set against their equations, and what the simulators refuse."""

import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy import sparse, special

from spatialcausal import InputError, simulate

SIMULATORS = [simulate.border_data, simulate.regression_data, simulate.confounding_data]
PAIRS = sparse.kron(sparse.eye(5000), [[0, 1], [1, 0]], "csr")


@pytest.mark.parametrize("shared", [True, False])
def test_border_data_follow_their_equation(shared):
    data = simulate.border_data(
        1000, effect=lambda x, y: x / 500, baseline=lambda x, y: y / 100, beta=2, shared_surface=shared, seed=1
    )
    x, y = data.geometry.x, data.geometry.y
    assert (data["treated"] == (y > 500)).all()
    assert np.allclose(data["true_effect"], x / 500) == shared
    noise = data["outcome"] - y / 100 - data.eval("true_effect * treated + 2 * covariate + true_surface")
    assert [noise.mean(), noise.std()] == pytest.approx([0, 0.3], abs=0.03)


def test_a_border_may_bend_or_be_a_polygon():
    points = [[500, 700], [100, 700], [500, 900], [900, 100]]
    peak, box = shapely.LineString([(0, 0), (500, 800), (1000, 0)]), shapely.box(400, 0, 1000, 800)
    assert list(simulate.border_data(points, border=peak)["treated"]) == [0, 1, 1, 0]
    assert list(simulate.border_data(points, border=box)["treated"]) == [1, 0, 0, 1]


def test_regression_data_follow_their_equations():
    data = simulate.regression_data(1500, effect=3, baseline=1, beta=2, selection=0.8, sigma_spatial=2, seed=1)
    noise, u = data.eval("outcome - 1 - 3 * treated - 2 * covariate - true_confounder"), data["true_confounder"]
    assert [noise.mean(), noise.std()] == pytest.approx([0, 0.3], abs=0.03)
    assert np.allclose(
        special.logit(data["true_propensity"]), 0.8 * (u - u.mean()) / u.std(ddof=0) + data["covariate"] / 2
    )
    assert np.polyfit(data["true_propensity"], data["treated"], 1) == pytest.approx([1, 0], abs=0.15)
    assert len(data) / data["group"].nunique() == pytest.approx(12, abs=1)


@pytest.mark.parametrize(
    ("options", "moments"),
    [
        ({"family": "gaussian", "sigma_noise": 2}, lambda eta: (eta, 4)),
        ({"expected": 20}, lambda eta: (20 * np.exp(eta), 20 * np.exp(eta))),
        ({"family": "binomial", "trials": 30}, lambda eta: (30 * special.expit(eta), 15 / (1 + np.cosh(eta)))),
        (
            {"family": "negative_binomial", "expected": 20, "overdispersion": 0.4},
            lambda eta: (20 * np.exp(eta), 20 * np.exp(eta) + (8 * np.exp(eta)) ** 2),
        ),
    ],
)
def test_each_family_has_its_mean_and_variance(options, moments):
    data = simulate.confounding_data(PAIRS, effect=0.3, baseline=-0.5, beta=2, gamma=3, seed=1, **options)
    mean, variance = moments(data.eval("-0.5 + 0.3 * exposure + 2 * covariate + true_confounder"))
    pearson = (data["outcome"] - mean) / np.sqrt(variance)
    assert [pearson.mean(), pearson.std()] == pytest.approx([0, 1], abs=0.04)
    assert np.polyfit(data["covariate"], data["exposure"], 1)[0] == pytest.approx(3, abs=0.15)


def log_normal_counts(eta):
    """A Poisson count's mean and variance, with an expected count of 20 and a unit effect of sd 0.3."""
    mean = 20 * np.exp(eta + 0.3**2 / 2)
    return mean, mean + mean**2 * np.expm1(0.3**2)


def logit_normal_successes(eta):
    """The same for successes in 30 trials."""
    nodes, masses = special.roots_hermitenorm(30)
    chance, masses = special.expit(eta[:, None] + 0.3 * nodes), masses / masses.sum()
    mean = 30 * chance @ masses
    return mean, mean + 30 * 29 * chance**2 @ masses - mean**2


@pytest.mark.parametrize("simulator", [simulate.border_data, simulate.regression_data])
@pytest.mark.parametrize(
    ("options", "moments"),
    [
        ({"family": "poisson", "expected": 20}, log_normal_counts),
        ({"family": "binomial", "trials": 30}, logit_normal_successes),
        # These two have no unit effect, however large its sd.
        ({"family": "binomial", "sigma_noise": 5}, lambda eta: (special.expit(eta), 0.5 / (1 + np.cosh(eta)))),
        (
            {"family": "negative_binomial", "expected": 20, "overdispersion": 0.4, "sigma_noise": 5},
            lambda eta: (20 * np.exp(eta), 20 * np.exp(eta) + (8 * np.exp(eta)) ** 2),
        ),
    ],
)
def test_borders_and_regressions_have_each_family_s_mean_and_variance(simulator, options, moments):
    points = np.repeat(np.random.default_rng(1).uniform(0, 1000, (100, 2)), 200, axis=0)
    data = simulator(points, effect=0.7, baseline=-1, sigma_spatial=0.5, seed=1, **options)
    spatial = data["true_surface" if "true_surface" in data else "true_confounder"]
    mean, variance = moments((data.eval("-1 + 0.7 * treated + 0.5 * covariate") + spatial).to_numpy())
    pearson = (data["outcome"] - mean) / np.sqrt(variance)
    assert [pearson.mean(), pearson.std()] == pytest.approx([0, 1], abs=0.03)
    size = "trials" if options["family"] == "binomial" else "expected"
    assert (data[size] == options.get(size, 1)).all()


def test_a_curved_effect_reports_its_slope():
    data = simulate.confounding_data(50, effect=np.sin, beta=0, family="gaussian", sigma_noise=0, seed=1)
    assert np.allclose(data["true_effect"], np.cos(data["exposure"]))
    assert np.allclose(data["outcome"], np.sin(data["exposure"]) + data["true_confounder"])


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_seed_repeats_and_your_own_map_is_kept(simulator):
    assert simulator(40, seed=[1, 2]).equals(simulator(40, seed=[1, 2]))
    assert not simulator(40, seed=[1, 2]).equals(simulator(40, seed=[1, 3]))
    areas = simulate.areas(40, seed=1).set_crs(32618).rename(index="tract {}".format)
    data = simulator(areas, seed=1)
    assert data.geometry.equals(areas.geometry) and data.crs == areas.crs and data.notna().all(axis=None)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: simulate.areas(1), "count"),
        (lambda: simulate.areas(5, seed=-1), "seed must be"),
        (lambda: simulate.border_data(2.5), "units"),
        (lambda: simulate.border_data("towns.csv"), "GeoDataFrame"),
        (lambda: simulate.border_data([[0, 0], [np.nan, 900]]), "no coordinates"),
        (lambda: simulate.border_data([[0, 0], [1, 1]]), "one side"),
        (lambda: simulate.border_data(border=shapely.LineString([(500, 0), (500, 1000)])), "x always grows"),
        (lambda: simulate.border_data(effect=lambda x, y: x[:3]), "one for each"),
        (lambda: simulate.border_data(effect=np.nan), "missing or infinite"),
        (lambda: simulate.border_data(family="logistic"), "family"),
        (lambda: simulate.border_data(trials=5), "no use for trials"),
        (lambda: simulate.regression_data(family="poisson", expected=0), "greater than 0"),
        (lambda: simulate.regression_data(sigma_noise=-1), "sigma_noise"),
        (lambda: simulate.regression_data(lengthscale=0), "lengthscale"),
        (lambda: simulate.regression_data(kernel="cubic"), "kernel"),
        (lambda: simulate.regression_data(simulate.areas(5).set_crs(4326)), "degrees"),
        (lambda: simulate.regression_data(4000, lengthscale=1e-3), "lengthscales"),
        (lambda: simulate.confounding_data(20, rho=0.7), "between ±0.632"),
        (lambda: simulate.confounding_data(20, phi_u=1), "less than 1"),
        (lambda: simulate.confounding_data(20, trials=5), "no use for trials"),
        (lambda: simulate.confounding_data(20, family="binomial", trials=2.5), "whole number"),
        (lambda: simulate.confounding_data(20, baseline=100), "log scale"),
        (lambda: simulate.confounding_data([1, 2]), "square matrix"),
        (lambda: simulate.local_confounder([0, 1], np.eye(3)), "a row and a column"),
        (lambda: simulate.local_confounder([0, 1], np.zeros((2, 2))), "row of zeros"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_the_manual_s_example_runs_and_the_manual_names_every_simulator():
    page, names = (Path(__file__).parents[2] / "docs" / "simulators.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert set(names["homework"]) == {"geometry", "outcome", "treated", "covariate"}
    assert [name for name in simulate.__all__ if f"`{name}`" not in page] == []
