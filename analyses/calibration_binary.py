"""How often each test rejects on arbitrary lines through a real 0/1 outcome, and how often it finds a real jump.

The lines are the first of `analyses.calibration`. The outcome is whether a sale's price per square foot is above the
median of its school district. For power, the log prices on the treated side are first raised, on even lines, or
lowered, on odd ones. Finished lines are kept under `results/`.
"""

import argparse
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import shapely
from joblib import Memory, Parallel, delayed
from rdrobust import rdrobust
from scipy import special

import spatialcausal as sc
from analyses.binary_shortcut import default_late
from analyses.border_grid import MATERN12, Grid
from analyses.calibration import LEVEL, along, draw_line, sales
from analyses.output import ROOT, save_table
from spatialcausal.arrays import Array
from spatialcausal.border.estimands.calibration import p_value

JUMP, FORMULA = 0.2, "above ~ 1"
DEFAULT = "binomial `two_gp`, default test"

remembered = Memory(ROOT / "results" / "calibration_binary", verbose=0).cache


def margins(seed: int) -> Array:
    """The log price less its district's median, for the units of `draw_line`, whose first draws this repeats."""
    table, tree = sales()
    rng = np.random.default_rng(seed)
    rows = rng.choice(tree.query(tree.data[rng.integers(len(table))], 2000)[1], 600, replace=False)
    medians = table.groupby("school_district")["log_price"].transform("median")
    return (table["log_price"] - medians).to_numpy()[rows]


def design_of(points: Array, above: Array, line: shapely.LineString) -> sc.border.Design:
    table = pd.DataFrame(points, columns=["x", "y"]).assign(above=above, north=points[:, 1] > 0)
    return sc.border.Design.from_treatment(table, "north", border=line, crs="planar")


def binomial_tests(design: sc.border.Design) -> dict[str, float]:
    try:
        late = default_late(FORMULA, design)
    except sc.InputError:  # a side is all 0 or all 1
        return {}
    return {
        DEFAULT: p_value(late.estimate, late.robust_sd),
        "binomial `two_gp`, the paper's test": p_value(late.estimate, late.null_sd),
        "binomial `two_gp`, posterior interval": p_value(late.mean, late.sd),
    }


def linear_tests(grid: Grid, above: Array) -> dict[str, float]:
    """The Gaussian model of the 0/1 values, and rdrobust's robust bias-corrected test."""
    draws = grid.posterior(above)
    weights, sd = grid.late(draws)
    found = {"Gaussian `two_gp`, default test": p_value(weights @ above, grid.robust_sd(draws, above, weights, sd))}
    heights = grid.points[:, 1]
    try:
        peer = rdrobust(above, np.where(heights > 0, heights, np.minimum(heights, -1e-6)))
    except (ValueError, ZeroDivisionError, np.linalg.LinAlgError):
        return found
    return found | {"rdrobust": peer.pv.iloc[2, 0]}


@remembered
def run_line(seed: int) -> pd.DataFrame:
    """Each method's p-value without the jump and with it. One that a method cannot give is missing."""
    warnings.simplefilter("ignore")
    points, _, line = draw_line(seed)
    treated, margin = points[:, 1] > 0, margins(seed)
    grid = Grid(points, [treated, ~treated], along(line, 100), MATERN12, 1)
    outcomes = {"p": (margin > 0) * 1.0, "p_jump": (margin + (-1) ** seed * JUMP * treated > 0) * 1.0}
    columns = {
        name: binomial_tests(design_of(points, above, line)) | linear_tests(grid, above)
        for name, above in outcomes.items()
    }
    changed = np.mean((outcomes["p"] != outcomes["p_jump"])[treated])
    return pd.DataFrame(columns).rename_axis("method").reset_index().assign(seed=seed, changed=changed)


@remembered
def fitted_p_value(seed: int) -> float:
    points, _, line = draw_line(seed)
    model = sc.border.two_gp(FORMULA, design_of(points, (margins(seed) > 0) * 1.0, line), family="binomial")
    return sc.border.calibrated_test(sc.fit(model, seed=1))["p_value"]


def _share(rejects: pd.Series) -> str:
    return f"{rejects.mean():.1%} ({rejects.sem():.1%})"


def scores(results: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for method, lines in results.groupby("method", sort=False):
        without, with_jump = lines["p"].dropna(), lines["p_jump"].dropna()
        rows[method] = {
            "lines": f"{len(without):,}",
            "rejects (Monte Carlo error)": _share(without <= LEVEL),
            "lines with a jump": f"{len(with_jump):,}",
            "power (Monte Carlo error)": _share(with_jump <= LEVEL),
            "power at a true size of 5%": f"{np.mean(with_jump <= without.quantile(LEVEL)):.1%}",
        }
    return pd.DataFrame(rows).T


def against_the_sampler(results: pd.DataFrame, first: int, nearest: int) -> pd.DataFrame:
    """On the first few lines, and on the others whose p-values are nearest the level, where an error would count."""
    ours = results[results["method"] == DEFAULT].set_index("seed")["p"].dropna()
    closest = np.log(ours.iloc[first:] / LEVEL).abs().nsmallest(nearest)
    table = pd.DataFrame({"p, shortcut": ours[[*ours.index[:first], *closest.index]]}).rename_axis("line")
    table["p, `fit`"] = [fitted_p_value(int(seed)) for seed in table.index]
    z = -special.ndtri(table / 2)
    return table.assign(**{"z, shortcut less `fit`": z["p, shortcut"] - z["p, `fit`"]})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    results = pd.concat(Parallel(arguments.jobs, verbose=5)(delayed(run_line)(x) for x in range(arguments.lines)))
    print(f"The jump changes {results.groupby('seed')['changed'].first().mean():.1%} of the treated outcomes.")
    agreement = against_the_sampler(results, 5, 5)
    gap = agreement.iloc[:, -1].abs().max()
    checked = {DEFAULT: f"{gap:.2f} at most, on {len(agreement)} lines"}
    save_table(scores(results).assign(**{"z differs from `fit`'s by": pd.Series(checked)}), "calibration_binary")
    save_table(agreement.map("{:.3f}".format), "calibration_binary_check")
    if gap > 0.1:
        raise RuntimeError("The shortcut no longer computes the package's default test.")


if __name__ == "__main__":
    # Under its real name, so that workers import these functions and keep the data they have read.
    import_module("analyses.calibration_binary").main()
