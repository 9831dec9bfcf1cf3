"""School districts 19 and 27: full Bayes, beside the best fit and Table 2 of Rischard and others (2018)."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import spatialcausal as sc
from analyses.datasets import new_york_pair
from analyses.output import save_figure, save_table, with_sd
from spatialcausal import border

FORMULA = "log_price ~ building_class"

# From the previous year's sales, which are not available.
PAPER = {
    "late_uniform": "-0.17 (0.08)",
    "late_density": "-0.19 (0.06)",
    "late_inverse_variance": "-0.19 (0.06)",
    "late_projected": "-0.18 (0.06)",
    "late_land": "-0.16 (0.09)",
    "late_population": "-0.18 (0.06)",
    "lengthscale": "1400",
    "sigma_spatial": "0.20",
    "sigma_noise": "0.40",
    "sigma_beta": "0.15",
    "p-value, inverse variance": "0.002",
}


def column(summary: pd.DataFrame) -> dict[str, str]:
    cells = {}
    for name, row in summary.iterrows():
        digits = 0 if name == "lengthscale" else 3
        cells[str(name)] = with_sd(row["mean"], row["sd"], digits) if row["sd"] else f"{row['mean']:.{digits}f}"
    return cells | {"p-value, inverse variance": f"{summary.loc['late_inverse_variance', 'p_value']:.3f}"}


def main() -> None:
    design, columns = new_york_pair(), {}
    for kernel in ("se", "matern12"):
        idata = sc.fit(border.two_gp(FORMULA, design, kernel=kernel), seed=1)
        print(*border.checks(idata), sep="\n")
        columns[f"`{kernel}`, full Bayes"] = column(border.summary(idata))
        best = sc.best_fit(border.two_gp(FORMULA, design, kernel=kernel, priors="published"), seed=1)
        columns[f"`{kernel}`, best fit"] = column(border.summary(best))
        figure = Figure(figsize=(11, 8.5), layout="constrained")
        plots: list[Any] = [border.plot_map, border.plot_cliff, border.plot_unit_weights, border.plot_lates]
        for plot, ax in zip(plots, figure.subplots(2, 2).flat, strict=True):
            plot(idata, ax=ax)
        save_figure(figure, f"new_york_{kernel}")
    save_table(pd.DataFrame(columns | {"Paper (`se`, other sales)": PAPER}), "new_york")


if __name__ == "__main__":
    main()
