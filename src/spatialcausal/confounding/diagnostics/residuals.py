"""Whether the outcome's and the exposure's residuals have the spatial pattern that the model expects."""

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.families import OBSERVED
from spatialcausal.gaussian.algebra.moran import morans_i
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky
from spatialcausal.inference.checks import Check, autocorrelation_check

_DRAWS_PER_FACTORISATION = 20


def residual_check(areas: AreaModel) -> Check:
    """Moran's I at each of some draws, against its value in data simulated from the same draw."""
    rng = areas.record.rng(5)
    rows = areas.some_draws()
    statistics = {"outcome": _outcome(areas, rows, rng)}
    if areas.variant.models_exposure:
        statistics["exposure"] = _exposure(areas, rows, rng)
    advice = "A covariate, a transform of the exposure, or a spatial model may be missing."
    return autocorrelation_check({name: pd.DataFrame(pair) for name, pair in statistics.items()}, advice)


def has_neighboring_outcomes(areas: AreaModel) -> bool:
    seen = areas.outcome.status == OBSERVED
    return "edges" in areas.record.data and areas.adjacency[seen][:, seen].nnz > 0


def misses_outcome_pattern(areas: AreaModel) -> bool:
    """Whether the outcome's residuals alone would make `residual_check` warn."""
    if not has_neighboring_outcomes(areas):
        return False
    statistics = pd.DataFrame(_outcome(areas, areas.some_draws(), areas.record.rng(5)))
    return autocorrelation_check({"outcome": statistics}, "").verdict != "pass"


def _outcome(areas: AreaModel, rows: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Moran's I of (y − mean) / √variance, among the areas with an exact outcome."""
    eta = areas.predictor(rows)
    scale = areas.scale_draws()[rows, None]
    seen = areas.outcome.status == OBSERVED
    mean, variance = areas.outcome.moments(eta, scale)
    outcomes = {"observed": areas.outcome.y, "simulated": areas.outcome.simulate(eta, scale, rng)}
    graph = areas.adjacency[seen][:, seen]
    return {name: morans_i(graph, ((y - mean) / np.sqrt(variance))[:, seen]) for name, y in outcomes.items()}


def _exposure(areas: AreaModel, rows: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Moran's I of Z − Xγ, and of residuals drawn from the joint precision."""
    n = areas.count
    simulated = [
        SparseCholesky(areas.precision(theta)).sample(rng, _DRAWS_PER_FACTORISATION)[n:].T
        for theta in areas.theta_draws()[rows[::_DRAWS_PER_FACTORISATION]]
    ]
    residuals = {"observed": areas.exposure_residual(rows), "simulated": np.concatenate(simulated)}
    return {name: morans_i(areas.adjacency, values) for name, values in residuals.items()}
