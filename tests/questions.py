"""One small table that all three questions can be asked of, with fixed hyperparameters so that answers are exact."""

import warnings
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import grid_graph, regions

import spatialcausal as sc
from spatialcausal.inference.recipe import recipe_of

FORMULA = "price ~ rooms + kind"
UTM, ORIGIN = "EPSG:32618", (500_000, 4_500_000)
IDS = np.arange(6001, 6037)
EDGES = pd.DataFrame(IDS[np.argwhere(grid_graph(6))], columns=["from", "to"])
_THETA = {
    "border": {"lengthscale": 400, "sigma_spatial": 5e4, "sigma_noise": 3e4, "sigma_beta": 4e4},
    "regression": {"lengthscale": 400, "sigma_spatial": 5e4, "sigma_noise": 3e4},
    "confounding": {"sigma_u": 5e4, "phi_u": 0.8, "sigma_noise": 3e4},
}

every_question = pytest.mark.parametrize("question", _THETA)
questions_of_distance = pytest.mark.parametrize("question", ["border", "regression"])


def towns():
    rng = np.random.default_rng(0)
    x, y = (np.indices((6, 6)).reshape(2, -1) * 170 + rng.uniform(40, 110, (2, 36))).round(2)
    table = pd.DataFrame({"fips": IDS, "x": x, "y": y, "north": (y > 550).astype(int)})
    table["rooms"] = rng.uniform(1, 7, 36).round(2)
    table["kind"] = rng.choice(["café", "flat", "villa"], 36)
    table["price"] = (1.2e6 + 8e4 * table["north"] + 2e4 * table["rooms"] + rng.normal(0, 5e4, 36)).round().astype(int)
    table["deaths"], table["expected"] = rng.poisson(30, 36), rng.uniform(25, 35, 36)
    return table


def on_earth():
    """The towns and their regions in New York State."""
    table = towns()
    points = gpd.GeoSeries.from_xy(table.pop("x"), table.pop("y"), crs=UTM).translate(*ORIGIN)
    return gpd.GeoDataFrame(table, geometry=points), regions(UTM).assign(geometry=regions(UTM).translate(*ORIGIN))


def model(question, data, formula=FORMULA, *, shapes=None, units=(1, 1), **options):
    """For a border the sides come from `shapes`, if given. `units` scale the fixed lengths and sds."""
    scale = {"lengthscale": units[0], "phi_u": 1}
    theta = {name: value * scale.get(name, units[1]) for name, value in _THETA[question].items()}
    if question == "regression":
        return sc.regression.gp(formula, sc.regression.Design(data, "north", **options), priors=theta)
    if question == "confounding":
        design = sc.confounding.Design(data, "north", **{"neighbors": EDGES, "id": "fips", **options})
        return sc.confounding.spatial_car(formula, design, family="gaussian", priors=theta)
    if shapes is None:
        design = sc.border.Design.from_treatment(data, "north", **options)
    else:
        sides = {"column": "name", "treated": "north", "control": "south"}
        design = sc.border.Design.from_regions(data, shapes, **sides | options)
    return sc.border.two_gp(formula, design, priors=theta, sentinels=10)


def record(built):
    """The arrays and the description that a fit of this model would store."""
    return recipe_of(built).record


def quick_fit(built, seed=1):
    """Too few draws for anything but the exact figures of a model whose hyperparameters are fixed."""
    with warnings.catch_warnings(action="ignore", category=sc.ConvergenceWarning):
        return sc.fit(built, draws=10, tune=30, chains=2, target_accept=0.8, seed=seed)


def estimate(built):
    """The exact mean and sd of the effect, or of a border's uniform average."""
    if (question := record(built).spec.question) == "confounding":
        table = sc.confounding.point_estimate(built).loc[["effect"]]
    else:
        table = getattr(sc, question).summary(quick_fit(built))
    return table[["mean", "sd"]].to_numpy(float)[0]


def answer(question, data, formula=FORMULA, **options):
    return estimate(model(question, data, formula, **options))


@cache
def clean(question):
    return model(question, towns())


@cache
def clean_answer(question):
    return estimate(clean(question))


def assert_same(built, reference):
    """The same arrays, apart from the labels of the rows, and so the same answer."""
    ours, theirs = record(built), record(reference)
    np.testing.assert_array_equal(ours.outcome, theirs.outcome)
    names = [name for name in theirs.data if not name.startswith("index_")]
    xr.testing.assert_allclose(ours.data[names], theirs.data[names], rtol=1e-12, atol=0)
