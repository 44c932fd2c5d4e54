"""The Gurobi back end. Importing this module fails where gurobipy is not installed."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from dote.core.arrays import Bools, Floats, Ints
from dote.solvers.backend import FEASIBILITY_TOLERANCE, Matrix, Solution, SolverError, by_row

# The most rows, and the most columns, that the licence which comes with gurobipy allows.
LIMITED_SIZE = 2000

_STATUS_NAMES = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}


class GurobiBackend:
    def __init__(self, presolve: bool) -> None:
        self._presolve = presolve
        self._model: Any = None
        self._rows: list[Any] = []
        self._columns: list[Any] = []

    def load(self, cost: Floats, matrix: Matrix, rhs: Floats, equal: Bools) -> None:
        self._model = gurobipy.Model(env=_environment(self._presolve))
        self._rows, self._columns = [], [self._model.addVar(obj=each) for each in cost.tolist()]
        self.add_rows(matrix, rhs, equal)

    def export(self) -> tuple[Floats, Matrix, Floats, Bools]:
        """The arguments with which another back end loads this LP."""
        model = self._model
        model.update()
        cost, rhs = np.array(model.getAttr("Obj", self._columns)), np.array(model.getAttr("RHS", self._rows))
        equal = np.array([sense == GRB.EQUAL for sense in model.getAttr("Sense", self._rows)], dtype=bool)
        return cost, model.getA(), rhs, equal

    def set_rhs(self, rhs: Floats) -> None:
        self._model.update()
        self._model.setAttr("RHS", self._rows, rhs.tolist())

    def add_columns(self, cost: Floats, matrix: Matrix) -> None:
        for each, terms in zip(cost.tolist(), _terms(matrix.T, self._rows), strict=True):
            self._columns.append(self._model.addVar(obj=each, column=gurobipy.Column(*terms)))

    def drop_columns(self, columns: Ints) -> None:
        dropped = set(columns.tolist())
        self._model.remove([self._columns[i] for i in dropped])
        self._columns = [column for i, column in enumerate(self._columns) if i not in dropped]

    def add_rows(self, matrix: Matrix, rhs: Floats, equal: Bools) -> None:
        for terms, limit, is_equal in zip(_terms(matrix, self._columns), rhs.tolist(), equal.tolist(), strict=True):
            sense = GRB.EQUAL if is_equal else GRB.LESS_EQUAL
            self._rows.append(self._model.addLConstr(gurobipy.LinExpr(*terms), sense, limit))

    def solve(self, time_limit_s: float) -> Solution:
        model = self._model
        try:
            model.setParam("TimeLimit", time_limit_s)
            model.optimize()
        except gurobipy.GurobiError as error:
            raise SolverError(f"Gurobi found no optimum: {error}") from error
        if model.Status == GRB.INTERRUPTED:
            raise KeyboardInterrupt  # Gurobi takes Ctrl-C for itself while it solves.
        if model.Status != GRB.OPTIMAL:
            raise SolverError(f"Gurobi found no optimum: {_STATUS_NAMES[model.Status].lower().replace('_', ' ')}")
        x, duals = model.getAttr("X", self._columns), model.getAttr("Pi", self._rows)
        return Solution(model.ObjVal, np.array(x), np.array(duals))


@cache
def refusal(is_large: bool) -> str | None:
    """Why the licence does not allow an LP that is within `LIMITED_SIZE`, or one past it. None if it does."""
    try:
        with gurobipy.Model(env=_environment(presolve=False)) as model:
            model.addVars(LIMITED_SIZE + 1 if is_large else 1)
            model.optimize()
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            return f"Gurobi's licence allows no LP of more than {LIMITED_SIZE:,} rows or columns"
        return f"Gurobi has no usable licence ({error})"
    return None


@cache
def _environment(presolve: bool) -> gurobipy.Env:
    environment = gurobipy.Env(empty=True)
    # Set before the start, this silences the licence banner too.
    environment.setParam("OutputFlag", 0)
    environment.setParam("Threads", 1)
    environment.setParam("FeasibilityTol", FEASIBILITY_TOLERANCE)
    environment.setParam("OptimalityTol", FEASIBILITY_TOLERANCE)
    environment.setParam("Presolve", -1 if presolve else 0)
    environment.start()
    return environment


def _terms(matrix: Matrix, handles: list[Any]) -> Iterator[tuple[list[float], list[Any]]]:
    """Each row's coefficients, and the variables or constraints that they belong to."""
    starts, indices, values = (part.tolist() for part in by_row(matrix))
    chosen = [handles[i] for i in indices]
    return ((values[start:end], chosen[start:end]) for start, end in pairwise(starts))
