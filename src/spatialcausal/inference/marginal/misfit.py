"""Tests of two assumptions that decide how wide an interval is: a constant effect, and even noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from spatialcausal.arrays import Array
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.inference.checks import EVEN_NOISE, Check

_LEVEL = 0.01
_SD_RATIO = 1.4  # between two arms; a smaller difference hardly moves an interval
_WIDENING = 1.25
_FEWEST_UNITS = 5


@dataclass(frozen=True)
class AddedColumns:
    """The coefficients of k columns that a model lacks, their k by k covariance, and a test that all are zero."""

    coefficients: Array
    covariance: Array
    rank: int
    p_value: float


def add_columns(model: LinearModel, log_theta: Array, columns: Array) -> AddedColumns:
    """Generalised least squares for further columns E (n by k), given the hyperparameters.

    With P the precision of y once the model's own coefficients are integrated out, the estimate is
    γ = (EᵀPE)⁺EᵀPy. The test is the usual F test, so it does not rely on the overall scale in `log_theta`.
    Directions that the model's own columns already span are left at zero.
    """
    scales = np.sqrt(np.sum(columns * model.solve(log_theta, columns), axis=0))
    scales[scales == 0] = 1
    scaled = columns / scales
    information = scaled.T @ model.precision_times(log_theta, scaled)
    score = scaled.T @ model.scores(log_theta, model.y[:, None])[:, 0]

    eigenvalues, vectors = np.linalg.eigh(information)
    identified = eigenvalues > 1e-8
    covariance = (vectors[:, identified] / eigenvalues[identified]) @ vectors[:, identified].T
    coefficients = covariance @ score

    rank = int(identified.sum())
    explained = score @ coefficients
    unexplained = model.quadratic(log_theta, model.y[:, None])[0] - explained
    freedom = len(model.y) - model.fixed_count - rank
    p_value = 1.0
    if rank and freedom > 0:
        p_value = float(stats.f.sf((explained / rank) / (max(unexplained, 1e-300) / freedom), rank, freedom))
    return AddedColumns(coefficients / scales, covariance / np.outer(scales, scales), rank, p_value)


def even_noise_check(residuals: Array, shares: Array, sd: float, arms: dict[str, Array], remedy: str) -> Check:
    """Whether the noise differs between the arms, or is greater where the estimate puts its weight.

    The sandwich variance of an estimate uᵀy is sd² + Σ uᵢ²σᵢ²(eᵢ² − 1) (after White 1980). The arms are compared
    by the test of Brown and Forsythe (1974), and the weights by the correlation of |eᵢ| with uᵢ².

    Args:
        residuals: The n leave-one-out residuals e, in the sds that the model gives them.
        shares: Each unit's part uᵢ²σᵢ² of the estimate's variance.
        sd: The estimate's posterior sd.
        arms: Two masks of units, by name.
        remedy: A sentence on what to do.
    """
    squares = residuals**2 / np.mean(residuals**2)
    noise_share = min(shares.sum() / sd**2, 1)
    widening = np.sqrt(1 + noise_share * (shares @ squares / shares.sum() - 1))
    spreads = pd.Series({name: np.sqrt(squares[arm].mean()) for name, arm in arms.items()})
    table = pd.DataFrame({"units": [arm.sum() for arm in arms.values()], "residual_sd": spreads})
    table = table.assign(posterior_sd=sd, sandwich_sd=sd * widening)

    ratio = spreads.max() / max(spreads.min(), 1e-12)
    arms_differ = False
    if table["units"].min() >= _FEWEST_UNITS and ratio > _SD_RATIO:
        arms_differ = stats.levene(*(residuals[arm] for arm in arms.values())).pvalue < _LEVEL
    follows_weights = False
    if widening > _WIDENING:
        follows_weights = stats.pearsonr(shares, np.abs(residuals), alternative="greater").pvalue < _LEVEL / 2

    consequence = f"Allowing for that, the effect's sd is about {sd * widening:.3g}, where the model gives {sd:.3g}."
    if abs(widening - 1) < 0.1:
        consequence = "That hardly changes this effect's sd, but the model weights the units less well than it could."
    if arms_differ:
        cause = f"The noise's spread is {ratio:.2g} times as great for {spreads.idxmax()} as for {spreads.idxmin()}."
    elif follows_weights:
        cause = "The noise's spread is greater among the units that count most."
    else:
        sentence = (
            f"The noise's spread is about even: a sandwich estimate of the effect's sd is {widening:.2f} of ours."
        )
        return Check(EVEN_NOISE, "pass", sentence, table)
    return Check(EVEN_NOISE, "warn", f"{cause} {consequence} {remedy}", table)
