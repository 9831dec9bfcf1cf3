"""Simulation-based calibration of each model (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

If the truth is drawn from the prior and the fit is right, the truth's rank among independent posterior draws is
uniform. A posterior that ignored the data would pass too, so the table also says how much was learned. The last
case is fitted with the wrong model, and must be flagged. Every fit counts, divergent or not.

One run in twenty flags a sound model by chance. So a flagged model is run again on four times as many fresh data
sets, where a real fault would show more clearly. `--repeat MODEL` runs that step alone.
"""

import argparse
import logging
import warnings
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from analyses.output import save_figure, save_table
from analyses.sbc_cases import CASES, WRONG
from analyses.sbc_ranks import Uniformity, holm
from spatialcausal import plotting
from spatialcausal.progress import silenced

KEPT, LENGTHS, LEVEL, REPEATS = 39, (240, 960, 3840), 0.05, 4


def replicate(case: str, number: int) -> list[dict[str, Any]]:
    """The chain is lengthened until it has half as many effective draws again as are kept, and then thinned."""
    fitter = CASES[case](np.random.default_rng([list(CASES).index(case), number]))
    for length in LENGTHS:
        truth, chains, divergences = fitter(length)
        if mixed := min(float(az.ess(chain[None])) for chain in chains.values()) >= 1.5 * KEPT:
            break
    kept = np.linspace(0, length - 1, KEPT, dtype=int)
    shared = {"case": case, "diverged": divergences > 0, "mixed": mixed}
    return [
        shared | {"quantity": name, "rank": np.sum(x[kept] < truth[name]), "truth": truth[name], "mean": x.mean()}
        for name, x in chains.items()
    ]


def run_case(case: str, numbers: range) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # ArviZ objects to single chains
    with silenced():
        return pd.DataFrame([row for number in numbers for row in replicate(case, number)])


def scores(results: pd.DataFrame, test: Uniformity) -> pd.DataFrame:
    rows = [
        {
            "model": case,
            "quantity": quantity,
            "p": test.p_value(fits["rank"].to_numpy()),
            "90% interval covers": f"{fits['rank'].between(2, KEPT - 2).mean():.2f}",
            "correlation of mean and truth": f"{fits['mean'].corr(fits['truth']):.2f}",
            "fits": len(fits),
            "with a divergence": fits["diverged"].sum(),
            "short of effective draws": np.sum(~fits["mixed"]),
        }
        for (case, quantity), fits in results.groupby(["case", "quantity"], sort=False)
    ]
    table = pd.DataFrame(rows)
    table.insert(3, "Holm's p", holm(table["p"].to_numpy()))
    table.insert(4, "flagged", np.where(table["Holm's p"] < LEVEL, "yes", ""))
    return table.set_index("model")


def plot(results: pd.DataFrame, test: Uniformity) -> Figure:
    figure = Figure(figsize=(13, 9.5), layout="constrained")
    axes = figure.subplots(3, 4, sharex=True).ravel()
    for (case, fits), ax in zip(results.groupby("case", sort=False), axes, strict=True):
        plotting.axes(ax).fill_between(test.levels, *test.band(), color="0.9", lw=0)
        for i, (quantity, ranks) in enumerate(fits.groupby("quantity", sort=False)["rank"]):
            style = {"color": plotting.PALETTE[i % 5], "linestyle": "-" if i < 5 else "--", "label": quantity}
            ax.plot(test.levels, test.excess(ranks.to_numpy()), linewidth=1.2, **style)
        reach = max(2 * test.band()[1].max(), *np.abs(ax.get_ylim()))
        ax.set_title(str(case).replace(": ", ":\n"), fontsize="medium")
        ax.set_ylim(-1.3 * reach, reach)
        ax.legend(frameon=False, fontsize="x-small", ncols=2, loc="lower center", columnspacing=0.8)
    figure.suptitle("Grey: the simultaneous 95% band. When the fit is right, one curve in twenty leaves it somewhere.")
    figure.supxlabel("Rank of the truth, as a share of the posterior draws")
    figure.supylabel("Share of fits up to that rank, less the uniform share")
    return figure


def _save(table: pd.DataFrame, name: str) -> set[str]:
    """Returns the models that are flagged."""
    save_table(table.assign(**{column: table[column].map("{:.2g}".format) for column in ("p", "Holm's p")}), name)
    return set(table.index[table["flagged"] == "yes"])


def repeat(cases: Iterable[str], replicates: int, pool: Parallel) -> None:
    batches = [range(i * replicates, (i + 1) * replicates) for i in range(1, 1 + REPEATS)]
    results = pd.concat(pool(delayed(run_case)(case, numbers) for case in cases for numbers in batches))
    if flagged := _save(scores(results, Uniformity(REPEATS * replicates, KEPT)), "sbc_repeat"):
        raise RuntimeError(f"Flagged twice: {sorted(flagged)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--repeat", choices=CASES, action="append")
    arguments = parser.parse_args()
    count, pool, doubtful = arguments.replicates, Parallel(arguments.jobs, verbose=11), arguments.repeat
    if not doubtful:
        results, test = pd.concat(pool(delayed(run_case)(x, range(count)) for x in CASES)), Uniformity(count, KEPT)
        save_figure(plot(results, test), "sbc")
        if WRONG not in (flagged := _save(scores(results, test), "sbc")):
            raise RuntimeError("The fit that is wrong on purpose was not flagged. Use more replicates.")
        doubtful = sorted(flagged - {WRONG})
    if doubtful:
        repeat(doubtful, count, pool)


if __name__ == "__main__":
    # Under its real name, so that workers import these functions and keep what they have compiled.
    import_module("analyses.sbc").main()
