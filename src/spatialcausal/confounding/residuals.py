"""Whether the outcome's and the exposure's residuals have the spatial pattern that the model expects."""

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.confounding.likelihoods import OBSERVED
from spatialcausal.confounding.study import Study
from spatialcausal.gaussian.algebra.moran import morans_i
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky
from spatialcausal.inference.checks import Check, autocorrelation_check

_DRAWS, _FACTORISATIONS = 200, 10


def residual_check(study: Study) -> Check:
    """Moran's I at each of some draws, against its value in data simulated from the same draw."""
    rng, rows = study.record.rng(5), np.linspace(0, study.record.draw_count - 1, _DRAWS, dtype=int)
    statistics = {"outcome": _outcome(study, rows, rng)}
    if study.models_exposure:
        statistics["exposure"] = _exposure(study, rows, rng)
    advice = "A covariate, a transform of the exposure, or a spatial model may be missing."
    return autocorrelation_check({name: pd.DataFrame(pair) for name, pair in statistics.items()}, advice)


def has_neighboring_outcomes(study: Study) -> bool:
    seen = study.outcome.status == OBSERVED
    return "edges" in study.record.data and study.adjacency[seen][:, seen].nnz > 0


def misses_outcome_pattern(study: Study) -> bool:
    """Whether the outcome's residuals alone would make `residual_check` warn."""
    if not has_neighboring_outcomes(study):
        return False
    rows = np.linspace(0, study.record.draw_count - 1, _DRAWS, dtype=int)
    statistics = pd.DataFrame(_outcome(study, rows, study.record.rng(5)))
    return autocorrelation_check({"outcome": statistics}, "").verdict != "pass"


def _outcome(study: Study, rows: Array, rng: np.random.Generator) -> dict[str, Array]:
    eta, scale, seen = study.predictor(rows), study.scale_draws()[rows, None], study.outcome.status == OBSERVED
    mean, variance = study.outcome.moments(eta, scale)
    outcomes = {"observed": study.outcome.y, "simulated": study.outcome.simulate(eta, scale, rng)}
    graph = study.adjacency[seen][:, seen]
    return {name: morans_i(graph, ((y - mean) / np.sqrt(variance))[:, seen]) for name, y in outcomes.items()}


def _exposure(study: Study, rows: Array, rng: np.random.Generator) -> dict[str, Array]:
    n = len(study.exposure)
    simulated = [
        SparseCholesky(study.precision(theta)).sample(rng, _DRAWS // _FACTORISATIONS)[n:].T
        for theta in study.theta_draws()[rows[:: _DRAWS // _FACTORISATIONS]]
    ]
    residuals = {"observed": study.exposure_residual(rows), "simulated": np.concatenate(simulated)}
    return {name: morans_i(study.adjacency, values) for name, values in residuals.items()}
