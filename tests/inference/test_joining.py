"""Fits that are joined along their chains."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from samples import areas, border_design, grid_graph, houses, regression_design, sites

import spatialcausal as sc
from spatialcausal import border, confounding, regression
from spatialcausal.inference.stack import from_groups, to_groups

pytestmark = pytest.mark.filterwarnings("ignore::spatialcausal.ConvergenceWarning")
SHORT = {"draws": 40, "tune": 60, "chains": 2}


def join(*fits):
    """ArviZ 1 has no `concat` of its own."""
    if az.__version__.startswith("0."):
        return az.concat(*fits, dim="chain")
    return xr.concat(fits, "chain", data_vars="all", coords="different", compat="equals", join="outer")


@pytest.fixture(scope="module", params=["two_gp", "gp"])
def fits(request):
    if request.param == "gp":
        module, model = regression, regression.gp("price ~ rooms", regression_design(*sites()))
    else:
        module, model = border, border.two_gp("price ~ rooms", border_design(houses(48)), sentinels=10)
    return module, model, [sc.fit(model, seed=seed, **SHORT) for seed in (1, 2)]


def test_joined_fits_ask_for_attach_and_then_pool_their_draws(fits, tmp_path):
    module, model, (first, second) = fits
    sc.save(second, tmp_path / "second.nc")
    joined = join(first, sc.load(tmp_path / "second.nc"))
    with pytest.raises(sc.InputError, match="attach"):
        module.summary(joined)

    pooled = sc.attach(joined, model, seed=1)
    assert list(pooled["posterior"]["chain"]) == [0, 1, 2, 3]
    row = "effect" if module is regression else "late_uniform"
    means, sds = np.transpose([module.summary(each).loc[row, ["mean", "sd"]] for each in (first, second)])
    sd = np.sqrt(np.mean(sds**2) + means.var())
    assert list(module.summary(pooled).loc[row, ["mean", "sd"]]) == pytest.approx([means.mean(), sd], abs=0.01 * sd)


def test_a_join_that_keeps_only_the_first_fit_s_weights_is_noticed(fits):
    module, _, (first, second) = fits
    groups, others = to_groups(first), to_groups(second)
    options = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "left"}
    for name in groups.keys() - {"constant_data", "observed_data"}:
        pair = [groups[name].isel(chain=[0]), others[name].isel(chain=[1])]
        groups[name] = xr.concat(pair, "chain", **options)
    with pytest.raises(sc.InputError, match="attach"):
        module.summary(from_groups(groups))


def test_a_held_value_survives_joining_but_two_values_are_refused(fits):
    _, model, _ = fits
    low, again, high = (
        sc.fit(pm.do(model, {"effect": value}), seed=seed, **SHORT) for seed, value in enumerate([0.5, 0.5, 1.0])
    )
    assert (sc.attach(join(low, again), model)["posterior"]["effect"] == 0.5).all()
    with pytest.raises(sc.InputError, match="no one posterior"):
        sc.attach(join(low, high, again), model)


def test_a_confounding_fit_of_a_held_value_is_noticed_among_another_fit_s_draws():
    graph = grid_graph(5)
    design = confounding.Design(areas(graph), "dose", neighbors=graph)
    model = confounding.spatial_car("score ~ 1", design, family="gaussian")
    first, last = (sc.fit(model, seed=seed, **SHORT) for seed in (1, 2))
    assert confounding.summary(sc.attach(join(first, last), model)).loc["effect", "sd"] > 0
    groups, others = to_groups(first), to_groups(sc.fit(pm.do(model, {"phi_u": 0.1}), seed=3, **SHORT))
    for name in ("posterior", "sample_stats"):
        groups[name] = xr.concat([groups[name].isel(chain=[0]), others[name].isel(chain=[1])], "chain")
    with pytest.raises(sc.InputError, match="no one posterior"):
        confounding.summary(from_groups(groups))
