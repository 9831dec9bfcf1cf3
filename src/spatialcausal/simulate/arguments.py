"""Reading and checking what the simulators are given."""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError

Seed = int | Sequence[int] | np.random.Generator | None
OverSpace = float | Callable[[Array, Array], Array]


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, or a NumPy Generator; got {seed!r}.") from None


def require_numbers(least: float = -np.inf, /, **given: object) -> None:
    for name, value in given.items():
        if not (isinstance(value, Real) and np.isfinite(float(value)) and float(value) >= least):
            bound = f" of at least {least:g}" * bool(np.isfinite(least))
            raise InputError(f"{name} must be a finite number{bound}; got {value!r}.")


def per_unit(name: str, given: object, count: int) -> Array:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), count)
    except (TypeError, ValueError):
        raise InputError(f"{name} must give one number, or one for each of the {count:,} units.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} is missing or infinite for {np.sum(~np.isfinite(values)):,} units.")
    return values.copy()


def at_points(name: str, given: OverSpace, points: Array) -> Array:
    return per_unit(name, given(*points.T) if callable(given) else given, len(points))
