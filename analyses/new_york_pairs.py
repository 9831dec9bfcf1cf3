"""Every two adjacent school districts of Brooklyn and Queens (Rischard and others 2018, Table S-5)."""

import time

import pandas as pd
from matplotlib.figure import Figure

import spatialcausal as sc
from analyses.datasets import house_sales, school_districts
from analyses.new_york import FORMULA
from analyses.output import save_figure, save_table, with_sd
from spatialcausal import border

DISTRICTS = [*range(13, 31), 32]
# The size of the jump and its sd, on the previous year's sales. The paper's table has the same sign in both
# directions, and some contradict its text, so signs are left out.
PAPER = {
    13: {14: (0.29, 0.09), 15: (0.03, 0.07), 16: (0.13, 0.07), 17: (0.26, 0.08)},
    14: {16: (0.16, 0.10), 24: (0.38, 0.15), 32: (0.07, 0.12)},
    15: {17: (0.18, 0.10), 20: (0.05, 0.06), 22: (0.28, 0.11)},
    16: {17: (0.04, 0.07), 23: (0.10, 0.07), 32: (0.05, 0.06)},
    17: {18: (0.20, 0.07), 22: (0.06, 0.07), 23: (0.29, 0.10)},
    18: {19: (0.06, 0.12), 22: (0.10, 0.07), 23: (0.03, 0.09)},
    19: {23: (0.00, 0.08), 24: (0.39, 0.11), 27: (0.19, 0.06), 32: (0.27, 0.12)},
    20: {21: (0.04, 0.05), 22: (0.11, 0.08)},
    21: {22: (0.04, 0.05)},
    23: {32: (0.04, 0.08)},
    24: {25: (0.26, 0.13), 27: (0.22, 0.10), 28: (0.06, 0.06), 30: (0.14, 0.05), 32: (0.02, 0.08)},
    25: {26: (0.08, 0.04), 28: (0.15, 0.08), 29: (0.06, 0.10), 30: (0.28, 0.15)},
    26: {29: (0.18, 0.05)},
    27: {28: (0.04, 0.04), 29: (0.01, 0.08)},
    28: {29: (0.09, 0.04)},
}


def main() -> None:
    start = time.perf_counter()
    design = border.Regions(house_sales(), school_districts(), column="SchoolDist", only=DISTRICTS)
    idata = sc.fit(border.many_regions(FORMULA, design), seed=1)
    found, rows = border.pairs(idata), {}
    print(design, f"{time.perf_counter() - start:.0f} s", *border.checks(idata), sep="\n")
    for row in found.itertuples():
        published = PAPER.get(int(row.first), {}).get(int(row.second))
        rows[f"{row.first} to {row.second}"] = {
            "jump (sd)": with_sd(-row.mean, row.sd, 2),
            "p": f"{row.p_value:.3f}",
            "p, Holm": f"{row.p_holm:.3f}",
            "gap (m)": f"{row.gap:.0f}",
            "paper: size (sd)": with_sd(*published, 2) if published else "",
        }
    save_table(pd.DataFrame(rows).T, "new_york_pairs")
    figure = Figure(figsize=(8, 8), layout="constrained")
    border.plot_pairs(idata, ax=figure.subplots())
    save_figure(figure, "new_york_pairs")


if __name__ == "__main__":
    main()
