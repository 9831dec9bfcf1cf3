"""Checking the tables against the solver where the sampler went, and mending them."""

from functools import partial

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.likelihood.growth import STEP
from spatialcausal.gaussian.likelihood.lookup import TOLERANCE, Lookup
from spatialcausal.progress import step

_SPLIT_INTERVALS = 3  # around a probe at which a table is wrong


class Checker:
    """`draws` always have a row of `log_theta` each."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self._model = lookup.model
        self._solved: dict[tuple[float, ...], float] = {}  # the solver's log-likelihood at each probe so far

    def verify(self, draws: Array) -> tuple[float, bool]:
        """The largest error at a selection of the draws, and whether the draws can stand."""
        lookup = self._lookup
        if not lookup.tables:
            return 0.0, True
        with step("Checking the likelihood"):
            error = float(self._errors(self._probes(draws)).max())
        covered = all(lookup.covers(part, self._coordinates(part, draws)) for part in lookup.tables)
        strayed = lookup.tables_only and not covered
        return error, error < TOLERANCE and not strayed

    def refine(self, draws: Array) -> None:
        """Extend the tables past the draws, and subdivide them along the axis that is at fault."""
        with step("Refining the likelihood table"):
            for part, table in self._lookup.tables.items():
                visited = self._coordinates(part, draws).T
                table.add([self._extension(part, axis, values) for axis, values in enumerate(visited)])
                probes = self._probes(draws)
                wrong = probes[self._errors(probes) >= TOLERANCE / 2]
                table.add(self._subdivisions(part, wrong))

    def _coordinates(self, part: int, draws: Array) -> Array:
        return draws @ self._model.shape_maps[part].T

    def _probes(self, draws: Array) -> Array:
        """The most extreme draws along each axis, where a table is weakest, and some ordinary ones."""
        coordinates = draws @ np.vstack(self._model.shape_maps).T
        costly = any(part.structure.costly for part in self._model.parts)
        ordinary = np.linspace(0, len(draws) - 1, 2 if costly else 4, dtype=int)
        picks = [*coordinates.argmin(axis=0), *coordinates.argmax(axis=0), *ordinary]
        return np.unique(draws[picks], axis=0)

    def _errors(self, probes: Array) -> Array:
        """The absolute error in the log-likelihood at each probe. It is infinite where either value is missing."""
        keys = [tuple(probe) for probe in probes]
        new = [key for key in keys if key not in self._solved]
        self._solved.update(zip(new, self._model.for_each(self._model.log_likelihood, np.array(new)), strict=True))
        direct = np.array([self._solved[key] for key in keys])
        tabulated = np.array([self._lookup.log_likelihood(probe)[0] for probe in probes])
        errors = np.abs(tabulated - direct)
        return np.where(np.isnan(errors), np.inf, errors)

    def _extension(self, part: int, axis: int, visited: Array) -> list[float]:
        """Nodes that take the axis, and its trusted range, a step beyond what was visited."""
        if not self._lookup.moves[part][axis]:
            return []
        low, high = self._lookup.trusted[part][:, axis]
        if visited.min() < low:
            low = visited.min() - STEP
        if visited.max() > high:
            high = visited.max() + STEP
        self._lookup.trusted[part][:, axis] = low, high

        nodes = self._lookup.tables[part].nodes[axis]
        spacing = STEP / 2
        below = np.arange(nodes[0], low - spacing, -spacing)[1:]
        above = np.arange(nodes[-1], high + spacing, spacing)[1:]
        return [*below, *above]

    def _subdivisions(self, part: int, probes: Array) -> list[list[float]]:
        """For each axis, the middles of the intervals nearest each probe at which that axis errs the most."""
        table = self._lookup.tables[part]
        axes = np.flatnonzero(self._lookup.moves[part]).tolist()
        additions: list[list[float]] = [[] for _ in table.nodes]
        for probe in probes:
            axis = max(axes, key=partial(self._lookup.estimated_error, probe, part))
            nodes = np.array(table.nodes[axis])
            middles = (nodes[1:] + nodes[:-1]) / 2
            distances = np.abs(middles - self._model.shape_maps[part][axis] @ probe)
            additions[axis].extend(middles[np.argsort(distances)[:_SPLIT_INTERVALS]])
        return additions
