"""Gaussian-process regressions of 200 units."""

from collections.abc import Callable

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm

import spatialcausal as sc
from spatialcausal import regression, simulate
from spatialcausal.inference.stack import ArvizData

NOISE = 0.3


def data(seed: int) -> gpd.GeoDataFrame:
    return simulate.regression_data(200, sigma_noise=NOISE, seed=[1, seed])


def fit(units: gpd.GeoDataFrame, seed: int, priors: dict[str, float] | None = None) -> ArvizData:
    model = regression.gp("outcome ~ covariate", regression.Design(units, "treated"), priors=priors)
    return sc.fit(model, draws=60, tune=60, chains=1, target_accept=0.8, seed=seed)


def uneven_noise(seed: int) -> ArvizData:
    units = data(seed)
    units["outcome"] += np.sqrt(8) * NOISE * units["treated"] * np.random.default_rng([2, seed]).normal(size=len(units))
    return fit(units, seed)


def effect_varies(seed: int) -> ArvizData:
    units = data(seed)
    units["outcome"] += 0.5 * units["treated"] * units["covariate"] / units["covariate"].std()
    return fit(units, seed)


def bad_input(seed: int) -> ArvizData:
    units = data(seed)
    if seed % 2:
        return fit(pd.concat([units, units.head(5)]), seed)
    return fit(units.assign(covariate=units["covariate"].mask(units.index < 2, -9999)), seed)


def skewed(seed: int) -> ArvizData:
    units = data(seed)
    return fit(units.assign(outcome=np.exp(units["outcome"])), seed)


def long_run(seed: int, priors: dict[str, object] | None = None) -> ArvizData:
    """Power-scaling needs more draws than the other checks."""
    model = regression.gp("outcome ~ covariate", regression.Design(data(seed), "treated"), priors=priors)
    return sc.fit(model, draws=1000, tune=100, chains=1, target_accept=0.8, seed=seed)


CLEAN, CLEAN_FIXED, CLEAN_LONG = "gp", "gp, sigma_noise fixed at its true value", "gp, 1,000 draws"
SKEWED, TIGHT_PRIOR = "The outcome is exponentiated", "An effect of 1 has the prior N(0, 0.2²)"
SCENARIOS: dict[str, Callable[[int], ArvizData]] = {
    CLEAN: lambda seed: fit(data(seed), seed),
    CLEAN_FIXED: lambda seed: fit(data(seed), seed, {"sigma_noise": NOISE}),
    "The treated are 3 times as noisy": uneven_noise,
    "An effect of 1 changes by 0.5 for each sd of a covariate": effect_varies,
    "Both sds are fixed at 0.05": lambda seed: fit(data(seed), seed, {"sigma_noise": 0.05, "sigma_spatial": 0.05}),
    "5 rows are repeated, or 2 values are -9999": bad_input,
    CLEAN_LONG: long_run,
    SKEWED: skewed,
    TIGHT_PRIOR: lambda seed: long_run(seed, {"effect": pm.Normal.dist(0, 0.2)}),
}
PAIRS = [
    ("Even noise", CLEAN, "The treated are 3 times as noisy"),
    ("Constant effect", CLEAN, "An effect of 1 changes by 0.5 for each sd of a covariate"),
    ("Influence of the priors", CLEAN_FIXED, "Both sds are fixed at 0.05"),
    ("Input warnings", CLEAN, "5 rows are repeated, or 2 values are -9999"),
    ("Predictive check", CLEAN_LONG, SKEWED),
    ("Prior sensitivity", CLEAN_LONG, TIGHT_PRIOR),
]
