"""How closely spatial weighting must balance each constraint, in standard deviations."""

from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, suggestion
from spatialcausal.inference.stack import ArvizData, is_arviz
from spatialcausal.regression.estimator import Estimator
from spatialcausal.regression.reading import read_estimator
from spatialcausal.regression.weighting.program import BalancingProgram

Tolerance: TypeAlias = "float | str | Mapping[str, float] | ArvizData"

_CANDIDATES = (0.0001, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)


def tolerances(
    given: Tolerance, units: Estimator, names: list[str], scaled: Array, program: BalancingProgram
) -> tuple[Array, str]:
    """One for each of the standardised constraints `scaled`, n by k, and in words where they came from."""
    if is_arviz(given):
        other = read_estimator(given)
        same_units = other.record.index.equals(units.record.index) and np.array_equal(other.treatment, units.treatment)
        if not same_units:
            raise InputError("To copy tolerances from a fit, it must have the same units, in the same order.")
        return np.abs(other.weights @ scaled), f"those achieved by the {other.spec.model} regression"
    if isinstance(given, str) and given == "search":
        target = scaled[units.treated].mean(axis=0)
        found = _search(target, scaled[~units.treated], program)
        return np.full(len(names), found), f"{found:.3g} sd, found by search"
    by_name = dict(given) if isinstance(given, Mapping) else {"default": given}
    _require_valid(by_name, names)
    return np.array([_look_up(name, by_name) for name in names], dtype=float), "set by the user"


def _require_valid(by_name: Mapping[str, object], names: list[str]) -> None:
    known = ["default", "eigenvectors", *names]
    for name, value in by_name.items():
        if name not in known:
            raise InputError(f"There is no constraint {name!r}. {suggestion(name, known)}")
        if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise InputError(f'tolerance must be "search", a fit, or finite numbers of at least 0; got {value!r}.')


def _look_up(name: str, by_name: Mapping[str, object]) -> object:
    if name in by_name:
        return by_name[name]
    if " eigenvector " in name and "eigenvectors" in by_name:
        return by_name["eigenvectors"]
    if "default" in by_name:
        return by_name["default"]
    raise InputError(f'There is no tolerance for {name}. Add it, or add a "default".')


def _search(target: Array, controls: Array, program: BalancingProgram) -> float:
    """The candidate whose weights stay best balanced when the controls are resampled (Wang and Zubizarreta 2020).

    The outcome plays no part. The imbalance is linear in the resampling, so its mean square has a closed form:
    ‖m − target‖² + Σᵢ wᵢ²‖xᵢ − m‖², where xᵢ is a row of `controls` and m = Σᵢ wᵢxᵢ.
    """
    mean_squares = {}
    for candidate in _CANDIDATES:
        weights = program.weights(target, np.full(len(target), candidate))
        if weights is None:
            continue
        mean = weights @ controls
        variance = weights**2 @ (controls - mean) ** 2
        mean_squares[candidate] = np.sum((mean - target) ** 2 + variance)
    if not mean_squares:
        return _CANDIDATES[-1]
    return min(mean_squares, key=lambda candidate: mean_squares[candidate])


def too_tight(program: BalancingProgram, target: Array, allowed: Array, names: list[str]) -> InputError:
    """The error for tolerances that no weights can meet."""
    blame = program.shortfall(target, allowed).blame
    at_fault = [names[i] for i in np.argsort(-blame) if blame[i] > 1e-4 * blame.max()]
    least = program.shortfall(target, np.zeros_like(allowed)).amount
    third_digit = 10 ** (np.floor(np.log10(max(least, 1e-4))) - 2)
    rounded_up = (np.floor(least / third_digit) + 1) * third_digit
    return InputError(
        f"No weighting of the controls matches the treated this closely. At fault, the worst first: "
        f"{listing(at_fault, 20)}. The smallest tolerance that works for all constraints is "
        f"{rounded_up:.3g} sd. Use that, or remove constraints."
    )
