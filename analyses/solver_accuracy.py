"""The Vecchia solver against the exact one, for every adjacent pair of school districts and every kernel.

The exact posterior is found by solving the Vecchia fit's draws exactly, and reweighting them by the ratio of the
two likelihoods. Monte Carlo error then nearly cancels, where two separate fits would differ by it.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import spatialcausal as sc
from analyses.datasets import house_sales, new_york_pair, school_districts
from analyses.new_york import FORMULA
from analyses.output import save_table
from spatialcausal import border
from spatialcausal.arrays import Array
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.recipe import recipe_of
from spatialcausal.inference.record import Record
from spatialcausal.progress import silenced

KERNELS = ("matern12", "matern32", "matern52", "se")


def adjacent_pairs() -> list[tuple[int, int]]:
    regions = border.Regions(house_sales(), school_districts(), column="SchoolDist")
    return [(int(regions._labels[i]), int(regions._labels[j])) for i, j in regions._borders]


def _moments(idata: Any, weights: Array) -> tuple[Array, Array]:
    means, sds = (Record.read(idata).flat(name, "border_effects") for name in ("mean", "sd"))
    mean = weights @ means
    return mean, np.sqrt(weights @ (sds**2 + (means - mean) ** 2))


def errors(design: border.Design, kernel: str) -> dict[str, Any]:
    """The worst of the six LATEs."""
    exact, vecchia = (border.two_gp(FORMULA, design, kernel=kernel, solver=name) for name in ("exact", "vecchia"))
    fit = sc.fit(vecchia, chains=2, draws=250, seed=1)
    draws, likelihoods = log_draws(Record.read(fit)), [vars(recipe_of(m))["likelihood"] for m in (exact, vecchia)]
    weights = special.softmax([likelihoods[0](draw)[0] - likelihoods[1](draw)[0] for draw in draws])
    true_mean, true_sd = _moments(sc.attach(fit, exact, seed=1), weights)
    mean, sd = _moments(fit, np.full(len(draws), 1 / len(draws)))
    found = {"mean": np.abs((mean - true_mean) / true_sd).max(), "sd": np.abs(sd / true_sd - 1).max()}
    return found | {"kernel": kernel, "efficiency": 1 / (len(draws) * weights @ weights)}


def compare(pair: tuple[int, int]) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")  # short chains suffice, since both solvers share the draws
    with silenced():
        design = new_york_pair(*pair)
        rows = [errors(design, kernel) for kernel in KERNELS]
    print(pair, len(design.units), pd.DataFrame(rows).round(3).to_numpy().tolist(), flush=True)
    return rows


def main() -> None:
    results = Parallel(-1)(delayed(compare)(pair) for pair in adjacent_pairs())
    by_kernel = pd.DataFrame([row for rows in results for row in rows]).groupby("kernel")
    table = {
        "pairs": by_kernel.size(),
        "median error of the mean (sds)": by_kernel["mean"].median().map("{:.3f}".format),
        "largest": by_kernel["mean"].max().map("{:.3f}".format),
        "largest error of the sd": by_kernel["sd"].max().map("{:.1%}".format),
        "least efficiency of the reweighting": by_kernel["efficiency"].min().map("{:.0%}".format),
    }
    save_table(pd.DataFrame(table), "solver_accuracy")


if __name__ == "__main__":
    main()
