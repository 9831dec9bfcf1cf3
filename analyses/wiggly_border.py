"""The six averages as a border gets wigglier (Rischard and others 2018, Table S-2 and Figure S-5).

The estimates are linear in the outcome, so their expectations are computed exactly and not simulated.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

import spatialcausal as sc
from analyses.output import save_figure, save_table, with_sd
from spatialcausal import border, plotting, simulate
from spatialcausal.arrays import Array

THETA: dict[str, Any] = {"lengthscale": 0.4, "sigma_spatial": 0.5, "sigma_noise": 0.1}
# Mean estimate, posterior sd and estimand, in the order of AVERAGES.
PAPER = {
    0: "1.02 (0.14) 1.00|1.24 (0.10) 1.23|1.21 (0.10) 1.21|1.23 (0.10) 1.24|1.02 (0.14) 1.00|1.21 (0.10) 1.21",
    1: "1.01 (0.13) 0.99|1.14 (0.09) 1.16|1.19 (0.10) 1.19|1.24 (0.10) 1.24|1.02 (0.14) 1.00|1.21 (0.10) 1.21",
    2: "0.98 (0.13) 0.95|1.14 (0.09) 1.15|1.15 (0.10) 1.14|1.24 (0.10) 1.24|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    3: "0.94 (0.13) 0.91|1.14 (0.09) 1.15|1.09 (0.10) 1.08|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    5: "0.86 (0.13) 0.82|1.14 (0.09) 1.15|0.98 (0.11) 0.96|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    10: "0.72 (0.14) 0.67|1.14 (0.09) 1.15|0.80 (0.13) 0.76|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    20: "0.58 (0.15) 0.52|1.14 (0.09) 1.15|0.63 (0.14) 0.58|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    40: "0.48 (0.16) 0.41|1.14 (0.09) 1.15|0.50 (0.16) 0.44|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    80: "0.41 (0.17) 0.34|1.14 (0.09) 1.15|0.42 (0.17) 0.35|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    160: "0.37 (0.18) 0.30|1.14 (0.09) 1.15|0.38 (0.18) 0.30|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.20 (0.10) 1.21",
    320: "0.36 (0.18) 0.27|1.14 (0.09) 1.15|0.36 (0.18) 0.28|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    640: "0.34 (0.18) 0.26|1.14 (0.09) 1.15|0.35 (0.18) 0.26|1.23 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
    1000: "0.35 (0.18) 0.26|1.15 (0.09) 1.15|0.35 (0.18) 0.26|1.24 (0.10) 1.23|1.01 (0.13) 0.99|1.21 (0.10) 1.21",
}


def density(x: Array, _: Array | None = None) -> Array:
    return np.select([x < 0.5, x < 1.5], [1, 0.3], 2)


AVERAGES = [
    border.Average("uniform"),
    border.Average("inverse_variance"),
    border.Average("density", density=density),
    border.Average("projected", within=np.inf),
    border.Average("land", within=np.inf, grid_step=0.01),
    border.Average("population", within=np.inf, grid_step=0.01, density=density),
]


def units() -> pd.DataFrame:
    rng, grid = np.random.default_rng(1), np.linspace(0, 2, 20_001)
    x, sign = rng.choice(grid, 200, p=density(grid) / density(grid).sum()), np.repeat([1, -1], 100)
    points, axis = np.column_stack([x, sign * rng.uniform(0.05, 1, 200)]), shapely.LineString([(0, 0), (2, 0)])
    data = simulate.border_data(points, border=axis, effect=lambda x, y: x, beta=0, **THETA, seed=rng)
    return data.assign(effect=data["true_effect"] * data["treated"])


def fit(table: pd.DataFrame, wiggles: int) -> object:
    peaks = [((k + 0.5) / (4 * wiggles), 0.05 * (-1) ** k) for k in range(2 * wiggles)]
    edge = [(0, 0), *peaks, (0.5, 0), (2, 0)]
    sides = gpd.GeoDataFrame({"side": [1, -1]}, geometry=[shapely.Polygon([*edge, (2, y), (0, y)]) for y in (1, -1)])
    design = border.Design.from_regions(
        table, sides, column="side", treated=1, control=-1, crs="planar", tolerance=1e-7
    )
    return sc.fit(border.two_gp("outcome ~ 1", design, priors=THETA, sentinels=1000), seed=1, draws=200)


def plot_weights(idata: object) -> None:
    figure = Figure(figsize=(13, 9), layout="constrained")
    grid = figure.subplots(4, 4, height_ratios=[1, 2.2, 1, 2.2])
    above, below = grid[::2].ravel(), grid[1::2].ravel()
    for average, top, bottom in zip(AVERAGES, above, below, strict=False):
        weights = border.border_weights(idata, average)
        plotting.axes(top).hist(weights.geometry.x, 40, range=(0, 2), weights=weights["weight"], color=plotting.BLUE)
        top.set(title=average.name.replace("_", " "), xlabel="x", ylabel="Border weight")
        border.plot_unit_weights(idata, average, ax=bottom).legend().remove()
    weights = border.projected_1d_weights(idata)
    canvas = plotting.Map(below[6], points := weights.get_coordinates().to_numpy(), "map units")
    canvas.signed_weights(points, weights["weight"].to_numpy())
    below[6].set_title("distance alone")
    below[7].legend(*below[6].get_legend_handles_labels(), loc="center", frameon=False)
    for ax in (*above[6:], below[7]):
        ax.set_axis_off()
    save_figure(figure, "wiggly_border")


def main() -> None:
    table = units()
    rows: dict[str, list[str]] = {}
    for wiggles, published in PAPER.items():
        idata, cells = fit(table, wiggles), []
        for average in AVERAGES:
            weights, sd = border.border_weights(idata, average), border.summary(idata, average)["sd"].item()
            expected = border.unit_weights(idata, average)["weight"] @ table["effect"]
            cells.append(f"{with_sd(expected, sd, 2)} {weights['weight'] @ weights.geometry.x:.2f}")
        rows |= {f"{wiggles} wiggles": cells, f"{wiggles}, paper": published.split("|")}
        if wiggles == 3:
            plot_weights(idata)
    save_table(pd.DataFrame(rows, [average.name for average in AVERAGES]).T, "wiggly_border")


if __name__ == "__main__":
    main()
