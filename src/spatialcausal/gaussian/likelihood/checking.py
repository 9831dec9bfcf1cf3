"""Checking the tables against the solver where the sampler went, and mending them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.likelihood.given import GivenDraws
from spatialcausal.gaussian.likelihood.growth import STEP
from spatialcausal.gaussian.likelihood.guarded import guarded_statistics
from spatialcausal.gaussian.likelihood.lookup import TOLERANCE, Lookup, Valuation
from spatialcausal.progress import step

_SPLIT_INTERVALS = 3  # around a probe at which a table is wrong
_GIVEN_ROUNDS = 4  # of subdividing. Given coefficients can be far from those for which the table was built.
_FARTHEST_VALUES = 2


class _Probe(NamedTuple):
    row: int
    log_theta: Array
    value_of: Valuation


class Checker:
    """`draws` always have a row of `log_theta` each. The likelihood is the marginal one, unless some are `given`."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self._model = lookup.model
        self._solved: dict[tuple[float, ...], list[Array]] = {}  # the solver's statistics at each probe so far

    def verify(self, draws: Array, given: GivenDraws | None = None) -> tuple[float, bool]:
        """The largest error at a selection of the draws, and whether the draws can stand."""
        lookup = self._lookup
        if not lookup.tables:
            return 0.0, True
        with step("Checking the likelihood"):
            error = float(self._errors(self._probes(draws, given)).max())
        covered = all(lookup.covers(part, self._coordinates(part, draws)) for part in lookup.tables)
        strayed = lookup.tables_only and not covered
        return error, error < TOLERANCE and not strayed

    def guarded_error(self, draws: Array, given: GivenDraws) -> float:
        """The same error for `guarded_statistics`, which need every coefficient."""
        if not self._lookup.tables:
            return 0.0
        probes = self._probes(draws, given)
        with step("Checking the likelihood"):
            residuals = [given.likelihood.residual(given.values[probe.row]) for probe in probes]
            read = map(partial(guarded_statistics, self._lookup), [probe.log_theta for probe in probes], residuals)
            return float(self._errors(probes, list(read)).max())

    def refine(self, draws: Array, given: GivenDraws | None = None) -> None:
        """Extend the tables past the draws, and subdivide them along the axis that is at fault."""
        probes = self._probes(draws, given)
        with step("Refining the likelihood table"):
            for _ in range(1 if given is None else _GIVEN_ROUNDS):
                for part, table in self._lookup.tables.items():
                    visited = self._coordinates(part, draws).T
                    table.add([self._extension(part, axis, values) for axis, values in enumerate(visited)])
                    wrong = [probes[index] for index in np.flatnonzero(self._errors(probes) >= TOLERANCE / 2)]
                    table.add(self._subdivisions(part, wrong))

    def _coordinates(self, part: int, draws: Array) -> Array:
        return draws @ self._model.shape_maps[part].T

    def _probes(self, draws: Array, given: GivenDraws | None) -> list[_Probe]:
        """The most extreme draws along each axis, where a table is weakest, and some ordinary ones."""
        coordinates = draws @ np.vstack(self._model.shape_maps).T
        costly = any(part.structure.costly for part in self._model.parts)
        ordinary = np.linspace(0, len(draws) - 1, 2 if costly else 4, dtype=int)
        rows = {*coordinates.argmin(axis=0), *coordinates.argmax(axis=0), *ordinary}
        if given is None:
            return [_Probe(row, draws[row], self._lookup.marginal(draws[row])) for row in rows]

        def value_at(row: int, statistics: Sequence[Array]) -> float:
            return given.likelihood(draws[row], given.values[row], statistics).value

        moving = given.values[:, np.ptp(given.values, axis=0) > 0]
        if moving.size:
            distances = np.linalg.norm((moving - moving.mean(axis=0)) / moving.std(axis=0), axis=1)
            rows.update(np.argsort(distances)[-_FARTHEST_VALUES:])
        return [_Probe(row, draws[row], partial(value_at, row)) for row in rows]

    def _errors(self, probes: list[_Probe], read: list[list[Array]] | None = None) -> Array:
        """The absolute error in the log-likelihood at each probe. It is infinite where either value is missing.

        `read` has the statistics to judge at each probe, which by default are the lookup's.
        """
        new = list({tuple(probe.log_theta) for probe in probes} - self._solved.keys())
        self._solved.update(zip(new, self._model.for_each(self._model.direct_statistics, np.array(new)), strict=True))
        read = read or [self._lookup.statistics(probe.log_theta) for probe in probes]
        direct = np.array([probe.value_of(self._solved[tuple(probe.log_theta)]) for probe in probes])
        tabulated = np.array([probe.value_of(statistics) for probe, statistics in zip(probes, read, strict=True)])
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

    def _subdivisions(self, part: int, probes: list[_Probe]) -> list[list[float]]:
        """For each axis, the middles of the intervals nearest each probe at which that axis errs the most."""
        table = self._lookup.tables[part]
        axes = np.flatnonzero(self._lookup.moves[part]).tolist()
        additions: list[list[float]] = [[] for _ in table.nodes]
        for probe in probes:
            axis = max(axes, key=partial(self._lookup.estimated_error, probe.log_theta, part, value_of=probe.value_of))
            nodes = np.array(table.nodes[axis])
            middles = (nodes[1:] + nodes[:-1]) / 2
            distances = np.abs(middles - self._model.shape_maps[part][axis] @ probe.log_theta)
            additions[axis].extend(middles[np.argsort(distances)[:_SPLIT_INTERVALS]])
        return additions
