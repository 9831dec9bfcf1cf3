"""What spatial weighting balances: functions of the covariates, and leading eigenvectors of the structures."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_choice, require_count, require_positive, warn
from spatialcausal.inference.record import Record
from spatialcausal.regression.design import Design
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.structures import GP, ICAR, RANDOM_EFFECTS, SPATIAL_STRUCTURES

BASES = ("linear", "squares", "interactions")
_DEFAULT_COUNT = 10


def eigenvector_counts(given: Mapping[str, int] | None, design: Design) -> dict[str, int]:
    """How many to take of each structure, leaving out those of which none are wanted."""
    if given is None:
        return _default_counts(design)
    if not isinstance(given, Mapping):
        raise InputError(f'eigenvectors must give a count for each structure, as in {{"gp": 10}}; got {given!r}.')
    for name, count in given.items():
        require_choice("structure", name, SPATIAL_STRUCTURES)
        require_count(f"The number of {name} eigenvectors", count, 0)
    return {name: int(count) for name, count in given.items() if count}


def _default_counts(design: Design) -> dict[str, int]:
    if design._places is not None:
        return {GP.name: _DEFAULT_COUNT}
    if design._given is not None:
        return {ICAR.name: _DEFAULT_COUNT}
    if design._group is not None:
        return {RANDOM_EFFECTS.name: _DEFAULT_COUNT}
    return {}


def chosen_lengthscale(given: float | None, record: Record[RegressionSpec]) -> float | None:
    """For the Gaussian process's eigenvectors, if there are any. The default is its prior median."""
    if GP.name not in record.spec.eigenvectors:
        if given is not None:
            raise InputError('The lengthscale is for "gp" eigenvectors, and there are none.')
        return None
    if given is None:
        return GP.default_priors(record)["lengthscale"].median
    require_positive("lengthscale", given)
    return given


def balanced_columns(record: Record[RegressionSpec], basis: str) -> dict[str, Array]:
    """Each constraint's value for each unit, by name."""
    columns = _covariate_columns(record, basis) | _eigenvector_columns(record)
    # A constant is balanced by any weights.
    varying = {name: values for name, values in columns.items() if values.std() > 1e-12 * np.abs(values).max()}
    if not varying:
        raise InputError("There is nothing to balance. Add covariates to the formula, or eigenvectors.")
    return varying


def _covariate_columns(record: Record[RegressionSpec], basis: str) -> dict[str, Array]:
    """Products are of centred columns, so that shifting a covariate changes nothing."""
    columns = dict(zip(record.spec.covariates, record.data["covariates"].values.T, strict=True))
    centred = {name: values - values.mean() for name, values in columns.items()}
    if basis != "linear":
        for name, values in centred.items():
            if len(np.unique(values)) > 2:  # a dummy's square only repeats it
                columns[f"{name}²"] = values**2
    if basis == "interactions":
        for first, second in combinations(centred, 2):
            columns[f"{first} × {second}"] = centred[first] * centred[second]
    return columns


def _eigenvector_columns(record: Record[RegressionSpec]) -> dict[str, Array]:
    shape = np.array([record.spec.lengthscale or 1.0, 1.0])  # only a lengthscale changes S
    columns = {}
    for name, count in record.spec.eigenvectors.items():
        _, vectors = SPATIAL_STRUCTURES[name].covariance(record).eigenpairs(shape, count)
        if vectors.shape[1] < count:
            warn(f"{name} has only {vectors.shape[1]} eigenvectors, and all were used.")
        for number, vector in enumerate(vectors.T, start=1):
            columns[f"{name} eigenvector {number}"] = vector
    return columns
