"""Further cases for `analyses.sbc`: other outcomes, clusters, many regions, the Vecchia solver and other exposures.

A 0/1 outcome or a count has default priors that depend on the units' places alone, so its truth is drawn from those.
Its intercept and effect do not merely shift the data, so they get normal priors in place of the flat ones.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import shapely
from scipy import special
from scipy.spatial import KDTree

from analyses.reused_sampler import ReusedSampler
from analyses.sbc_cases import (
    COEFFICIENT_SD,
    GAMMA_PRIOR_SD,
    GRAPH,
    SENTINELS,
    SIZE,
    Fitted,
    Fitter,
    area_fitter,
    draw_scales,
    fit_chain,
    read_chain,
    scale_priors,
)
from spatialcausal import border, confounding, simulate
from spatialcausal.arrays import Array
from spatialcausal.border.estimands.adjacent import read_many
from spatialcausal.border.estimands.weights import least_variance
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.preparation import prepare
from spatialcausal.border.priors import default_priors
from spatialcausal.border.surfaces import Surfaces
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL
from spatialcausal.gaussian.solvers.vecchia.solver import VecchiaSurfaces
from spatialcausal.inference.marginal.hyperparameters import Rayleigh, ScalePrior
from spatialcausal.inference.marginal.outcome_columns import OutcomeColumns

UNITS = {"binomial": 100, "poisson": 50, "clusters": 60, "regions": 60, "vecchia": 600}
LEVEL_SD, KNOTS = 1.0, 4
SCALES = ["lengthscale", "sigma_spatial", "sigma_noise"]

STEPS = (np.arange(SENTINELS) + 0.5) / SENTINELS
ON_THE_BORDER = np.column_stack([1000 * STEPS, np.full(SENTINELS, 500)])
REGIONS = {"a": shapely.box(0, 500, 1000, 1000), "b": shapely.box(0, 0, 500, 500), "c": shapely.box(500, 0, 1000, 500)}


def _units(count: int, rng: np.random.Generator) -> pd.DataFrame:
    x, y = rng.uniform(0, 1000, (2, count))
    covariate = rng.normal(size=count)
    return pd.DataFrame(
        {"x": x, "y": y, "treated": y > 500, "covariate": (covariate - covariate.mean()) / covariate.std()}
    )


def _design(data: pd.DataFrame) -> border.Design:
    return border.Design.from_treatment(data, "treated", border=simulate.BORDER, crs="planar")


def _surface(points: Array, theta: dict[str, float], rng: np.random.Generator) -> Array:
    return simulate.surface(points, lengthscale=theta["lengthscale"], sigma_spatial=theta["sigma_spatial"], seed=rng)


def _two_sides(data: pd.DataFrame, truth: dict[str, float], rng: np.random.Generator) -> tuple[Array, Array]:
    """Each unit's level on its own side, and the cliff at the sentinels."""
    points = np.vstack([ON_THE_BORDER, data[["x", "y"]]])
    treated = truth.get("intercept", 0) + truth.get("effect", 0) / 2 + _surface(points, truth, rng)
    control = truth.get("intercept", 0) - truth.get("effect", 0) / 2 + _surface(points, truth, rng)
    return np.where(data["treated"], treated[SENTINELS:], control[SENTINELS:]), (treated - control)[:SENTINELS]


def _border_fitter(
    model: pm.Model,
    truth: dict[str, float],
    cliff: Array,
    rng: np.random.Generator,
    check: Callable[[Any], None] | None = None,
) -> Fitter:
    def fitter(draws: int) -> Fitted:
        idata = fit_chain(model, draws, rng)
        if check is not None:
            check(idata)
        lates = {}
        for average in ("inverse_variance", "uniform"):
            weights = border.border_weights(idata, average)
            lates[f"late_{average}"] = weights["weight"] @ np.interp(weights.geometry.x, ON_THE_BORDER[:, 0], cliff)
        return read_chain(idata, truth | lates)

    return fitter


def _from_default(prior: ScalePrior, rng: np.random.Generator) -> float:
    if isinstance(prior, Rayleigh):
        return rng.rayleigh(prior.median / np.sqrt(2 * np.log(2)))
    return rng.lognormal(np.log(prior.median), prior.log_sd)


