"""Table 2 and the nonlinear study of Schnell and Papadogeorgou (2020, section 6).

Each estimator is compiled once, and then given one data set after another. Finished batches
are kept under `results/`, so an interrupted run resumes where it stopped.
"""

import argparse
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pyarrow as pa
import xarray as xr
from joblib import Memory, Parallel, delayed
from matplotlib.figure import Figure
from scipy import linalg, sparse

from analyses.output import ROOT, save_figure, save_table, with_sd
from analyses.reused_sampler import confounding_recipe, in_latent_coordinates
from spatialcausal import confounding
from spatialcausal.arrays import Array
from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.confounding.data.preparation import OutcomeOptions, prepare
from spatialcausal.confounding.priors.scales import prior_scales
from spatialcausal.confounding.rough_fit import rough_fit
from spatialcausal.confounding.sampling.latent_data import default_layout, latent_data
from spatialcausal.confounding.spec import ConfoundingSpec
from spatialcausal.confounding.variants import SPATIAL
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import mixing
from spatialcausal.plotting import BLUE, ORANGE
from spatialcausal.simulate import car_fields, confounding_data

AREAS, BATCH = 300, 10
LINE = sparse.diags_array([np.ones(AREAS - 1)] * 2, offsets=[-1, 1], format="csr")
GRID = np.linspace(-2, 2, 41)
NONLINEAR = 7
COLUMNS = {"outcome": "deaths", "covariate": "w", "exposure": "z", "true_confounder": "u"}
MECHANISMS = {  # name, phi_u, phi_z, rho
    1: ("unconfounded", 0.5, 0.2, 0.0),
    2: ("large-scale confounder", 0.5, 0.2, 0.3),
    3: ("large-scale exposure", 0.2, 0.5, 0.3),
    4: ("same scales", 0.35, 0.35, 0.3),
    5: ("non-constant correlation", 0.5, 0.0, 0.0),
    6: ("non-normal", 0.5, 0.2, 0.3),
    NONLINEAR: ("nonlinear", 0.5, 0.2, 0.3),
}
ESTIMATORS = ("nonspatial", "spatial", "spatial-rs", "affine", "affine-rs", "affine-rs, default priors")
# Bias, RMSE and coverage of the first five estimators. Two figures are illegible in our copy of the paper.
PAPER = {
    1: ["0.00, 0.14, 0.62", "0.01, 0.12, ?", "0.02, 0.12, 0.93", "0.03, 0.27, 0.98", "0.05, 0.29, ?"],
    2: ["0.37, 0.40, 0.02", "0.37, 0.39, 0.05", "0.37, 0.39, 0.04", "0.24, 0.41, 0.94", "0.14, 0.33, 0.95"],
    3: ["0.33, 0.36, 0.03", "0.35, 0.36, 0.03", "0.34, 0.35, 0.04", "0.33, 0.42, 0.91", "0.23, 0.42, 0.83"],
    4: ["0.34, 0.38, 0.03", "0.35, 0.37, 0.05", "0.35, 0.37, 0.06", "0.29, 0.39, 0.93", "0.18, 0.36, 0.89"],
    5: ["0.35, 0.37, 0.00", "0.37, 0.37, 0.00", "0.37, 0.37, 0.00", "0.38, 0.47, 0.57", "0.22, 0.30, 0.75"],
    6: ["0.24, 0.26, 0.06", "0.24, 0.26, 0.14", "0.24, 0.26, 0.15", "0.18, 0.26, 0.94", "0.08, 0.19, 0.96"],
}


def sigmoid(z: Array) -> Array:
    return 2 / (1 + np.exp(-6 * z)) - 1


def simulate(mechanism: int, replicate: int) -> pd.DataFrame:
    rng = np.random.default_rng([mechanism, replicate])
    theta: dict[str, Any] = dict(zip(("phi_u", "phi_z", "rho"), MECHANISMS[mechanism][1:], strict=True))
    if mechanism not in (5, 6):
        terms: dict[str, Any] = {"effect": sigmoid, "beta": 0} if mechanism == NONLINEAR else {}
        data = confounding_data(LINE, **theta, **terms, seed=rng)
        return data[list(COLUMNS)].rename(columns=COLUMNS)
    # These two break the affine model on purpose.
    x, (u, residual) = rng.uniform(-0.5, 0.5, AREAS), car_fields(LINE, **theta, seed=rng)
    z = x + (u + rng.normal(size=AREAS) if mechanism == 5 else residual)
    u = np.arctan(u) if mechanism == 6 else u
    return pd.DataFrame({"deaths": rng.poisson(np.exp(z + x + u)), "w": x, "z": z, "u": u})


