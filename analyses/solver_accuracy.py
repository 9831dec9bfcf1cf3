"""The Vecchia solver against the exact one: two full fits for every adjacent pair of school districts and kernel."""

import warnings

import pandas as pd
from joblib import Parallel, delayed

import spatialcausal as sc
from analyses.datasets import house_sales, new_york_pair, school_districts
from analyses.new_york import FORMULA
from analyses.output import save_table
from spatialcausal import border

KERNELS = ("matern12", "matern32", "matern52", "se")


def adjacent_pairs() -> list[tuple[int, int]]:
    regions = border.Regions(house_sales(), school_districts(), column="SchoolDist")
    return [(int(regions._labels[i]), int(regions._labels[j])) for i, j in regions._borders]


def compare(pair: tuple[int, int]) -> list[dict[str, object]]:
    """For each kernel, the worst of the six LATEs. The differences include both fits' Monte Carlo error."""
    warnings.simplefilter("ignore")  # short chains suffice, since the LATEs come from exact conditional moments
    design, rows = new_york_pair(*pair), []
    for kernel in KERNELS:
        try:
            fits = [
                sc.fit(border.two_gp(FORMULA, design, kernel=kernel, solver=solver), chains=1, seed=1, progress=False)
                for solver in ("exact", "vecchia")
            ]
        except sc.InputError as error:
            print(pair, "cannot be fitted:", error, flush=True)
            return []
        exact, vecchia = (border.summary(idata).filter(like="late_", axis=0) for idata in fits)
        mean, sd = (((vecchia[moment] - exact[moment]) / exact["sd"]).abs().max() for moment in ("mean", "sd"))
        rows.append({"kernel": kernel, "mean": mean, "sd": sd, "own": fits[1].posterior.attrs["solver_error"]})
        print(pair, len(design.units), rows[-1], flush=True)
    return rows


def main() -> None:
    results = Parallel(-1)(delayed(compare)(pair) for pair in adjacent_pairs())
    by_kernel = pd.DataFrame([row for rows in results for row in rows]).groupby("kernel")
    table = {
        "pairs": by_kernel.size(),
        "median error of the mean (sds)": by_kernel["mean"].median().map("{:.3f}".format),
        "largest": by_kernel["mean"].max().map("{:.3f}".format),
        "largest error of the sd": by_kernel["sd"].max().map("{:.1%}".format),
        "largest `solver_error`": by_kernel["own"].max().map("{:.3f}".format),
    }
    save_table(pd.DataFrame(table), "solver_accuracy")


if __name__ == "__main__":
    main()
