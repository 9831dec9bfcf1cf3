"""Tests of the whole cliff, by parametric bootstrap: that it is zero everywhere (section S-3), or constant."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.border.averages import inverse_variance, regularised
from spatialcausal.border.calibration import batch_sizes, representative_draws
from spatialcausal.border.null import null_covariance
from spatialcausal.border.study import Study
from spatialcausal.errors import InputError, require_choice, require_count, warn
from spatialcausal.gaussian.algebra.roots import symmetric_root
from spatialcausal.gaussian.conditioning.conditional import Conditional, condition
from spatialcausal.inference.stack import ArvizData
from spatialcausal.memory import require_memory
from spatialcausal.progress import step

LIKELIHOOD_CAVEAT = (
    "The likelihood test also reacts to misfit far from the border, and on real placebo borders rejects about three "
    "times as often as it should. Do not rely on its p-value unless placebo_check passes. Prefer calibrated_test."
)

_THETAS = 10

# Given the hyperparameters, a count and a generator: the observed statistic and simulated ones.
Bootstrap = Callable[[Study, Array, int, np.random.Generator], tuple[float, Array]]


def cliff_given(study: Study, log_theta: Array) -> Conditional:
    require_memory(
        50 * len(study.points) * len(study.sentinels),
        "Every unit's weight at every sentinel",
        "Fit with fewer sentinels.",
    )
    return condition(study.model, log_theta[None], study.jumps([study.cliff]))


def chi_squared(covariance: Array, cliffs: Array) -> Array:
    """μᵀΣ⁻¹μ for each column μ."""
    root = linalg.cholesky(regularised(covariance), lower=True)
    return np.sum(linalg.solve_triangular(root, cliffs, lower=True) ** 2, axis=0)


def _of_cliff(*, centred: bool) -> Bootstrap:
    def bootstrap(study: Study, log_theta: Array, count: int, rng: np.random.Generator) -> tuple[float, Array]:
        cliff = cliff_given(study, log_theta)
        covariance, smoother = cliff.mean_covariance(), cliff.mean_unit_weights()
        if centred:
            smoother = smoother - (smoother @ inverse_variance(covariance))[:, None]
        # The estimated cliff is linear in the outcome, so it can be simulated without simulating that.
        root = symmetric_root(null_covariance(study, log_theta, smoother))
        cliffs = np.column_stack([study.model.y @ smoother, root @ rng.standard_normal((len(root), count))])
        statistics = chi_squared(covariance, cliffs)
        return statistics[0], statistics[1:]

    return bootstrap


def _likelihood(study: Study, log_theta: Array, count: int, rng: np.random.Generator) -> tuple[float, Array]:
    null, null_theta = study.null_model, study.null_theta(log_theta)

    def gain(outcomes: Array) -> Array:
        return (null.quadratic(null_theta, outcomes) - study.model.quadratic(log_theta, outcomes)) / 2

    simulated = np.concatenate([gain(null.simulate(null_theta, rng, size)) for size in batch_sizes(count, len(null.y))])
    # Flat priors leave the log-likelihoods' difference with an arbitrary constant, so it is measured from its mean.
    return gain(null.y[:, None])[0] - simulated.mean(), simulated - simulated.mean()


def _test(study: Study, bootstrap: Bootstrap, simulations: int, seed: int | None, name: str) -> pd.Series:
    require_count("simulations", simulations, 100)
    thetas, rng, statistics, exceeding = representative_draws(study, _THETAS), study.record.rng(4, seed), [], 0
    with step("Simulating from the null model", len(thetas)) as tick:
        for log_theta, share in zip(thetas, np.array_split(np.arange(simulations), len(thetas)), strict=True):
            observed, simulated = bootstrap(study, log_theta, len(share), rng)
            statistics.append(observed)
            exceeding += int(np.sum(simulated >= observed))
            tick()
    return pd.Series({"statistic": np.mean(statistics), "p_value": (exceeding + 1) / (simulations + 1)}, name=name)


def sharp_test(
    idata: ArvizData, statistic: str = "chi_squared", *, simulations: int = 5000, seed: int | None = None
) -> pd.Series:
    """Test the hypothesis that the jump is zero at every point of the border.

    Args:
        idata: A border fit.
        statistic: "chi_squared", from the estimated cliff; or "likelihood", the log marginal likelihood less the
            null model's, centred on its mean under the null, which also reacts to misfit far from the
            border, and so comes with a warning.
        simulations: The number of simulated data sets, shared among up to 10 draws of the hyperparameters.
        seed: For the simulations. The default is derived from the fit's.
    """
    require_choice("statistic", statistic, ("chi_squared", "likelihood"))
    study, bootstrap = Study.read(idata), _likelihood if statistic == "likelihood" else _of_cliff(centred=False)
    if statistic == "likelihood" and study.separate and not study.constant_effect:
        raise InputError("With separate hyperparameters the likelihood gains even without a jump. Use chi_squared.")
    if statistic == "likelihood":
        warn(LIKELIHOOD_CAVEAT)
    return _test(study, bootstrap, simulations, seed, statistic)


def constancy_test(idata: ArvizData, *, simulations: int = 5000, seed: int | None = None) -> pd.Series:
    """Test the hypothesis that the jump is the same all along the border, whatever its size.

    The statistic is the chi-squared one, after taking away the inverse-variance average.
    """
    study = Study.read(idata)
    if study.constant_effect or len(study.sentinels) < 2:
        raise InputError("To test whether the jump is constant, fit two_gp with several sentinels.")
    return _test(study, _of_cliff(centred=True), simulations, seed, "constancy")
