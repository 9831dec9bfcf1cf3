"""The quadratic program of spatial weighting, solved by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError

_SOLVED = ("Solved", "AlmostSolved")


class BalancingProgram:
    """Non-negative weights on the rows of `controls` that sum to 1 and bring their mean near a target.

    The variables are the weights times their number, the imbalances, and a slack added to every tolerance.
    """

    def __init__(self, controls: Array) -> None:
        self._size, self._count = n, k = controls.shape
        eye, slack = sparse.eye_array(k), -np.ones((k, 1))
        blocks = [
            [np.ones((1, n)) / n, None, None],
            [controls.T / n, -eye, None],
            [None, eye, slack],
            [None, -eye, slack],
            [-sparse.eye_array(n), None, None],
            [None, None, -np.ones((1, 1))],
        ]
        self._with_slack = sparse.csc_matrix(sparse.block_array(blocks))
        self._without_slack = self._with_slack[:-1, :-1]

    def _solve(self, quadratic: Array, linear: Array, matrix: Any, target: Array, tolerance: Array) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
        limits = np.concatenate([[1], target, tolerance, tolerance, np.zeros(self._size + 1)])[: matrix.shape[0]]
        cones = [clarabel.ZeroConeT(1 + self._count), clarabel.NonnegativeConeT(len(limits) - 1 - self._count)]
        return clarabel.DefaultSolver(
            sparse.diags(quadratic, format="csc"), linear, matrix, limits, cones, settings
        ).solve()

    def weights(self, target: Array, tolerance: Array, mass: Array | None = None) -> Array | None:
        """Those of least Σw²/mass, or None if there are none."""
        quadratic = np.append(np.ones(self._size) if mass is None else mass.mean() / mass, np.zeros(self._count))
        solution = self._solve(quadratic / self._size, 0 * quadratic, self._without_slack, target, tolerance)
        if str(solution.status) not in _SOLVED:
            return None
        weights = np.maximum(solution.x[: self._size], 0)
        return weights / weights.sum()

    def shortfall(self, target: Array, tolerance: Array) -> tuple[float, Array]:
        """The least amount that, added to every tolerance, makes room, and each constraint's share of the blame."""
        linear = np.append(np.zeros(self._size + self._count), 1)
        solution = self._solve(0 * linear, linear, self._with_slack, target, tolerance)
        if str(solution.status) not in _SOLVED:
            raise InputError(f"The solver stopped ({solution.status}). Remove covariates that nearly repeat others.")
        return solution.x[-1], np.abs(solution.z[1 : 1 + self._count])
