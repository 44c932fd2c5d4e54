"""The Gurobi back end. Importing this module fails where gurobipy is not installed."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar

import gurobipy
import numpy as np
from gurobipy import GRB

from dote.core.arrays import Bools, Floats, Ints
from dote.solvers.backend import FEASIBILITY_TOLERANCE, LicenceError, Matrix, Solution, SolverError, by_row

# The most rows, and the most columns, that the licence which comes with gurobipy allows.
LIMITED_SIZE = 2000

_STATUS_NAMES = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}
# The errors by which the licence, or the server that holds it, refuses.
_REFUSALS = {
    getattr(GRB.Error, name)
    for name in ("NO_LICENSE", "SIZE_LIMIT_EXCEEDED", "NETWORK", "JOB_REJECTED", "CLOUD", "CSWORKER")
}


class _Environment:
    """Holds a licence, and gives it back when nothing refers to this any more."""

    _shared: ClassVar[Callable[[], _Environment | None]] = staticmethod(lambda: None)

    def __init__(self) -> None:
        self.handle = gurobipy.Env(empty=True)
        weakref.finalize(self, self.handle.dispose)
        # Set before the start, this silences the licence banner too.
        self.handle.setParam("OutputFlag", 0)
        self.handle.setParam("Threads", 1)
        self.handle.setParam("FeasibilityTol", FEASIBILITY_TOLERANCE)
        self.handle.setParam("OptimalityTol", FEASIBILITY_TOLERANCE)
        self.handle.start()

    @classmethod
    def shared(cls) -> _Environment:
        """Return the process's one environment. Each would take a token from a licence server."""
        environment = cls._shared() or cls()
        cls._shared = weakref.ref(environment)
        return environment


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno in _REFUSALS:
            raise _licence_error(error) from None
        raise SolverError(f"Gurobi found no optimum: {error}") from error


def _licence_error(error: gurobipy.GurobiError) -> LicenceError:
    if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
        return LicenceError(f"Gurobi's licence allows no LP of more than {LIMITED_SIZE:,} rows or columns")
    return LicenceError(f"Gurobi has no usable licence ({error})")


class GurobiBackend:
    """A `Backend` on Gurobi. Any call raises LicenceError if the licence, or its server, refuses."""

    def __init__(self, presolve: bool) -> None:
        self._presolve = presolve
        self._model: Any = None
        self._rows: list[Any] = []
        self._columns: list[Any] = []
        try:
            self._environment = _Environment.shared()
        except gurobipy.GurobiError as error:
            raise _licence_error(error) from None

    def __del__(self) -> None:
        if self._model is not None:  # Gurobi keeps the licence until an environment's models are gone
            self._model.dispose()

    @_explaining_errors()
    def load(self, cost: Floats, matrix: Matrix, rhs: Floats, equal: Bools) -> None:
        self._model = gurobipy.Model(env=self._environment.handle)
        self._model.setParam("Presolve", -1 if self._presolve else 0)
        self._rows, self._columns = [], [self._model.addVar(obj=each) for each in cost.tolist()]
        self.add_rows(matrix, rhs, equal)

    @_explaining_errors()
    def export(self) -> tuple[Floats, Matrix, Floats, Bools]:
        """Return the arguments with which another back end loads this LP."""
        model = self._model
        model.update()
        cost, rhs = np.array(model.getAttr("Obj", self._columns)), np.array(model.getAttr("RHS", self._rows))
        equal = np.array([sense == GRB.EQUAL for sense in model.getAttr("Sense", self._rows)], dtype=bool)
        return cost, model.getA(), rhs, equal

    @_explaining_errors()
    def set_rhs(self, rhs: Floats) -> None:
        self._model.update()
        self._model.setAttr("RHS", self._rows, rhs.tolist())

    @_explaining_errors()
    def add_columns(self, cost: Floats, matrix: Matrix) -> None:
        for each, terms in zip(cost.tolist(), _terms(matrix.T, self._rows), strict=True):
            self._columns.append(self._model.addVar(obj=each, column=gurobipy.Column(*terms)))

    @_explaining_errors()
    def drop_columns(self, columns: Ints) -> None:
        dropped = set(columns.tolist())
        self._model.remove([self._columns[i] for i in dropped])
        self._columns = [column for i, column in enumerate(self._columns) if i not in dropped]

    @_explaining_errors()
    def add_rows(self, matrix: Matrix, rhs: Floats, equal: Bools) -> None:
        for terms, limit, is_equal in zip(_terms(matrix, self._columns), rhs.tolist(), equal.tolist(), strict=True):
            sense = GRB.EQUAL if is_equal else GRB.LESS_EQUAL
            self._rows.append(self._model.addLConstr(gurobipy.LinExpr(*terms), sense, limit))

    @_explaining_errors()
    def solve(self, time_limit_s: float) -> Solution:
        model = self._model
        model.setParam("TimeLimit", time_limit_s)
        model.optimize()
        if model.Status == GRB.INTERRUPTED:
            raise KeyboardInterrupt  # Gurobi takes Ctrl-C for itself while it solves.
        if model.Status != GRB.OPTIMAL:
            raise SolverError(f"Gurobi found no optimum: {_STATUS_NAMES[model.Status].lower().replace('_', ' ')}")
        x, duals = model.getAttr("X", self._columns), model.getAttr("Pi", self._rows)
        return Solution(model.ObjVal, np.array(x), np.array(duals))


@cache
def refusal(is_large: bool) -> str | None:
    """Return why the licence refuses an LP within `LIMITED_SIZE` (or, if `is_large`, above it), or None."""
    columns = LIMITED_SIZE + 1 if is_large else 1
    try:
        trial = GurobiBackend(presolve=False)
        trial.load(np.zeros(columns), np.empty((0, columns)), np.empty(0), np.empty(0, dtype=bool))
        trial.solve(math.inf)
    except SolverError as error:
        return str(error)
    return None


def _terms(matrix: Matrix, handles: list[Any]) -> Iterator[tuple[list[float], list[Any]]]:
    """Each row's coefficients, and the variables or constraints that they belong to."""
    starts, indices, values = (part.tolist() for part in by_row(matrix))
    chosen = [handles[i] for i in indices]
    return ((values[start:end], chosen[start:end]) for start, end in pairwise(starts))
