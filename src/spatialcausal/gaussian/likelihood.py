"""A marginal likelihood that costs the same to evaluate whatever the number of units.

Each part's statistics are tabulated over its shape. The table grows until it covers the posterior and is
subdivided until it is accurate there. Anywhere else the likelihood is computed directly.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import optimize

from spatialcausal.arrays import Array
from spatialcausal.gaussian.model import LinearModel
from spatialcausal.gaussian.table import Table
from spatialcausal.progress import step

TOLERANCE = 0.01

_NEGLIGIBLE = 12.0  # a log posterior this far below its peak is reached by about one draw in 100,000
_STEP = 1.0  # between the first nodes of a costly axis
_WARP = 0.5
_FINEST_STEP = 1 / 128
_RATIO_NODES = np.arange(-40, 41) * 0.4
_PILOT_SHARE = 1 / 8
_SEARCH = 10  # the distance in logs from the posterior mode, within which the best fit is sought
_MOST_ROUNDS = 40
_DIFFERENCE_STEP = 1e-5


class TabulatedLikelihood:
    """`centre` and `spread` summarise the prior of `log_theta`, and only guide where the table is built.

    A spread of 0 marks a fixed parameter.
    """

    def __init__(self, model: LinearModel, centre: Array, spread: Array) -> None:
        self._centre, self._spread, self.free, self._table_only = centre, spread, spread > 0, False
        self._precision = self.free / np.where(self.free, spread, 1) ** 2
        self.tabulate(model)

    def tabulate(self, model: LinearModel) -> None:
        """Start afresh, with this model."""
        self.model, centre, spread = model, self._centre, self._spread
        self._tables: dict[int, Table] = {}
        self._trusted: dict[int, Array] = {}
        self._direct: dict[int, tuple[bytes, Array]] = {}
        self._probed: dict[tuple[float, ...], float] = {}
        self.mode = centre
        with step("Tabulating the likelihood"):
            if self.free.any() and any(part.structure.costly for part in model.parts):
                count = len((sample := model.pilot(_PILOT_SHARE)).names)
                pilot = TabulatedLikelihood(sample, centre[:count], spread[:count])
                self.mode = np.append(pilot.mode, centre[count:])
                model.measure_ratios_along([pilot.ridge_slope(part) for part in range(len(model.parts))])
            self._moves = [(to[:, self.free] != 0).any(axis=1) for to in model.shape_maps]
            for part, moves in enumerate(self._moves):
                if moves.any():
                    self._start_table(part)
            for part in self._tables:
                self._grow(part)

    def __call__(self, log_theta: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient in the free entries of `log_theta`."""
        if not log_theta.dot(log_theta) < 150**2:  # overflow, met only on a diverging trajectory
            return -np.inf, np.zeros(len(log_theta))
        statistics = [self._statistics(i, to.dot(log_theta)) for i, to in enumerate(self.model.shape_maps)]
        return self.model.combine(log_theta, statistics)

    def log_posterior(self, position: Array) -> tuple[float, Array]:
        """Up to a constant, for the free entries of `log_theta` under the normal priors that guide the table."""
        log_theta = self._centre.copy()
        log_theta[self.free] = position
        log_likelihood, gradient = self(log_theta)
        pull = (self._centre - log_theta) * self._precision
        return log_likelihood + 0.5 * pull.dot(log_theta - self._centre), (gradient + pull)[self.free]

    @contextmanager
    def table_only(self) -> Iterator[None]:
        """Never compute directly, so that warm-up can stray cheaply. `verify` must then see the draws."""
        previous, self._table_only = self._table_only, True
        try:
            yield
        finally:
            self._table_only = previous

    def _statistics(self, part: int, log_shape: Array) -> Array:
        if part in self._tables and (self._table_only or self._covers(part, log_shape)):
            return self._tables[part](log_shape)
        key = log_shape.tobytes()
        if part not in self._direct or self._direct[part][0] != key:
            rows = np.tile(self.model.statistics(part, log_shape), (1 + len(log_shape), 1))
            for axis, nudge in enumerate(np.eye(len(log_shape)) * _DIFFERENCE_STEP):
                nudged = self.model.statistics(part, log_shape + nudge) if self._moves[part][axis] else rows[0]
                rows[1 + axis] = (nudged - rows[0]) / _DIFFERENCE_STEP
            self._direct[part] = key, rows
        return self._direct[part][1]

    def maximum(self) -> tuple[Array, Array]:
        """The `log_theta` of greatest likelihood, and which entries the likelihood would push out of bounds."""
        free, reach = self.free, _SEARCH

        def placed(position: Array) -> Array:
            log_theta = self.mode.copy()
            log_theta[free] = position
            return log_theta

        def cost(position: Array) -> tuple[float, Array]:
            log_likelihood, gradient = self(placed(position))
            return min(-log_likelihood, 1e300), -gradient[free]

        if not free.any():
            return self.mode, free
        bounds, options = optimize.Bounds(self.mode[free] - reach, self.mode[free] + reach), {"ftol": 1e-11}
        with step("Maximising the likelihood"):
            best = placed(optimize.minimize(cost, self.mode[free], jac=True, bounds=bounds, options=options).x)
        return best, free & (np.abs(best - self.mode) > 0.75 * _SEARCH)

    def straightening(self) -> Callable[[Array], tuple[Array, Array]]:
        """A change of variables that keeps volume: the free entries of `log_theta`, and their Jacobian matrix.

        Given a part's shape, the data fix its overall scale tightly, along a ridge that bends as the noise
        trades off with the field. Measuring the scale from that ridge removes the bend.
        """
        model, k = self.model, self.model.design.shape[1]
        grams = [self._statistics(i, to @ self.mode)[0, 1:] for i, to in enumerate(model.shape_maps)]
        gram = (np.exp(-2 * self.mode[model.noise_index]) @ grams).reshape(k + 1, k + 1)
        v = np.append(-np.linalg.solve(gram[:k, :k] + np.diag(model.prior_precision(self.mode)), gram[:k, k]), 1)
        residual, identity, parts = np.outer(v, v).ravel(), np.eye(self.free.sum()), []
        for i, (part, to) in enumerate(zip(model.parts, model.shape_maps, strict=True)):
            together = np.isin(model.names, [name for name in part.names if name.startswith("sigma")])
            if i in self._tables and self.free[together].all():
                squares = self._tables[i].combined(np.append(0, residual) / (grams[i] @ residual))
                parts.append(
                    (squares, to[:, self.free], to @ np.where(self.free, 0, self.mode), together[self.free] / 2)
                )

        def straighten(x: Array) -> tuple[Array, Array]:
            position, jacobian = x, identity
            for table, to, offset, direction in parts:
                squares = table(to.dot(x) + offset)[:, 0]
                if squares[0] > 0:
                    position = position + direction * math.log(squares[0])
                    jacobian = jacobian + direction[:, None] * (squares[1:].dot(to) / squares[0])
            return position, jacobian

        return straighten

    def ridge_slope(self, part: int) -> float:
        """The structure's `ridge_power` if the posterior follows it, which takes a clear field, and otherwise 0."""
        structure, to = self.model.parts[part].structure, self.model.shape_maps[part]
        if not structure.ridge_power or not self._moves[part][0]:
            return 0.0
        low, high = (self._peak(to[0], to[0] @ self.mode + side * structure.widest_step / 2)[1] for side in (-1, 1))
        slope = self.model.slopes[part] + to[-1] @ (high - low) / structure.widest_step
        return structure.ridge_power * (slope > structure.ridge_power / 2)

    def _covers(self, part: int, log_shapes: Array) -> Array:
        low, high = self._trusted[part]
        return np.all((log_shapes >= low - 1e-9) & (log_shapes <= high + 1e-9), axis=-1)

    def _start_table(self, part: int) -> None:
        middle, structure = self.model.shape_maps[part] @ self.mode, self.model.parts[part].structure
        spacing, last = (
            (structure.widest_step, self._ratio_step(part) * np.arange(-2.5, 3))
            if structure.costly
            else (_STEP, _RATIO_NODES)
        )
        offsets = [np.array([-spacing, 0, spacing]) * moves for moves in self._moves[part][:-1]]
        nodes = [x + offset for x, offset in zip(middle, [*offsets, last], strict=True)]
        self._tables[part] = Table(partial(self.model.sweep, part), nodes, self.model.for_each)
        self._trusted[part] = np.array([[axis[0], axis[-1]] for axis in nodes]).T

    def _ratio_step(self, part: int) -> float:
        """The statistics grow with the number of units, and their tolerance does not."""
        return float(np.clip(2 * len(self.model.parts[part].rows) ** (-1 / 6), 0.1, 0.4))

    def _peak(self, direction: Array, value: float) -> tuple[float, Array]:
        """The highest log posterior among parameters with `direction @ log_theta == value`, and where."""
        free, spread = self.free, self._spread[self.free]
        slack = direction[free] @ direction[free]
        start = self.mode.copy()
        projector = np.eye(free.sum())
        if slack:
            # Keep the other coordinates as they are: beyond the table's edge, there is no slope to lead back.
            rows = np.vstack([*self.model.shape_maps, np.eye(len(start))[self.model.noise_index]])
            wanted = (rows == direction).all(axis=1) * (value - direction @ start)
            start[free] += np.linalg.lstsq(rows[:, free], wanted)[0]
            start[free] += direction[free] * (value - direction @ start) / slack
            projector -= np.outer(direction[free], direction[free]) / slack

        def moved(move: Array) -> Array:
            log_theta = start.copy()
            log_theta[free] += projector @ move
            return log_theta

        def objective(move: Array) -> tuple[float, Array]:
            log_theta = moved(move)
            log_likelihood, gradient = self(log_theta)
            z = (log_theta - self._centre)[free] / spread
            return min(0.5 * z @ z - log_likelihood, 1e300), projector @ (z / spread - gradient[free])

        with self.table_only():
            best = optimize.minimize(objective, np.zeros(free.sum()), jac=True, options={"gtol": 0.01})
        return -best.fun, moved(best.x)

    def _grow(self, part: int) -> None:
        """Extend and subdivide each costly axis, following the ridge of the posterior along it."""
        table, to_shape = self._tables[part], self.model.shape_maps[part]
        costly = np.flatnonzero(self._moves[part][:-1]).tolist()
        self.mode = self._peak(np.zeros(len(self.mode)), 0)[1]
        for _ in range(_MOST_ROUNDS):
            additions: list[list[float]] = [[] for _ in table.nodes]
            for axis in costly:
                additions[axis] = self._wanted_nodes(part, axis, to_shape[axis])
            if self.model.parts[part].structure.costly:
                additions[-1] = self._wanted_ratios(part)
            if not any(additions):
                break
            table.add(additions)
        self.mode = self._peak(np.zeros(len(self.mode)), 0)[1]

    def _wanted_ratios(self, part: int) -> list[float]:
        """A costly structure's last axis holds only the ratios that matter, with room to interpolate."""
        nodes, direction = self._tables[part].nodes[-1], self.model.shape_maps[part][-1]
        self._trusted[part][:, -1] = nodes[0], nodes[-1]
        heights = np.array([self._peak(direction, x)[0] for x in nodes])
        matters = heights > heights.max() - _NEGLIGIBLE
        beyond = self._ratio_step(part) * np.arange(1, 1 + max(2, matters.sum() // 2))
        matters[[0, -1]] |= np.array([1, len(nodes) - 2]) == heights.argmax()
        if not self._moves[part][-1]:
            return []
        return [*(nodes[0] - beyond)] * int(matters[0]) + [*(nodes[-1] + beyond)] * int(matters[-1])

    def _wanted_nodes(self, part: int, axis: int, direction: Array) -> list[float]:
        nodes = self._tables[part].nodes[axis]
        heights, ridge = zip(*(self._peak(direction, x) for x in nodes), strict=True)
        self.mode = ridge[int(np.argmax(heights))]
        matters = np.array(heights) > max(heights) - _NEGLIGIBLE
        if matters[0] or matters[-1]:
            return [nodes[0] - _STEP] * int(matters[0]) + [nodes[-1] + _STEP] * int(matters[-1])
        first, last = np.flatnonzero(matters)[[0, -1]] + [-1, 1]
        self._trusted[part][:, axis] = nodes[first], nodes[last]
        widest = self.model.parts[part].structure.widest_step
        # Where the function turns quickly, raising the degree gains little, and so understates the error.
        allowed, middles = TOLERANCE * widest**2, [(a + b) / 2 for a, b in pairwise(ridge[first : last + 1])]
        errors = self._interval_errors(middles, part, axis)
        return [
            (low + high) / 2
            for (low, high), error in zip(pairwise(nodes[first : last + 1]), errors, strict=True)
            if high - low > _FINEST_STEP and (high - low > 1.001 * widest or not error < allowed)
        ]

    def _interval_errors(self, middles: list[Array], part: int, axis: int) -> list[float]:
        """With dense data the likelihood is nearly a polynomial in lengthscale^−½, so that is used if it is better."""
        table, errors = self._tables[part], {}
        for warp in (0.0, _WARP) if axis == 0 and self.model.parts[part].structure.costly else (table.warp,):
            table.warp = warp
            errors[warp] = [self._estimated_error(middle, part, axis) for middle in middles]
        table.warp = min(errors, key=lambda warp: np.log1p(np.divide(errors[warp], TOLERANCE)).sum())
        return errors[table.warp]

    def _estimated_error(self, log_theta: Array, part: int, axis: int) -> float:
        with self.table_only():
            statistics = [self._statistics(i, to @ log_theta) for i, to in enumerate(self.model.shape_maps)]
        fine = self.model.combine(log_theta, statistics)[0]
        statistics[part] = self._tables[part](self.model.shape_maps[part] @ log_theta, rough_axis=axis)
        return abs(fine - self.model.combine(log_theta, statistics)[0])

    def _probes(self, draws: Array) -> Array:
        """The most extreme draws along each axis, where a table is weakest, and some ordinary ones."""
        shapes = draws @ np.vstack(self.model.shape_maps).T
        picks = [
            *shapes.argmin(axis=0),
            *shapes.argmax(axis=0),
            *np.linspace(
                0, len(draws) - 1, 2 if any(part.structure.costly for part in self.model.parts) else 4, dtype=int
            ),
        ]
        return np.unique(draws[picks], axis=0)

    def _errors(self, probes: Array) -> Array:
        new = [probe for probe in map(tuple, probes) if probe not in self._probed]
        self._probed.update(zip(new, self.model.for_each(self.model.log_likelihood, np.array(new)), strict=True))
        direct = [self._probed[probe] for probe in map(tuple, probes)]
        return np.nan_to_num(
            np.abs(np.subtract([self(probe)[0] for probe in probes], direct)), nan=np.inf, posinf=np.inf
        )

    def verify(self, draws: Array) -> tuple[float, bool]:
        """The largest error at a selection of the draws, and whether the draws can stand.

        If they cannot, the table has been improved and is worth sampling again.
        """
        if not self._tables:
            return 0.0, True
        probes = self._probes(draws)
        with step("Checking the likelihood"):
            errors = self._errors(probes)
        strayed = self._table_only and not all(
            self._covers(part, draws @ self.model.shape_maps[part].T).all() for part in self._tables
        )
        return float(errors.max()), not strayed and errors.max() < TOLERANCE

    def refine(self, draws: Array) -> None:
        """Extend the tables past the draws, and subdivide them along the axis that is at fault."""
        with step("Refining the likelihood table"):
            for part, table in self._tables.items():
                shapes = draws @ self.model.shape_maps[part].T
                table.add([self._extension(part, axis, x) for axis, x in enumerate(shapes.T)])
                probes = self._probes(draws)
                wrong = probes[self._errors(probes) >= TOLERANCE / 2]
                axes = np.flatnonzero(self._moves[part])
                additions: list[list[float]] = [[] for _ in table.nodes]
                for probe in wrong:
                    axis = max(axes, key=partial(self._estimated_error, probe, part))
                    nodes = np.array(table.nodes[axis])
                    middles = (nodes[1:] + nodes[:-1]) / 2
                    distances = np.abs(middles - self.model.shape_maps[part][axis] @ probe)
                    additions[axis] += list(middles[np.argsort(distances)[:3]])
                table.add(additions)

    def _extension(self, part: int, axis: int, visited: Array) -> list[float]:
        """Nodes that take the axis, and its trusted range, a step beyond what was visited."""
        nodes, trusted = self._tables[part].nodes[axis], self._trusted[part]
        if not self._moves[part][axis]:
            return []
        spacing = _STEP / 2
        if visited.min() < trusted[0, axis]:
            trusted[0, axis] = visited.min() - _STEP
        if visited.max() > trusted[1, axis]:
            trusted[1, axis] = visited.max() + _STEP
        below = np.arange(nodes[0], trusted[0, axis] - spacing, -spacing)[1:]
        above = np.arange(nodes[-1], trusted[1, axis] + spacing, spacing)[1:]
        return [*below, *above]
