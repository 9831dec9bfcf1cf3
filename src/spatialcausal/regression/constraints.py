"""What spatial weighting balances, and how closely."""

from collections.abc import Mapping
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, suggestion, warn
from spatialcausal.inference.stack import is_arviz
from spatialcausal.regression.program import BalancingProgram
from spatialcausal.regression.study import Study

BASES = ("linear", "squares", "interactions")
_CANDIDATES = (0.0001, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)


def balanced_columns(study: Study, basis: str, eigenvectors: Mapping[str, int], lengthscale: float) -> dict[str, Array]:
    """Products are of centred columns, so that shifting a covariate changes nothing."""
    columns = dict(zip(study.record.spec.covariates, study.covariates.T, strict=True))
    centred = {name: values - values.mean() for name, values in columns.items()}
    if basis != "linear":
        columns |= {f"{name}²": x**2 for name, x in centred.items() if len(np.unique(x)) > 2}
    if basis == "interactions":
        columns |= {f"{a} × {b}": centred[a] * centred[b] for a, b in combinations(centred, 2)}
    for name, count in eigenvectors.items():
        vectors = study.field_named(name).eigenpairs(np.array([lengthscale, 1.0]), count)[1]
        if vectors.shape[1] < count:
            warn(f"{name} has only {vectors.shape[1]} eigenvectors, and all were used.")
        columns |= {f"{name} eigenvector {k + 1}": vector for k, vector in enumerate(vectors.T)}
    # A constant is balanced by any weights.
    return {name: values for name, values in columns.items() if values.std() > 1e-12 * np.abs(values).max()}


def tolerances(
    given: Any, study: Study, names: list[str], scaled: Array, program: BalancingProgram
) -> tuple[Array, str]:
    """One for each column of `scaled`, and in words where they came from."""
    if is_arviz(given):
        other = Study.read(given)
        if not (other.record.index.equals(study.record.index) and np.array_equal(other.treatment, study.treatment)):
            raise InputError("To copy tolerances from a fit, it must have the same units, in the same order.")
        return np.abs(other.weights @ scaled), f"those achieved by the {other.method} regression"
    if isinstance(given, str) and given == "search":
        found = _search(scaled[study.treated].mean(axis=0), scaled[~study.treated], program)
        return np.full(len(names), found), f"{found:.3g} sd, found by search"
    by_name = dict(given) if isinstance(given, Mapping) else {"default": given}
    for name, value in by_name.items():
        if name not in (known := ["default", "eigenvectors", *names]):
            raise InputError(f"There is no constraint {name!r}. {suggestion(name, known)}")
        if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise InputError(f'tolerance must be "search", a fit, or finite numbers of at least 0; got {value!r}.')
    keys = [[name, *["eigenvectors"] * (" eigenvector " in name), "default"] for name in names]
    chosen = [next((by_name[key] for key in each if key in by_name), None) for each in keys]
    if None in chosen:
        raise InputError(f'There is no tolerance for {names[chosen.index(None)]}. Add it, or add a "default".')
    return np.array(chosen, dtype=float), "set by the user"


def _search(target: Array, controls: Array, program: BalancingProgram) -> float:
    """The candidate whose weights stay best balanced when the controls are resampled (Wang and Zubizarreta 2020).

    The outcome plays no part. The imbalance is linear in the resampling, so its mean square has a closed form.
    """
    scores = {}
    for candidate in _CANDIDATES:
        if (weights := program.weights(target, np.full(len(target), candidate))) is not None:
            mean = weights @ controls
            scores[candidate] = np.sum((mean - target) ** 2 + weights**2 @ (controls - mean) ** 2)
    return min(scores, key=scores.__getitem__, default=_CANDIDATES[-1])
