"""Testing for a jump, against a null model with one surface across the border (Appendix C)."""

import numpy as np
import pandas as pd
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.border.averages import DEFAULT_AVERAGE, AverageLike
from spatialcausal.border.effects import Late, late_for
from spatialcausal.border.study import Study
from spatialcausal.errors import require_choice, require_count
from spatialcausal.gaussian.conditional import condition
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.stack import ArvizData
from spatialcausal.progress import step

_BOOTSTRAP_THETAS = 20
_BATCH = 1000


def p_value(late: Late) -> float:
    """Eq 26, averaged over the hyperparameters."""
    return float(np.mean(2 * special.ndtr(-np.abs(late.mean) / late.null_sd)))


def calibrated_test(
    idata: ArvizData,
    average: AverageLike = DEFAULT_AVERAGE,
    *,
    method: str = "analytic",
    simulations: int = 10_000,
    seed: int | None = None,
) -> pd.Series:
    """Test the hypothesis of no jump, with an average's posterior mean as the statistic.

    Args:
        idata: A border fit.
        average: As for `late`.
        method: "analytic", or "bootstrap" to simulate outcomes from the null model instead.
        simulations: The number of simulated outcomes, shared among up to 20 draws of the hyperparameters.
        seed: For the simulations. The default is derived from the fit's.

    Returns:
        The `estimate`, its standard deviation under the null (`null_sd`), the two-sided `p_value`, and
        `prob_positive`, the posterior probability of a positive jump, which is not a p-value.
    """
    require_choice("method", method, ("analytic", "bootstrap"))
    study = Study.read(idata)
    late = late_for(study, average)
    null_sd, p = np.sqrt(np.mean(late.null_sd**2)), p_value(late)
    if method == "bootstrap":
        require_count("simulations", simulations, 100)
        null_sd, p = _bootstrap(study, late, simulations, study.record.rng(3, seed))
    result = {"estimate": late.mean.mean(), "null_sd": null_sd, "p_value": p}
    return pd.Series(result | {"prob_positive": special.ndtr(late.mean / late.sd).mean()}, name=f"late_{late.name}")


def representative_draws(study: Study, count: int) -> Array:
    draws = log_draws(study.record)
    return np.unique(draws[np.linspace(0, len(draws) - 1, count, dtype=int)], axis=0)


def _bootstrap(study: Study, late: Late, simulations: int, rng: np.random.Generator) -> tuple[float, float]:
    thetas = representative_draws(study, _BOOTSTRAP_THETAS)
    target = study.jumps(late.weights.distances, late.weights.values[:, None])
    simulated, exceeding = [], 0
    with step("Simulating from the null model", len(thetas)) as tick:
        for log_theta, share in zip(thetas, np.array_split(np.arange(simulations), len(thetas)), strict=True):
            weights = condition(study.model, log_theta[None], target).mean_unit_weights()[:, 0]
            for start in range(0, len(share), _BATCH):
                simulated.append(
                    weights @ study.null_model.simulate(log_theta, rng, len(share[start : start + _BATCH]))
                )
                exceeding += np.sum(np.abs(simulated[-1]) >= abs(weights @ study.model.y))
            tick()
    return float(np.concatenate(simulated).std()), (exceeding + 1) / (simulations + 1)
