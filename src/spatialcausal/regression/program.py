"""The quadratic program of spatial weighting, solved by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError

_SOLVED = ("Solved", "AlmostSolved")
_INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")
_NUDGES = (0, 1e-6, 1e-4)  # in sds, added to the tolerances when only a sliver of room stalls the solver


def _stalled(status: object) -> InputError:
    return InputError(
        f"The solver stalled ({status}), which does not mean that no weights exist. Remove covariates that nearly "
        "repeat others, or change the tolerance a little."
    )


class BalancingProgram:
    """Non-negative weights on the rows of `controls` that sum to 1 and bring their mean near a target.

    The variables are the weights times their number, the imbalances, and a slack added to every tolerance.
    """

    def __init__(self, controls: Array) -> None:
        self._size, self._count = n, k = controls.shape
        self._reach = np.abs(controls).max(axis=0)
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
        # No weights can miss by more than this, and a far wider tolerance ruins the solver's scaling.
        tolerance = np.minimum(tolerance, self._reach + np.abs(target) + 1)
        limits = np.concatenate([[1], target, tolerance, tolerance, np.zeros(self._size + 1)])[: matrix.shape[0]]
        cones = [clarabel.ZeroConeT(1 + self._count), clarabel.NonnegativeConeT(len(limits) - 1 - self._count)]
        return clarabel.DefaultSolver(
            sparse.diags(quadratic, format="csc"), linear, matrix, limits, cones, settings
        ).solve()

    def weights(self, target: Array, tolerance: Array, mass: Array | None = None) -> Array | None:
        """Those of least Σw²/mass, or None if there are none."""
        quadratic = np.append(np.ones(self._size) if mass is None else mass.mean() / mass, np.zeros(self._count))
        for nudge in _NUDGES:
            solution = self._solve(
                quadratic / self._size, 0 * quadratic, self._without_slack, target, tolerance + nudge
            )
            if str(solution.status) in _SOLVED:
                weights = np.maximum(solution.x[: self._size], 0)
                return weights / weights.sum()
            # Any other status says only that the solver gave up, so the linear program decides.
            if str(solution.status) in _INFEASIBLE or self.shortfall(target, tolerance)[0] > _NUDGES[1]:
                return None
        raise _stalled(solution.status)

    def shortfall(self, target: Array, tolerance: Array) -> tuple[float, Array]:
        """The least amount that, added to every tolerance, makes room, and each constraint's share of the blame."""
        linear = np.append(np.zeros(self._size + self._count), 1)
        solution = self._solve(0 * linear, linear, self._with_slack, target, tolerance)
        if str(solution.status) not in _SOLVED:
            raise _stalled(solution.status)
        return solution.x[-1], np.abs(solution.z[1 : 1 + self._count])
