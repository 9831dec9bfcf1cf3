"""Supermarket access and cardiovascular deaths in 3,093 US counties (Schnell and Papadogeorgou 2020, section 7).

The paper's relative risks are per standard deviation of the exposure, though it says per percentage point.
The table has both scales, and only the first agrees with it.
"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import spatialcausal as sc
from analyses.datasets import COUNTY_FORMULA, counties
from analyses.output import save_figure, save_table, with_interval, with_sd
from spatialcausal import confounding, plotting

PAPER = {
    "nonspatial": "0.968 (0.962, 0.973)",
    "spatial": "0.999 (0.988, 1.011)",
    "spatial-rs": "0.999 (0.988, 1.011)",
    "affine": "1.005 (0.993, 1.018)",
    "affine-rs": "1.005 (0.992, 1.018)",
}


def fit(design: confounding.Design, variant: str, **options: Any) -> Any:
    options |= {"expected": "Expected", "censored_below": 10}
    if variant == "nonspatial":
        return sc.fit(confounding.nonspatial(COUNTY_FORMULA, design, **options), seed=1)
    builder = confounding.affine_car if variant.startswith("affine") else confounding.spatial_car
    model = builder(COUNTY_FORMULA, design, restricted=variant.endswith("-rs"), exposure_transform="log", **options)
    return sc.fit(model, seed=1)


def cells(summary: pd.DataFrame) -> dict[str, str]:
    row = {
        "per sd": with_interval(summary.loc["relative_risk_per_sd"], 4),
        "per point": f"{summary.loc['relative_risk', 'mean']:.4f}",
        "P(> 1)": f"{summary.loc['effect', 'prob_positive']:.2f}",
    }
    if "rho" in summary.index:
        row["ρ"] = with_interval(summary.loc["rho"])
    if "phi_z" in summary.index:
        row["φ_U − φ_Z"] = with_sd(*summary.loc["phi_u_minus_phi_z", ["mean", "sd"]])
    return row


def main() -> None:
    design, rows = counties(), []
    figure = Figure(figsize=(11, 8), layout="constrained")
    forests, curves = figure.subplots(2, 2, sharex="row")
    for priors, ax in zip(("published", "default"), forests, strict=True):
        risks = {}
        for variant, paper in PAPER.items():
            idata = fit(design, variant, priors=priors)
            summary, convergence = confounding.summary(idata), confounding.checks(idata)[0]
            risks[variant] = summary.loc["relative_risk_per_sd"]
            labels = {"priors": priors, "model": variant, "paper": paper if priors == "published" else ""}
            rows.append(labels | cells(summary) | {"convergence": convergence.verdict})
        label = f"Relative risk per sd of the exposure, {priors} priors"
        plotting.forest(pd.DataFrame(risks).T, label, 0.95, ax, reference=1)
    for variant, ax in zip(("spatial-rs", "affine-rs"), curves, strict=True):
        idata = fit(design, variant, spline=confounding.Spline(basis="truncated"))
        print(*confounding.checks(idata), sep="\n")
        confounding.plot_exposure_response(idata, ax=ax)
        ax.set(xlabel=f"Households with no car, over a mile from a supermarket (%)\n{variant}, default priors")
    curves[0].sharey(curves[1])
    curves[0].autoscale()
    save_figure(figure, "counties")
    table = pd.DataFrame(rows).set_index("priors")
    save_table(table[[*table.columns.drop("convergence"), "convergence"]], "counties")


if __name__ == "__main__":
    main()