def outcome_case(family: str, rng: np.random.Generator) -> Fitter:
    """The priors are read before there is an outcome, with a placeholder for it."""
    data = _units(UNITS[family], rng)
    formula, placeholder = "outcome ~ covariate", data.assign(outcome=np.arange(len(data)) % 2)
    columns = OutcomeColumns(family, None, None)
    record = prepare(formula, _design(placeholder), model="two_gp", kernel=DEFAULT_KERNEL, family=columns)
    truth = {name: _from_default(prior, rng) for name, prior in default_priors(Surfaces(record)).items()}
    truth["intercept"], truth["effect"] = rng.normal(0, LEVEL_SD, 2)

    level, cliff = _two_sides(data, truth, rng)
    eta = level + rng.normal(0, truth["sigma_beta"]) * data["covariate"].to_numpy()
    if family == "binomial":
        data["outcome"] = rng.binomial(1, special.expit(eta))
    else:
        data["outcome"] = rng.poisson(np.exp(rng.normal(eta, truth["sigma_noise"])))
    priors = {name: pm.Normal.dist(0, LEVEL_SD) for name in ("intercept", "effect")}
    model = border.two_gp(formula, _design(data), family=family, priors=priors, sentinels=SENTINELS)
    return _border_fitter(model, truth, cliff, rng)


