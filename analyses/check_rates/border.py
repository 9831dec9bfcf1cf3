"""Borders of 250 units, with three covariates that have spatial patterns of their own."""

from collections.abc import Callable

import geopandas as gpd
import numpy as np
import pymc as pm

import spatialcausal as sc
from spatialcausal import border, simulate
from spatialcausal.inference.stack import ArvizData

NOISE = 0.3
FORMULA = "outcome ~ covariate + smooth + kind"


def data(seed: int) -> gpd.GeoDataFrame:
    units = simulate.border_data(250, effect=1, sigma_noise=NOISE, seed=[1, seed])
    rng = np.random.default_rng([2, seed])
    pattern = simulate.surface(units, lengthscale=300, seed=rng)
    units["smooth"] = pattern + 0.5 * rng.normal(size=len(units))
    units["kind"] = np.where(pattern + rng.logistic(size=len(units)) > 0, "house", "flat")
    units["outcome"] += 0.3 * units["smooth"]
    return units


def fit(
    units: gpd.GeoDataFrame,
    seed: int,
    formula: str = FORMULA,
    builder: Callable[..., pm.Model] = border.two_gp,
    priors: str = "default",
) -> ArvizData:
    design = border.Design.from_treatment(units, "treated", border=simulate.BORDER)
    model = builder(formula, design, sentinels=20, priors=priors)
    return sc.fit(model, draws=60, tune=60, chains=1, target_accept=0.8, seed=seed)


def covariate_jumps(seed: int) -> ArvizData:
    units = data(seed)
    units["covariate"] += 2 * units["covariate"].std() * units["treated"]
    return fit(units, seed)


def uneven_noise(seed: int) -> ArvizData:
    units = data(seed)
    units["outcome"] += np.sqrt(8) * NOISE * units["treated"] * np.random.default_rng([3, seed]).normal(size=len(units))
    return fit(units, seed, "outcome ~ covariate + smooth")


def one_gp(seed: int, *, slope: float = 0, scale: float = 1) -> ArvizData:
    """With the published priors, which suit an outcome near 1."""
    units = simulate.border_data(250, effect=lambda x, y: 1 + slope * (x / 500 - 1), seed=[4, seed])
    return fit(units.assign(outcome=scale * units["outcome"]), seed, "outcome ~ covariate", border.one_gp, "published")


def skewed(seed: int) -> ArvizData:
    units = simulate.border_data(250, effect=1, sigma_noise=NOISE, seed=[5, seed])
    return fit(units.assign(outcome=np.exp(units["outcome"])), seed, "outcome ~ covariate")


def long_run(
    seed: int, builder: Callable[..., pm.Model] = border.two_gp, priors: dict[str, object] | None = None
) -> ArvizData:
    """Power-scaling needs more draws than the other checks."""
    units = simulate.border_data(250, effect=1, sigma_noise=NOISE, seed=[5, seed])
    design = border.Design.from_treatment(units, "treated", border=simulate.BORDER)
    model = builder("outcome ~ covariate", design, sentinels=20, priors=priors)
    return sc.fit(model, draws=1000, tune=100, chains=1, target_accept=0.8, seed=seed)


CLEAN, CLEAN_ONE_GP, CLEAN_LONG = "two_gp", "one_gp, published priors", "two_gp, 1,000 draws"
SKEWED, TIGHT_PRIOR = "The outcome is exponentiated", "In one_gp, a jump of 1 has the prior N(0, 0.2²)"
SCENARIOS: dict[str, Callable[[int], ArvizData]] = {
    CLEAN: lambda seed: fit(data(seed), seed),
    CLEAN_ONE_GP: one_gp,
    "A covariate jumps by 2 sds": covariate_jumps,
    "One side is 3 times as noisy": uneven_noise,
    "The jump runs from -1 to 3": lambda seed: one_gp(seed, slope=2),
    "The outcome is 1,000 times as large": lambda seed: one_gp(seed, scale=1000),
    CLEAN_LONG: long_run,
    SKEWED: skewed,
    # In two_gp the surfaces make up for such a prior, so the average jump hardly depends on it.
    TIGHT_PRIOR: lambda seed: long_run(seed, border.one_gp, {"effect": pm.Normal.dist(0, 0.2)}),
}
PAIRS = [
    ("Jumps in the covariates", CLEAN, "A covariate jumps by 2 sds"),
    ("Even noise", CLEAN, "One side is 3 times as noisy"),
    ("Constant jump", CLEAN_ONE_GP, "The jump runs from -1 to 3"),
    ("Influence of the priors", CLEAN_ONE_GP, "The outcome is 1,000 times as large"),
    ("Predictive check", CLEAN_LONG, SKEWED),
    ("Prior sensitivity", CLEAN_LONG, TIGHT_PRIOR),
]
