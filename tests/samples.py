"""Small simulated data sets that many tests share."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import spatialcausal as sc

FORMULA = "price ~ rooms + kind"
THETA = {"lengthscale": 400.0, "sigma_spatial": 0.5, "sigma_noise": 0.3, "sigma_beta": 0.4}
LINE = shapely.LineString([(0, 500), (400, 560), (1000, 470)])
JUMP = 0.8


def regions(crs=None):
    upper = shapely.Polygon([*LINE.coords, (1000, 1000), (0, 1000)])
    lower = shapely.Polygon([*LINE.coords, (1000, 0), (0, 0)])
    return gpd.GeoDataFrame({"name": ["north", "south"]}, geometry=[upper, lower], crs=crs)


def surface(points, rng, lengthscale=400.0):
    return np.linalg.cholesky(np.exp(-cdist(points, points) / lengthscale) + 1e-9 * np.eye(len(points))) @ rng.normal(
        size=len(points)
    )


def houses(n=120, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (n, 2))
    table = pd.DataFrame(points, columns=["x", "y"])
    table["north"] = shapely.contains_xy(regions().geometry[0], points).astype(int)
    table["rooms"] = rng.integers(1, 7, n).astype(float)
    table["kind"] = rng.choice(["flat", "terrace", "villa"], n)
    signal = JUMP * table["north"] + 0.2 * table["rooms"] + 0.4 * (table["kind"] == "villa")
    table["price"] = 5 + signal + 0.5 * surface(points, rng) + 0.3 * rng.normal(size=n)
    return table


def border_design(table=None, shapes=None, **options):
    options = {"column": "name", "treated": "north", "control": "south", **options}
    return sc.border.Design.from_regions(
        houses() if table is None else table, regions() if shapes is None else shapes, **options
    )


def fixed_fit(design=None, formula=FORMULA, theta=THETA, draws=250, **options):
    model = sc.border.two_gp(formula, design or border_design(), priors=theta, **options)
    return sc.fit(model, seed=1, draws=draws)


def lates(idata):
    """The exact figures of the six averages."""
    return sc.border.summary(idata).iloc[:6][["mean", "sd", "p_value"]].to_numpy()


def covariate_matrix(table):
    rooms = (table["rooms"] - table["rooms"].mean()) / table["rooms"].std(ddof=0)
    return np.column_stack([rooms, pd.get_dummies(table["kind"]).to_numpy(float)])
