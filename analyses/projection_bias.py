"""Distance to the border can confound: the bias of −α/3 in Rischard and others (2018, eq S-3).

The outcome is α·x plus noise, with no jump, and the units are twice as dense in two opposite quadrants.
"""

import numpy as np
import pandas as pd
import shapely

import spatialcausal as sc
from analyses.output import save_table, with_sd
from spatialcausal import border, simulate

UNITS, REPLICATES = 600, 100
LINE = shapely.LineString([(0, 0), (2, 0)])
THETA = {"lengthscale": 2.0, "sigma_spatial": 1.0, "sigma_noise": 0.1}


def units(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    north = rng.random(UNITS) < 0.5
    east = rng.random(UNITS) < np.where(north, 1 / 3, 2 / 3)
    points = np.column_stack([east + rng.random(UNITS), rng.random(UNITS) - ~north])
    return simulate.border_data(
        points, border=LINE, effect=0, baseline=lambda x, y: x, beta=0, sigma_spatial=0, sigma_noise=0.1, seed=rng
    )


def estimates(seed: int) -> dict[str, float]:
    design = border.Design.from_treatment(units(seed), "treated", border=LINE, crs="planar")
    idata = sc.fit(border.two_gp("outcome ~ 1", design, priors=THETA), seed=1, draws=250)
    return {
        "distance alone": border.projected_1d(idata)["mean"],
        "`two_gp`": border.summary(idata, "inverse_variance")["mean"].item(),
    }


def main() -> None:
    results = pd.DataFrame(map(estimates, range(REPLICATES)))
    rows = {name: with_sd(column.mean(), column.sem()) for name, column in results.items()}
    table = pd.Series(rows).to_frame("mean estimate at α = 1 (Monte Carlo error)")
    save_table(table.assign(paper=["-0.333", ""]), "projection_bias")


if __name__ == "__main__":
    main()
