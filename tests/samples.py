"""Small simulated data sets that many tests share."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import linalg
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


def with_uneven_noise(table):
    """Each price becomes the mean of `size` readings, by an old `meter` with sd 1.5 or a new one with sd 0.6."""
    rng, n = np.random.default_rng(5), len(table)
    table = table.assign(size=rng.integers(1, 5, n) ** 2, meter=rng.choice(["old", "new"], n))
    sds = np.where(table["meter"] == "old", 1.5, 0.6) / np.sqrt(table["size"])
    return table.assign(price=table["price"] + rng.normal(0, sds))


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


def grid_graph(side):
    line = np.eye(side, k=1) + np.eye(side, k=-1)
    return np.kron(line, np.eye(side)) + np.kron(np.eye(side), line)


def areas(w, seed=0, rho=0.25, phi_u=0.9, phi_z=0.2):
    """Data from the affine model, with an effect of 0.3 in every family."""
    rng, n, d = np.random.default_rng(seed), len(w), np.diag(np.maximum(w.sum(axis=1), 1))
    precision = np.block([[(d - phi_u * w) / 0.6**2, -rho * d / 0.6], [-rho * d / 0.6, d - phi_z * w]])
    u, residual = np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=2 * n)).reshape(2, n)
    table = pd.DataFrame({"smoking": rng.normal(3, 2, n), "size": rng.integers(20, 80, n), "u": u})
    table["dose"] = 4 + 0.1 * table["smoking"] + residual
    table["exposed"] = (table["dose"] > 4.3).astype(int)
    eta = 0.3 * (table["dose"] - 4) - 0.1 * table["smoking"] + u
    table["deaths"] = rng.poisson(table["size"] * np.exp(eta)).astype(float)
    table["cases"] = rng.binomial(table["size"], 1 / (1 + np.exp(-eta))).astype(float)
    table["score"] = eta + 0.2 * rng.normal(size=n)
    return table


def squares(side):
    return [shapely.box(i, j, i + 1, j + 1) for i in range(side) for j in range(side)]


def area_map(side=12, **options):
    table = areas(grid_graph(side), **options).set_axis([f"area {i}" for i in range(side**2)])
    return gpd.GeoDataFrame(table, geometry=squares(side))


REGRESSION_THETA = {
    "independent": {"sigma_noise": 0.3},
    "random_effects": {"sigma_spatial": 0.5, "sigma_noise": 0.3},
    "icar": {"sigma_spatial": 0.5, "sigma_noise": 0.3},
    "gp": {"lengthscale": 400.0, "sigma_spatial": 0.5, "sigma_noise": 0.3},
}


def sites(seed=0):
    """Units whose treatment follows a spatial confounder, and a graph with two components and an island."""
    rng, table = np.random.default_rng(seed), houses(62, seed)
    table.loc[1, ["x", "y"]] = table.loc[0, ["x", "y"]]
    table["u"] = surface(table[["x", "y"]].to_numpy(), rng)
    table["z"] = (table["u"] - table["u"].mean() + 1.5 * rng.normal(size=62) > 0.3).astype(int)
    table["price"] = 9 + table["z"] + 0.2 * table["rooms"] + 0.5 * table["u"] + 0.3 * rng.normal(size=62)
    table["street"] = (table["x"] // 250 * 10 + table["y"] // 500).astype(str)
    return table, linalg.block_diag(grid_graph(6), grid_graph(5), [[0]])


def regression_design(table, w):
    return sc.regression.Design(table, "z", group="street", neighbors=w, crs="planar")