def confounder_variances(mechanism: int) -> Array:
    _, phi_u, phi_z, rho = MECHANISMS[mechanism]
    w = LINE.toarray()
    d = np.diag(w.sum(axis=1))
    return linalg.inv(np.block([[d - phi_u * w, -rho * d], [-rho * d, d - phi_z * w]])).diagonal()[:AREAS]


@cache
def compiled(estimator: str, nonlinear: bool) -> tuple[Any, Any]:
    variant = estimator.split(",")[0]
    options: dict[str, Any] = {
        "priors": "default" if "default" in estimator else "published_simulation",
        "spline": confounding.Spline() if nonlinear else None,
    }
    design = confounding.Design(simulate(1, 0), "z", neighbors=LINE)
    if variant == "nonspatial":
        model = confounding.nonspatial("deaths ~ w", design, **options)
    else:
        builder = confounding.affine_car if variant.startswith("affine") else confounding.spatial_car
        model = builder("deaths ~ w", design, restricted=variant.endswith("-rs"), **options)
    return nutpie.compile_pymc_model(in_latent_coordinates(model).model), confounding_recipe(model)


def sample(sampler: Any, names: list[str], seed: int, **settings: Any) -> tuple[xr.Dataset, float]:
    """Two chains and their share of divergences. Converting a whole trace would take as long as sampling it."""
    trace = nutpie.sample(sampler, chains=2, cores=1, seed=seed, progress_bar=False, return_raw_trace=True, **settings)
    warm_up = settings["tune"]
    chains, statistics = ([pa.record_batch(chain).slice(warm_up) for chain in part] for part in trace.get_arrow_trace())
    posterior = xr.Dataset()
    for name in names:
        values = np.array([np.stack(list(chain[name].to_numpy(zero_copy_only=False))) for chain in chains])
        posterior[name] = ("chain", "draw", f"{name}_entry")[: values.ndim], values
    return posterior, float(np.mean([chain["diverging"].to_pylist() for chain in statistics]))


def estimate(data: Record[ConfoundingSpec], estimator: str, nonlinear: bool, seed: int) -> dict[str, Any]:
    """Two short chains, and if they fail the check, two longer ones with smaller steps."""
    sampler, recipe = compiled(estimator, nonlinear)
    areas = AreaModel(data.with_spec(recipe.record.spec))
    rough = rough_fit(areas, own_effect=False)
    scales = prior_scales(areas, rough, paper="default" not in estimator)
    shared = latent_data(areas, rough, scales, recipe.blueprint.rule, default_layout(areas, scales)).shared
    sampler = sampler.with_data(**{name: shared[name] for name in sampler.shared_data if name in shared})
    names = ["effect", *["intercept", "beta", "confounder", "spline"] * nonlinear]
    for draws, tune, accept in ((250, 130, 0.8), (550, 200, 0.92)):
        posterior, diverged = sample(sampler, names, seed + 1, draws=draws, tune=tune, target_accept=accept)
        r_hat, ess = (float(x["effect"]) for x in mixing(posterior[["effect"]]))
        if converged := r_hat <= 1.05 and ess >= 100 and diverged <= 0.01:
            break
    fitted = AreaModel(areas.record.with_groups(posterior=posterior))
    effect = fitted.record.flat("effect")
    lower, upper = np.quantile(effect, [0.025, 0.975])
    result = {"mean": effect.mean(), "covers": lower < 1 < upper, "converged": converged, "ess": ess}
    if nonlinear:
        level = np.log(np.exp(fitted.untreated(slice(None))).mean(axis=1))
        result["curve"] = level.mean() + fitted.curve_at(GRID).mean(axis=0)
    return result


