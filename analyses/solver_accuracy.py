"""The Vecchia solver against the exact one, for every adjacent pair of school districts and every kernel.

Both solvers are run at the same few draws from the Vecchia posterior, and the exact results are reweighted by the
ratio of the two likelihoods. Monte Carlo error then nearly cancels, where two separate fits would differ by it.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from analyses.datasets import house_sales, new_york_pair, school_districts
from analyses.new_york import FORMULA
from analyses.output import save_table
from spatialcausal import ConvergenceWarning, InputWarning, border, fit
from spatialcausal.arrays import Array
from spatialcausal.border.estimands.cliff import StandardAverages
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.spec import BorderSpec
from spatialcausal.gaussian.conditioning.conditional import Conditional
from spatialcausal.gaussian.conditioning.one_draw import anchor_at
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.recipe import recipe_of
from spatialcausal.inference.record import Record
from spatialcausal.progress import silenced

KERNELS = ("matern12", "matern32", "matern52", "se")
DRAWS = 10


def adjacent_pairs() -> list[tuple[int, int]]:
    regions = border.Regions(house_sales(), school_districts(), column="SchoolDist")
    return [(int(regions._labels[i]), int(regions._labels[j])) for i, j in regions._borders]


def _solved(record: Record[BorderSpec], standard: StandardAverages, draws: Array) -> Conditional:
    """The six LATEs at each draw."""
    model = OneBorder(record).model
    anchors = [anchor_at(model, draws, index, standard.target) for index in range(len(draws))]
    joint = Conditional(anchors, np.eye(len(draws)))
    return joint.combine(standard.mixture(joint))


def _moments(lates: Conditional, weights: Array) -> tuple[Array, Array]:
    mean = weights @ lates.mean
    return mean, np.sqrt(weights @ (lates.sd**2 + (lates.mean - mean) ** 2))


def _differences(vecchia: Conditional, exact: Conditional) -> dict[str, float]:
    pairs = zip(exact.anchors, vecchia.anchors, strict=True)
    weights = special.softmax([true.log_likelihood - rough.log_likelihood for true, rough in pairs])
    (mean, sd), (true_mean, true_sd) = _moments(vecchia, np.full(DRAWS, 1 / DRAWS)), _moments(exact, weights)
    return {
        "mean": np.abs((mean - true_mean) / true_sd).max(),
        "sd": np.abs(sd / true_sd - 1).max(),
        "efficiency": 1 / (DRAWS * weights @ weights),
    }


def errors(design: border.Design, kernel: str) -> dict[str, Any]:
    """The worst of the six LATEs, as `fit` leaves it and at the resolution that it tried first."""
    model = border.two_gp(FORMULA, design, kernel=kernel, solver="vecchia")
    first = recipe_of(model).record.spec.resolution
    record = Record.read(fit(model, draws=5 * DRAWS, tune=100, chains=2, target_accept=0.85, seed=1), BorderSpec)
    draws, standard = log_draws(record)[::10], StandardAverages(OneBorder(record))
    exact = _solved(record.with_spec(replace(record.spec, resolution=None)), standard, draws)
    final = _differences(_solved(record, standard, draws), exact)
    refined = record.spec.resolution != first
    early = (
        _differences(_solved(record.with_spec(replace(record.spec, resolution=first)), standard, draws), exact)
        if refined
        else final
    )
    return final | {"kernel": kernel, "refined": refined, "first": early["mean"]}


def compare(pair: tuple[int, int]) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", InputWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)  # the draws are few on purpose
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
        "fits that refined themselves": by_kernel["refined"].sum(),
        "largest error of the mean before that": by_kernel["first"].max().map("{:.3f}".format),
        "least efficiency of the reweighting": by_kernel["efficiency"].min().map("{:.0%}".format),
    }
    save_table(pd.DataFrame(table), "solver_accuracy")


if __name__ == "__main__":
    main()
