"""Covariates that were computed from the treatment before the formula saw them, such as treated × age."""

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.inputs.formulas.covariates import Covariates

_MOST_UNITS = 500


def disguised_terms(covariates: Covariates, z: Array, *, is_binary: bool, role: str) -> list[str]:
    """A sentence for each. Such a column cannot be set the other way, so the effect is not the average one."""
    step = 1 + len(z) // _MOST_UNITS
    values, z = covariates.values[::step], z[::step]
    if len(z) < 20 or np.ptp(z) == 0:
        return []
    sentences = []
    for column in np.flatnonzero(~covariates.categorical & ~covariates.interacting):
        if _is_product(values, int(column), z) or _follows_alone(values[:, column], z, is_binary):
            sentences.append(
                f"{covariates.names[column]} seems to be computed from the {role}. If so, the reported effect holds "
                f"it fixed, and is not the average effect. Write it in the formula with the {role}'s own column, as "
                "a:b or I(a**2), and the effect is averaged."
            )
    return sentences


def _is_product(values: Array, column: int, z: Array) -> bool:
    """Whether it is z times another column, to the rounding of a saved file."""
    target = values[:, [column]]
    products = np.delete(values, column, axis=1) * z[:, None]
    misses = np.abs(products - target).max(axis=0, initial=0)
    return bool(np.any(misses < 1e-4 * target.std()))


def _follows_alone(values: Array, z: Array, is_binary: bool) -> bool:
    """Whether it varies in one arm only or, for a dose, is a curve in that dose."""
    if len(np.unique(values)) <= 2:
        return False
    if is_binary:
        arms = values[z == 0], values[z == 1]
        return any(
            len(still) >= 10 and np.ptp(still) == 0 and np.mean(other != still[0]) > 0.9
            for still, other in (arms, arms[::-1])
        )
    if len(np.unique(z)) < 10:
        return False
    basis = np.vander((z - z.mean()) / z.std(), 4)
    if z.min() > 0:
        basis = np.column_stack([basis, np.log(z), np.sqrt(z / z.max())])
    residual = values - basis @ np.linalg.lstsq(basis, values)[0]
    return bool(residual.std() < 1e-3 * values.std())
