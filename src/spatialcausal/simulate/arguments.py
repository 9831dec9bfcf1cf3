"""Reading and checking what the simulators are given."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_count

Seed = int | Sequence[int] | np.random.Generator | None
OverSpace = float | Callable[[Array, Array], Array]


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, or a NumPy Generator; got {seed!r}.") from None


def require_numbers(least: float = -np.inf, /, **given: object) -> None:
    """Each argument, given under its own name, must be finite and at least `least`."""
    bound = f" of at least {least:g}" if np.isfinite(least) else ""
    for name, value in given.items():
        if not (isinstance(value, Real) and np.isfinite(float(value)) and float(value) >= least):
            raise InputError(f"{name} must be a finite number{bound}; got {value!r}.")


def unit_count(units: object) -> int | None:
    """How many units to make, or None if `units` are the user's own."""
    if not isinstance(units, Integral | float):
        return None
    require_count("units", units, 2)
    return int(units)


def column_count(draws: int | None) -> int:
    """Without `draws` there is one column, which is returned as a vector."""
    count = 1 if draws is None else draws
    require_count("draws", count, 1)
    return count


def per_unit(name: str, given: object, count: int) -> Array:
    """One number, or one for each unit, as a new vector."""
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), count)
    except (TypeError, ValueError):
        raise InputError(f"{name} must give one number, or one for each of the {count:,} units.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} is missing or infinite for {np.sum(~np.isfinite(values)):,} units.")
    return values.copy()


def at_points(name: str, given: OverSpace, points: Array) -> Array:
    """A number, or a function of the arrays x and y, at each of the points."""
    x, y = points.T
    values = given(x, y) if callable(given) else given
    return per_unit(name, values, len(points))
