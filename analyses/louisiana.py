"""The imaginary experiment on the counties of Louisiana and Mississippi (Rischard and others 2018, Table S-3)."""

import numpy as np
import pandas as pd
import shapely
from scipy import special

import spatialcausal as sc
from analyses.border_grid import MATERN12, Grid
from analyses.calibration import LEVEL, ours
from analyses.datasets import louisiana
from analyses.output import save_table, with_sd
from spatialcausal import border, simulate
from spatialcausal.arrays import Array
from spatialcausal.border.diagnostics.sharp import chi_squared, cliff_given
from spatialcausal.border.one_border import OneBorder

RUNS, JUMP = 40_000, 1.2
PAPER = {
    "likelihood": "0.05, 0.72 (0.66 in the authors' later notebook)",
    "chi-squared": "0.05, 0.63",
    "inverse variance, uncalibrated": "0.09, 0.87",
    "inverse variance, calibrated": "0.05, 0.80",
}


def known_fit(counties: pd.DataFrame, line: shapely.LineString, lengthscale: float) -> object:
    """No result that is used here depends on the outcome."""
    table = counties.assign(outcome=np.random.default_rng(0).normal(size=len(counties)))
    design = border.Design.from_treatment(table, "louisiana", border=line, crs="planar")
    priors = {"preset": "published", "lengthscale": lengthscale, "sigma_spatial": 1, "sigma_noise": 1}
    return sc.fit(border.two_gp("outcome ~ 1", design, kernel="se", priors=priors), seed=1)


def no_jump(points: Array, rng: np.random.Generator, count: int) -> Array:
    """Outcomes as columns: an intercept from the published prior, one surface across the border, and noise."""
    intercepts = rng.normal(0, 20, count)
    surfaces = simulate.surface(points, kernel="se", lengthscale=100e3, draws=count, seed=rng)
    return intercepts + rng.normal(surfaces, 1)


def rates(size: Array, power: Array) -> dict[str, str]:
    return {
        name: with_sd(x.mean(), x.std() / np.sqrt(len(x))) for name, x in (("size", size), (f"power at {JUMP}", power))
    }


def main() -> None:
    counties, line = louisiana()
    idata, rng = known_fit(counties, line, 100e3), np.random.default_rng(1)
    study, weights = OneBorder.read(idata), border.unit_weights(idata)["weight"].to_numpy()
    theta, cliff = study.typical, cliff_given(study, study.typical)
    reference, null = (no_jump(study.points, rng, count) for count in (3 * RUNS, RUNS))
    cases, rows = (null, null + JUMP * study.treated[:, None]), {}
    sharp = {
        "likelihood": lambda y: study.null_model.quadratic(theta, y) - study.model.quadratic(theta, y),
        "chi-squared": lambda y: chi_squared(cliff.mean_covariance(), cliff.mean_unit_weights().T @ y),
    }
    for name, statistic in sharp.items():
        critical = np.quantile(statistic(reference), 1 - LEVEL)
        rows[name] = rates(*(statistic(y) > critical for y in cases))
    sds = {
        "uncalibrated": border.summary(idata, "inverse_variance")["sd"].item(),
        "calibrated": border.calibrated_test(idata)["null_sd"],
    }
    for name, sd in sds.items():
        rows[f"inverse variance, {name}"] = rates(
            *(np.abs(weights @ y) > -special.ndtri(LEVEL / 2) * sd for y in cases)
        )
    table = pd.DataFrame(rows).T.assign(paper=pd.Series(PAPER))

    grid = Grid(study.points, [study.treated, ~study.treated], study.cliff.places, MATERN12)
    fits = [{name: (test(0), test(JUMP)) for name, (_, test) in ours(grid, y).items()} for y in null.T]
    for name in list(fits[0])[:2]:
        p = np.transpose([fit[name] for fit in fits])
        table.loc[f"hyperparameters unknown; {name}"] = rates(*(p <= LEVEL))
    save_table(table, "louisiana")

    signed = np.where(study.treated, 1, -1) * study.away
    designs = {
        "two dimensions": (counties, line, "0.31"),
        "distance alone": (counties.assign(x=signed, y=0.0), shapely.LineString([(0, -1), (0, 1)]), "0.58"),
    }
    precision = {
        name: {
            "posterior sd": f"{border.summary(known_fit(units, edge, 50e3), 'inverse_variance')['sd'].item():.2f}",
            "draft": draft,
        }
        for name, (units, edge, draft) in designs.items()
    }
    save_table(pd.DataFrame(precision).T, "louisiana_precision")


if __name__ == "__main__":
    main()
