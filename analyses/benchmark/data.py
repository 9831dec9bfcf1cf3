"""The benchmark's data, written to a file that we and the peers then read."""

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialcausal import simulate

JUMP, EFFECT = 1.0, 0.2


def new_york(file: str, family: str = "gaussian") -> dict[str, int]:
    from analyses.datasets import house_sales

    sales = house_sales().query("school_district in (19, 27)")
    places = gpd.points_from_xy(sales["lon"], sales["lat"], crs=4326).to_crs(32618)
    table = pd.get_dummies(sales["building_class"], prefix="covariate", dtype=float)
    outcome = sales["log_price"] if family == "gaussian" else 1 * (sales["log_price"] > sales["log_price"].median())
    table = table.assign(outcome=outcome, treated=1 * (sales["school_district"] == 19))
    gpd.GeoDataFrame(table, geometry=places).to_parquet(file)
    return {"size": len(table)}


def points(file: str, size: str, family: str = "gaussian") -> dict[str, int]:
    simulate.border_data(int(size), effect=JUMP, family=family, seed=1).to_parquet(file)
    return {}


def areas(file: str, size: str) -> dict[str, int]:
    """Counts with about 20 expected in each area, and for `icar` a continuous outcome with a treatment of its own."""
    rng = np.random.default_rng(1)
    expected = rng.lognormal(3, 0.5, int(size))
    table = simulate.confounding_data(
        int(size), effect=EFFECT, beta=0.3, rho=0.1, phi_u=0.95, phi_z=0.6, sigma_u=0.4, expected=expected, seed=rng
    )
    table["treated"] = rng.integers(2, size=len(table))
    table["price"] = rng.normal(EFFECT * table["treated"] + table["covariate"] + table["true_confounder"], 0.2)
    table.to_parquet(file)
    return {}
