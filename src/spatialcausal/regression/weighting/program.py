"""The quadratic program of spatial weighting, solved by Clarabel."""

from typing import NamedTuple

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


class Shortfall(NamedTuple):
    amount: float  # the least that, added to every tolerance, makes room
    blame: Array  # each constraint's share: the size of its dual variable


class BalancingProgram:
    """Non-negative weights w on the rows of `controls` (X, n by k) that sum to 1 and bring their mean near a target.

    The variables are u = n·w, the k imbalances d, and a slack s that only `shortfall` uses. They must satisfy
    Σu/n = 1, Xᵀu/n − d = target, |d| ≤ tolerance + s, u ≥ 0 and s ≥ 0.
    """

    def __init__(self, controls: Array) -> None:
        n, k = controls.shape
        self._units = n
        self._constraints = k
        self._reach = np.abs(controls).max(axis=0)
        eye = sparse.eye_array(k)
        slack = -np.ones((k, 1))
        blocks = [  # the columns are u, d and s
            [np.ones((1, n)) / n, None, None],  # = 1
            [controls.T / n, -eye, None],  # = target
            [None, eye, slack],  # ≤ tolerance
            [None, -eye, slack],  # ≤ tolerance
            [-sparse.eye_array(n), None, None],  # ≤ 0
            [None, None, -np.ones((1, 1))],  # ≤ 0
        ]
        self._with_slack = sparse.csc_matrix(sparse.block_array(blocks))
        self._without_slack = self._with_slack[:-1, :-1]

    def weights(self, target: Array, tolerance: Array, mass: Array | None = None) -> Array | None:
        """Those of least Σw²/mass, or None if there are none."""
        penalty = np.ones(self._units) if mass is None else mass.mean() / mass
        quadratic = np.append(penalty, np.zeros(self._constraints)) / self._units
        linear = np.zeros_like(quadratic)
        for nudge in _NUDGES:
            solution = self._solve(quadratic, linear, self._without_slack, target, tolerance + nudge)
            status = str(solution.status)
            if status in _SOLVED:
                weights = np.maximum(solution.x[: self._units], 0)
                return weights / weights.sum()
            # Any other status says only that the solver gave up, so the linear program decides.
            if status in _INFEASIBLE or self.shortfall(target, tolerance).amount > _NUDGES[1]:
                return None
        raise _stalled(status)

    def shortfall(self, target: Array, tolerance: Array) -> Shortfall:
        """Minimise the slack s, which is a linear program."""
        linear = np.append(np.zeros(self._units + self._constraints), 1)
        solution = self._solve(np.zeros_like(linear), linear, self._with_slack, target, tolerance)
        if str(solution.status) not in _SOLVED:
            raise _stalled(solution.status)
        target_duals = solution.z[1 : 1 + self._constraints]
        return Shortfall(amount=solution.x[-1], blame=np.abs(target_duals))

    def _solve(
        self, quadratic: Array, linear: Array, matrix: sparse.csc_matrix, target: Array, tolerance: Array
    ) -> "clarabel.DefaultSolution":
        """Minimise ½ xᵀ diag(quadratic) x + linearᵀx, under the constraints whose left sides are `matrix`."""
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.direct_solve_method = "qdldl"

        # No weights can miss by more than this, and a far wider tolerance ruins the solver's scaling.
        tolerance = np.minimum(tolerance, self._reach + np.abs(target) + 1)
        limits = np.concatenate([[1], target, tolerance, tolerance, np.zeros(self._units + 1)])
        limits = limits[: matrix.shape[0]]  # the last is the slack's
        equalities = 1 + self._constraints
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
        objective = sparse.diags(quadratic, format="csc")
        return clarabel.DefaultSolver(objective, linear, matrix, limits, cones, settings).solve()
