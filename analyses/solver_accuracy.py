"""The Vecchia solver against the exact one, for every adjacent pair of school districts and every kernel.

Both solvers are run at the same few draws from the Vecchia posterior, and the exact results are reweighted by the
ratio of the two likelihoods. Monte Carlo error then nearly cancels, where two separate fits would differ by it.
The resolution is the first that `fit` would try, so nothing here benefits from its refinement.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from joblib import Parallel, delayed
from scipy import special

from analyses.datasets import house_sales, new_york_pair, school_districts
from analyses.new_york import FORMULA
from analyses.output import save_table
from spatialcausal import InputWarning, border
from spatialcausal.arrays import Array
from spatialcausal.border.effects import StandardAverages
from spatialcausal.border.study import Study
from spatialcausal.gaussian.conditional import Conditional, anchor_at
from spatialcausal.inference.recipe import Settings, recipe_of
from spatialcausal.inference.whitened import sample_whitened
from spatialcausal.progress import silenced

KERNELS = ("matern12", "matern32", "matern52", "se")
DRAWS = 10


def adjacent_pairs() -> list[tuple[int, int]]:
    regions = border.Regions(house_sales(), school_districts(), column="SchoolDist")
    return [(int(regions._labels[i]), int(regions._labels[j])) for i, j in regions._borders]


def _moments(study: Study, standard: StandardAverages, draws: Array, reference: Array | None = None) -> list[Array]:
    """The six LATEs' means and sds, the draws' log-likelihoods, and their weights against the `reference` ones."""
    anchors = [anchor_at(study.model, draws, index, standard.target) for index in range(len(draws))]
    joint, logs = Conditional(anchors, np.eye(len(draws))), np.array([a.log_likelihood for a in anchors])
    lates, weights = (
        joint.combine(standard.mixture(joint)),
        special.softmax(logs - (logs if reference is None else reference)),
    )
    mean = weights @ lates.mean
    return [mean, np.sqrt(weights @ (lates.sd**2 + (lates.mean - mean) ** 2)), logs, weights]


def errors(design: border.Design, kernel: str) -> dict[str, Any]:
    """The worst of the six LATEs."""
    recipe: Any = recipe_of(border.two_gp(FORMULA, design, kernel=kernel, solver="vecchia"))
    likelihood, settings = recipe.likelihood, Settings(10 * DRAWS, 100, 1, 1, 0.85)
    with likelihood.table_only():
        chain = sample_whitened(likelihood.log_posterior, likelihood.mode, settings, likelihood.straightening())[0]
    posterior = {name: (("chain", "draw"), np.exp(chain[..., i])) for i, name in enumerate(likelihood.model.names)}
    record = recipe.record.with_groups(posterior=xr.Dataset(posterior))
    vecchia, exact = Study(record), Study(record.with_meta(resolution=None))
    standard, draws = StandardAverages(vecchia), chain[0, ::10]
    mean, sd, logs, _ = _moments(vecchia, standard, draws)
    true_mean, true_sd, _, weights = _moments(exact, standard, draws, logs)
    found = {"mean": np.abs((mean - true_mean) / true_sd).max(), "sd": np.abs(sd / true_sd - 1).max()}
    return found | {"kernel": kernel, "efficiency": 1 / (DRAWS * weights @ weights)}


def compare(pair: tuple[int, int]) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", InputWarning)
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
