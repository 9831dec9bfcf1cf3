"""Do emission controls change ozone near 473 power plants? Four regressions and spatial weighting."""

import arviz as az
import pandas as pd
from matplotlib.figure import Figure

import spatialcausal as sc
from analyses.datasets import PLANT_COVARIATES, plant_design
from analyses.output import save_figure, save_table, with_interval
from spatialcausal import regression

FORMULA = f"ozone ~ {PLANT_COVARIATES}"
BUILDERS = regression.independent, regression.random_effects, regression.icar, regression.gp
EIGENVECTORS = {"random_effects": 5, "icar": 5, "gp": 5}


def main() -> None:
    design, rows = plant_design(), {}
    fits = {
        build.__name__: regression.with_log_likelihood(sc.fit(build(FORMULA, design), seed=1)) for build in BUILDERS
    }
    scores = az.compare(fits).filter(regex="^elpd(_loo)?$").iloc[:, 0]
    fits["spatial_weighting"] = regression.spatial_weighting(FORMULA, design, eigenvectors=EIGENVECTORS, seed=1)
    for name, idata in fits.items():
        summary, weights = regression.summary(idata), regression.unit_weights(idata)["arm_weight"]
        sizes = regression.weight_summary(idata)["estimate"].filter(like="effective")
        rows[name] = {
            "effect (ppb)": with_interval(summary.loc["effect"], 2),
            "ratio": with_interval(summary.loc["ratio"]),
            "effective treated, controls": "{:.0f}, {:.0f}".format(*sizes),
            "negative weights": f"{(weights < -1e-12).mean():.0%}",
            "elpd": f"{scores[name]:.0f}" if name in scores else "",
            "cautions": ", ".join(check.name for check in regression.checks(idata) if check.verdict != "pass"),
        }
    save_table(pd.DataFrame(rows).T, "power_plants")
    figure = Figure(figsize=(12, 12), layout="constrained")
    axes = figure.subplots(3, 2).flat
    regression.plot_comparison(fits, ax=axes[0])
    regression.plot_balance(fits["spatial_weighting"], ax=axes[1]).set_title("Spatial weighting", pad=24)
    regression.plot_unit_weights(fits["gp"], ax=axes[2]).set_title("gp", pad=24)
    regression.plot_unit_weights(fits["spatial_weighting"], ax=axes[3]).set_title("Spatial weighting", pad=24)
    regression.plot_imbalance(fits["gp"], ax=axes[4]).set_title("gp", pad=24)
    regression.plot_bias_bound(fits["gp"], ax=axes[5]).set_title("gp", pad=24)
    save_figure(figure, "power_plants")


if __name__ == "__main__":
    main()
