"""Choosing the solver for Gaussian-process surfaces."""

import hashlib
from weakref import WeakValueDictionary

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import require_choice
from spatialcausal.gaussian.clustered import ClusteredSurfaces
from spatialcausal.gaussian.dense import DenseSurfaces
from spatialcausal.gaussian.sites import Noise, distinct_rows
from spatialcausal.gaussian.structure import Field, Structure
from spatialcausal.gaussian.vecchia import VecchiaSurfaces
from spatialcausal.memory import require_memory

SOLVERS = ("auto", "exact", "vecchia")

# The sites of one surface, or several of the same cost in all, past which the exact solver is the slower.
_MOST_EXACT, _MOST_EXACT_WITH_EXTRAS = 3500, 2000

_in_use: WeakValueDictionary[bytes, VecchiaSurfaces] = WeakValueDictionary()  # a fit asks for its tree several times


def choose_solver(solver: str, points: Array, surface: Array, noise: Noise) -> dict[str, object]:
    """What a fit records: the `solver`, and the Vecchia approximation's `resolution` or None."""
    require_choice("solver", solver, SOLVERS)
    sizes = np.bincount(distinct_rows(np.column_stack([surface, points]))[0][:, 0].astype(int)).astype(float)
    small = np.cbrt(np.sum(sizes**3)) <= (_MOST_EXACT if noise.is_plain else _MOST_EXACT_WITH_EXTRAS)
    if solver == "exact" or (solver == "auto" and small):
        return {"solver": "exact", "resolution": None}
    # Fewer sites can afford more knots.
    return {"solver": "vecchia", "resolution": round(float(np.clip((5e4 / sizes.sum()) ** 0.25, 1, 2)), 2)}


def require_room(units: int, columns: int, resolution: float | None) -> None:
    """Refuse a fit before any work is done. The exact solver checks its own matrices."""
    # Each column is held about 20 times: with the data, and solved at each anchor.
    needed = units * (170.0 * columns + 1600 * (resolution or 0))
    way_out = "Use fewer units, such as those nearest the border, or fewer covariates and levels of categories."
    require_memory(needed, f"A model of {units:,} units and {columns:,} columns", way_out)


def surfaces(
    points: Array, surface: Array, kernel: str, resolution: float | None, noise: Noise, focus: Array | None = None
) -> Structure:
    if noise.is_plain:
        return plain_surfaces(points, surface, kernel, resolution, focus)
    if resolution is None:
        return ClusteredSurfaces(DenseSurfaces(points, surface, kernel), noise)
    return VecchiaSurfaces(points, surface, kernel, noise, resolution, focus)


def plain_surfaces(
    points: Array, surface: Array, kernel: str, resolution: float | None, focus: Array | None = None
) -> Field:
    if resolution is None:
        return DenseSurfaces(points, surface, kernel)
    parts = points, surface, np.array(resolution), np.empty(0) if focus is None else focus
    arrays = [part.astype(float).tobytes() for part in parts]
    key = hashlib.sha256(b"|".join([kernel.encode(), *arrays])).digest()
    if (field := _in_use.get(key)) is None:
        field = _in_use[key] = VecchiaSurfaces(points, surface, kernel, Noise(), resolution, focus)
    return field
