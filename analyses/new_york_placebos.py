"""Placebo and sharp tests for districts 19 and 27 (Rischard and others 2018, Figure S-7 and Table S-4)."""

import time

import pandas as pd
from matplotlib.figure import Figure

import spatialcausal as sc
from analyses.datasets import new_york_pair
from analyses.new_york import FORMULA
from analyses.output import save_figure, save_table
from spatialcausal import border

# On other sales. The paper describes its placebos in words and plots.
PAPER = {
    "average": "0.002; no evident bias",
    "chi_squared": "0.022; slight bias",
    "likelihood": "0.003; clearly too low",
}


def main() -> None:
    design, columns = new_york_pair(), {}
    fits = {
        "default": sc.fit(border.two_gp(FORMULA, design), seed=1),
        "`se`, best fit": sc.best_fit(border.two_gp(FORMULA, design, kernel="se", priors="published"), seed=1),
    }
    for name, idata in fits.items():
        start, check = time.perf_counter(), border.placebo_check(idata)
        print(f"{name}: {time.perf_counter() - start:.0f} s. {check}")
        tests = {test: border.sharp_test(idata, test) for test in ("chi_squared", "likelihood")}
        tests = {"average": border.calibrated_test(idata)} | tests
        columns[f"{name}: p at the border"] = {test: f"{result['p_value']:.3f}" for test, result in tests.items()}
        columns[f"{name}: placebos rejected"] = (check.table < 0.05).mean().map("{:.1%}".format).to_dict()
        if name == "default" and check.plot:
            figure = Figure(figsize=(11, 9), layout="constrained")
            for test, (left, right) in zip(check.table, figure.subplots(3, 2), strict=True):
                check.plot(test=test, ax=left)
                check.plot(test=test, histogram=True, ax=right)
            save_figure(figure, "new_york_placebos")
    save_table(pd.DataFrame(columns | {"paper: p; placebo p-values": PAPER}), "new_york_placebos")


if __name__ == "__main__":
    main()
