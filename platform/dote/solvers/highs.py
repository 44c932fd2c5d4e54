"""The HiGHS back end."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.solvers.backend import FEASIBILITY_TOLERANCE, Matrix, Solution, SolverError, by_row

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
    "dual_feasibility_tolerance": FEASIBILITY_TOLERANCE,
    "small_matrix_value": 1e-12,
}
# Left to choose, HiGHS takes the primal simplex after new columns, which is faster, and the dual one after new rows.
_CHOSEN_SIMPLEX, _DUAL_SIMPLEX = 0, 1


class HighsBackend:
    """A `Backend` on HiGHS."""

    def __init__(self, presolve: bool) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in {**_OPTIONS, "presolve": "choose" if presolve else "off"}.items():
            _checked(self._highs.setOptionValue(name, value))
        self._rhs: Floats = np.empty(0)
        self._equal: Bools = np.empty(0, dtype=bool)

    def load(self, cost: Floats, matrix: Matrix, rhs: Floats, equal: Bools) -> None:
        self._highs.clearModel()
        self._rhs, self._equal = rhs[:0], equal[:0]
        self.add_rows(np.empty((len(rhs), 0)), rhs, equal)
        self.add_columns(cost, matrix)

    def set_rhs(self, rhs: Floats) -> None:
        lower = np.where(self._equal, rhs, -np.inf)
        for row in np.flatnonzero(rhs != self._rhs).tolist():
            _checked(self._highs.changeRowBounds(row, lower[row], rhs[row]))
        self._rhs = rhs.copy()

    def add_columns(self, cost: Floats, matrix: Matrix) -> None:
        count, (starts, rows, values) = len(cost), by_row(matrix.T)
        lower, upper = np.zeros(count), np.full(count, np.inf)
        _checked(self._highs.addCols(count, cost, lower, upper, len(values), starts, rows, values))

    def drop_columns(self, columns: Ints) -> None:
        _checked(self._highs.deleteCols(len(columns), columns.astype(np.int32)))

    def add_rows(self, matrix: Matrix, rhs: Floats, equal: Bools) -> None:
        starts, columns, values = by_row(matrix)
        lower = np.where(equal, rhs, -np.inf)
        _checked(self._highs.addRows(len(rhs), lower, rhs, len(values), starts, columns, values))
        self._rhs, self._equal = np.concatenate([self._rhs, rhs]), np.concatenate([self._equal, equal])

    def solve(self, time_limit_s: float) -> Solution:
        highs = self._highs
        # HiGHS's clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", highs.getRunTime() + time_limit_s)
        status = self._run(_CHOSEN_SIMPLEX)
        if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
            # The primal simplex can go astray on numbers of very different sizes.
            highs.clearSolver()
            status = self._run(_DUAL_SIMPLEX)
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS found no optimum: {highs.modelStatusToString(status).lower()}")
        solution = highs.getSolution()
        return Solution(highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.row_dual))

    def _run(self, strategy: int) -> Any:
        self._highs.setOptionValue("simplex_strategy", strategy)
        self._highs.run()
        return self._highs.getModelStatus()


def _checked(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the LP; its numbers may be too large")