def cluster_case(rng: np.random.Generator) -> Fitter:
    """The clusters are the cells of a 5 by 3 grid, whose middle row straddles the border."""
    data, truth = _units(UNITS["clusters"], rng), draw_scales([*SCALES, "sigma_cluster"], rng)
    data["cell"] = (3 * (data["x"] // 200) + 3 * data["y"] // 1000).astype(int)
    level, cliff = _two_sides(data, truth, rng)
    data["outcome"] = rng.normal(level + rng.normal(0, truth["sigma_cluster"], 15)[data["cell"]], truth["sigma_noise"])
    model = border.two_gp("outcome ~ 1", _design(data), cluster="cell", priors=scale_priors(truth), sentinels=SENTINELS)
    return _border_fitter(model, truth, cliff, rng)


def _require_approximation(idata: Any) -> None:
    """A side that fits in one leaf of the solver's tree is solved exactly, which would test nothing."""
    (part,) = OneBorder.read(idata).model.parts
    solver = part.structure
    if not isinstance(solver, VecchiaSurfaces) or not all(side.children for side in solver._dissection.root.children):
        raise RuntimeError("The Vecchia solver did not divide both sides. Use more units.")


def vecchia_case(rng: np.random.Generator) -> Fitter:
    data, truth = _units(UNITS["vecchia"], rng), draw_scales(SCALES, rng)
    level, cliff = _two_sides(data, truth, rng)
    data["outcome"] = rng.normal(level, truth["sigma_noise"])
    priors = scale_priors(truth)
    model = border.two_gp("outcome ~ 1", _design(data), solver="vecchia", priors=priors, sentinels=SENTINELS)
    return _border_fitter(model, truth, cliff, rng, _require_approximation)


def _pair_weights(surfaces: Surfaces, index: int) -> Array:
    """Those of one border's average, which a fit of many regions does not store."""
    pair = OneBorder(surfaces.pair(index))
    return least_variance(condition(pair.model, surfaces.typical[None], pair.jumps([pair.cliff])).mean_covariance())


def _sentinels_of(line: shapely.Geometry) -> Array:
    return shapely.get_coordinates(shapely.line_interpolate_point(line, STEPS, normalized=True))


def regions_case(rng: np.random.Generator) -> Fitter:
    """Three regions, each of which borders the others."""
    data, truth = _units(UNITS["regions"], rng), draw_scales(SCALES, rng)
    lines = [REGIONS[first].intersection(REGIONS[second]) for first, second in ("ab", "ac", "bc")]
    points = np.vstack([data[["x", "y"]], *map(_sentinels_of, lines)])
    levels = {name: rng.normal() + _surface(points, truth, rng) for name in REGIONS}
    inside = [shapely.contains_xy(region, points) for region in REGIONS.values()]
    data["outcome"] = rng.normal(np.select(inside, list(levels.values()))[: len(data)], truth["sigma_noise"])
    regions = gpd.GeoDataFrame({"name": list(REGIONS)}, geometry=list(REGIONS.values()))
    design = border.Regions(data, regions, column="name", crs="planar")
    model = border.many_regions("outcome ~ 1", design, priors=scale_priors(truth), sentinels=SENTINELS)

    def fitter(draws: int) -> Fitted:
        idata = fit_chain(model, draws, rng)
        values, chains, divergences = read_chain(idata, dict(truth))
        for index, pair in enumerate(border.pairs(idata).itertuples()):
            _, rows = KDTree(points).query(_sentinels_of(pair.geometry))
            name = f"late[{pair.Index}]"
            values[name] = _pair_weights(read_many(idata), index) @ (levels[pair.first] - levels[pair.second])[rows]
            chains[name] = idata["posterior"]["late"].sel(pair=pair.Index).values.ravel()
        return values, chains, divergences

    return fitter


def _curve(z: Array, sigma_spline: float, rng: np.random.Generator) -> tuple[Array, float]:
    """A radial cubic spline at each exposure, and its average slope."""
    x = (z[:, None] - z.mean()) / z.std(ddof=1)
    past = x - np.quantile(x, np.arange(1, KNOTS + 1) / (KNOTS + 1))
    exponents = np.arange(1, 4)
    powers, knots = rng.normal(0, COEFFICIENT_SD, 3), rng.normal(0, sigma_spline, KNOTS)
    slopes = exponents * x ** (exponents - 1) @ powers + 3 * past * np.abs(past) @ knots
    return x**exponents @ powers + np.abs(past) ** 3 @ knots, slopes.mean() / z.std(ddof=1)


def _exposure_model(kind: str, rng: np.random.Generator) -> tuple[pm.Model, dict[str, float]]:
    """An affine-rs model of successes in several trials. A binary exposure is the sign of a latent one of scale 1."""
    theta = draw_scales(["sigma_u"] if kind == "binary" else ["sigma_u", "sigma_z"], rng)
    theta["phi_z"], theta["phi_u"] = np.sort(rng.random(2))
    theta["rho"] = rng.uniform(-1, 1) * np.sqrt((1 - theta["phi_u"]) * (1 - theta["phi_z"]))
    u, residual = simulate.car_fields(GRAPH, **theta, seed=rng)
    x = rng.normal(size=len(GRAPH))
    x = (x - x.mean()) / x.std(ddof=1)
    z = rng.normal(0, GAMMA_PRIOR_SD) + rng.normal(0, GAMMA_PRIOR_SD) * x + residual
    intercept, beta = rng.normal(0, COEFFICIENT_SD, 2)
    if kind == "binary":
        z = (z > 0) * 1.0
        effect = rng.normal(0, COEFFICIENT_SD) / (z.std(ddof=1) or 1)  # a constant exposure is refused below
        curve = effect * (z - z.mean())
    else:
        theta |= draw_scales(["sigma_spline"], rng)
        curve, effect = _curve(z, theta["sigma_spline"], rng)
    y = rng.binomial(SIZE, special.expit(intercept + beta * x + curve + u))
    data = pd.DataFrame({"outcome": y, "exposure": z, "covariate": x, "size": SIZE})
    model = confounding.affine_car(
        "outcome ~ covariate",
        confounding.Design(data, "exposure", neighbors=GRAPH),
        family="binomial",
        trials="size",
        spline=None if kind == "binary" else confounding.Spline(KNOTS),
        priors=scale_priors(theta),
    )
    return model, theta | {"intercept": intercept, "effect": effect}


@cache
def _sampler(kind: str) -> ReusedSampler:
    return ReusedSampler(_exposure_model(kind, np.random.default_rng(0))[0])


def exposure_case(kind: str, rng: np.random.Generator) -> Fitter:
    return area_fitter(_sampler(kind), *_exposure_model(kind, rng), rng)


OPTIONS: dict[str, Callable[[np.random.Generator], Fitter]] = {
    "border.two_gp, 0/1": partial(outcome_case, "binomial"),
    "border.two_gp, poisson": partial(outcome_case, "poisson"),
    "border.two_gp, clusters": cluster_case,
    "border.many_regions": regions_case,
    "border.two_gp, vecchia": vecchia_case,
    "affine-rs, spline": partial(exposure_case, "spline"),
    "affine-rs, binary exposure": partial(exposure_case, "binary"),
}