@Memory(ROOT / "results" / "confounding_simulation", verbose=0).cache
def run_batch(estimator: str, mechanism: int, first: int) -> pd.DataFrame:
    rows = []
    for replicate in range(first, first + BATCH):
        design = confounding.Design(simulate(mechanism, replicate), "z", neighbors=LINE)
        data = prepare("deaths ~ w", design, SPATIAL, OutcomeOptions("poisson"))
        labels = {"mechanism": mechanism, "replicate": replicate, "estimator": estimator}
        rows.append(labels | estimate(data, estimator, mechanism == NONLINEAR, replicate))
    return pd.DataFrame(rows)


def run_estimator(estimator: str, mechanisms: Sequence[int], replicates: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    return pd.concat(run_batch(estimator, m, first) for first in range(0, replicates, BATCH) for m in mechanisms)


def table_2(results: pd.DataFrame) -> pd.DataFrame:
    """Monte Carlo errors are in brackets. Every fit counts, converged or not, except in the column that says so."""
    rows = []
    for (mechanism, estimator), fits in results.groupby(["mechanism", "estimator"], sort=False):
        errors, root_n, position = fits["mean"] - 1, np.sqrt(len(fits)), ESTIMATORS.index(estimator)
        rmse, good = np.sqrt(np.mean(errors**2)), errors[fits["converged"]]
        rows.append({
            "mechanism": f"{mechanism} {MECHANISMS[mechanism][0]}",
            "estimator": estimator,
            "bias": with_sd(errors.mean(), errors.std() / root_n),
            "sd": f"{errors.std():.2f}",
            "RMSE": with_sd(rmse, np.std(errors**2) / (2 * rmse * root_n)),
            "coverage": with_sd(fits["covers"].mean(), fits["covers"].std() / root_n),
            "converged": f"{fits['converged'].mean():.1%} of {len(fits)}",
            "bias, RMSE if converged": f"{good.mean():.2f}, {np.sqrt(np.mean(good**2)):.2f}",
            "paper: bias, RMSE, coverage": PAPER[mechanism][position] if position < 5 else "",
        })  # fmt: skip
    return pd.DataFrame(rows).set_index("mechanism")


def nonlinear_study(results: pd.DataFrame) -> None:
    truth = sigmoid(GRID) + np.log(np.exp(confounder_variances(NONLINEAR) / 2).mean())
    figure, rows = Figure(figsize=(6.4, 4.4), layout="constrained"), {}
    ax = figure.subplots()
    for (estimator, fits), colour in zip(results.groupby("estimator"), (BLUE, ORANGE), strict=True):
        curves = np.stack(list(fits["curve"]))
        ax.fill_between(GRID, *np.quantile(curves, [0.025, 0.975], axis=0), color=colour, alpha=0.2, lw=0)
        ax.plot(GRID, curves.mean(axis=0), color=colour, label=estimator)
        rows[estimator] = {
            f"bias at {GRID[i]:g}": with_sd(curves[:, i].mean() - truth[i], curves[:, i].std() / np.sqrt(len(fits)))
            for i in (5, 15, 25, 35)
        } | {"sd at 1.5": f"{curves[:, 35].std():.2f}", "converged": f"{fits['converged'].mean():.1%} of {len(fits)}"}
    ax.plot(GRID, truth, "k--", label="truth")
    ax.set(xlabel="Exposure", ylabel="Log mean count", title="Mean and central 95% of the estimated curves")
    ax.legend(frameon=False)
    save_figure(figure, "confounding_nonlinear")
    save_table(pd.DataFrame(rows).T, "confounding_nonlinear")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    tasks = [(estimator, list(PAPER)) for estimator in reversed(ESTIMATORS)]  # the slowest first
    tasks[3:3] = [(estimator, [NONLINEAR]) for estimator in ("affine-rs", "spatial-rs")]
    parts = Parallel(arguments.jobs, verbose=11)(delayed(run_estimator)(*task, arguments.replicates) for task in tasks)
    results = pd.concat(parts[::-1]).sort_values("mechanism", kind="stable")
    save_table(table_2(results[results["mechanism"] != NONLINEAR]), "confounding_table_2")
    nonlinear_study(results[results["mechanism"] == NONLINEAR])


if __name__ == "__main__":
    # Under its real name, so that workers import these functions and keep what they have compiled.
    import_module("analyses.confounding_simulation").main()
