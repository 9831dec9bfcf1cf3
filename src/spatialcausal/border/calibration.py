"""Testing for an average jump (Appendix C), and the interval of jumps that the test does not reject."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from spatialcausal.arrays import Array
from spatialcausal.border.averages import DEFAULT_AVERAGE, AverageLike, Weights
from spatialcausal.border.effects import Late, conditional_for, late_for, name_of, resolve
from spatialcausal.border.study import Study, Surfaces
from spatialcausal.errors import require_choice, require_count
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import Row, from_moments, tails
from spatialcausal.progress import step

_BOOTSTRAP_THETAS = 20
_BATCH, _BATCH_VALUES = 1000, 20_000_000


def default_method(study: Surfaces) -> str:
    return "paper" if study.record.meta["preset"] == "published" else "robust"


def p_value(means: Array, sds: Array) -> float:
    """Eq 26, averaged over the hyperparameters."""
    return float(np.mean(2 * special.ndtr(-np.abs(means) / sds)))


def null_sds(late: Late, method: str) -> Array:
    return late.robust_sd if method == "robust" else late.null_sd


def inverted(means: Array, sds: Array, prob: float) -> tuple[float, float]:
    """The jumps that the test does not reject."""
    level, centre = 2 * tails(prob)[0], means.mean()
    if p_value(means - centre, sds) <= level:  # only for a small `prob`, when the means vary much between draws
        return centre, centre
    reach = np.ptp(means) - 2 * special.ndtri(level / 4) * sds.max()
    lower, upper = (
        centre + reach * optimize.brentq(lambda t: p_value(means - centre - reach * t, sds) - level, 0, end)
        for end in (-1, 1)
    )
    return lower, upper


def summary_row(late: Late, method: str, prob: float) -> Row:
    lower, upper = inverted(late.mean, sds := null_sds(late, method), prob)
    tests = {"p_value": p_value(late.mean, sds), "calibrated_lower": lower, "calibrated_upper": upper}
    return from_moments(late.mean, late.sd, prob) | tests | {"p_value_paper": p_value(late.mean, late.null_sd)}


def calibrated_test(
    idata: ArvizData,
    average: AverageLike = DEFAULT_AVERAGE,
    *,
    method: str | None = None,
    prob: float = 0.95,
    simulations: int = 10_000,
    seed: int | None = None,
) -> pd.Series:
    """Test the hypothesis of no average jump, with an average's posterior mean as the statistic.

    Args:
        idata: A border fit.
        average: As for `late`.
        method: "paper" takes the estimate's spread from one surface across the border, and "bootstrap" finds
            the same by simulation. "robust" also allows for two surfaces that agree on average, and for uneven
            noise. The default is "robust", or "paper" under published priors.
        prob: The confidence of the interval.
        simulations: For the bootstrap, shared among up to 20 draws of the hyperparameters.
        seed: For the simulations. The default is derived from the fit's.

    Returns:
        The `estimate`, its sd under the null (`null_sd`), the interval of jumps that are not rejected (`lower`,
        `upper`), the two-sided `p_value`, and `prob_positive`, a posterior probability, which is not a p-value.
    """
    study = Study.read(idata)
    method = default_method(study) if method is None else method
    require_choice("method", method, ("robust", "paper", "bootstrap"))
    name, late = name_of(average), late_for(study, average)
    sds, estimate = null_sds(late, method), late.mean.mean()
    null_sd, bounds, p = np.sqrt(np.mean(sds**2)), inverted(late.mean, sds, prob), p_value(late.mean, sds)
    if method == "bootstrap":
        require_count("simulations", simulations, 100)
        simulated, p = _bootstrap(study, resolve(study, average)[1], simulations, study.record.rng(3, seed))
        null_sd, reach = simulated.std(), np.quantile(np.abs(simulated), prob)
        bounds = estimate - reach, estimate + reach
    result = {"estimate": estimate, "null_sd": null_sd, "lower": bounds[0], "upper": bounds[1], "p_value": p}
    return pd.Series(result | {"prob_positive": special.ndtr(late.mean / late.sd).mean()}, name=f"late_{name}")


def representative_draws(study: Study, count: int) -> Array:
    draws = log_draws(study.record)
    return np.unique(draws[np.linspace(0, len(draws) - 1, count, dtype=int)], axis=0)


def batch_sizes(total: int, units: int) -> list[int]:
    """How many outcomes to simulate at a time."""
    size = int(np.clip(_BATCH_VALUES // units, 1, _BATCH))
    return [min(size, total - start) for start in range(0, total, size)]


def _bootstrap(study: Study, weights: Weights, simulations: int, rng: np.random.Generator) -> tuple[Array, float]:
    thetas, simulated, exceeding = representative_draws(study, _BOOTSTRAP_THETAS), [], 0
    with step("Simulating from the null model", len(thetas)) as tick:
        for log_theta, share in zip(thetas, np.array_split(np.arange(simulations), len(thetas)), strict=True):
            u = conditional_for(study, log_theta[None], weights).mean_unit_weights()[:, 0]
            for size in batch_sizes(len(share), len(u)):
                simulated.append(u @ study.null_model.simulate(study.null_theta(log_theta), rng, size))
                exceeding += np.sum(np.abs(simulated[-1]) >= abs(u @ study.model.y))
            tick()
    return np.concatenate(simulated), (exceeding + 1) / (simulations + 1)
