"""A linear program that is given as arrays, and is warm-started in Gurobi or HiGHS."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from dote.core.arguments import checked_choice
from dote.core.arrays import Bools, Floats, Ints
from dote.core.errors import InputError
from dote.solvers.backend import Backend, LicenceError, Matrix, Solution
from dote.solvers.settings import SolverName

if TYPE_CHECKING:
    from dote.solvers.gurobi import GurobiBackend


class _SayOnce(logging.Filter):
    """Drops repeated messages. As a filter on the logger, it also covers what actors relay to the driver."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return is_new


log = logging.getLogger(__name__)
log.addFilter(_SayOnce())
_MOST_CALLS = 256


class LinearProgram:
    """Minimise cost·x over x ≥ 0, subject to matrix·x ≤ rhs, with = in the rows marked `equal`.

    Matrices are rows × columns, sparse or dense. Normalise first: both solvers go wrong on numbers of bit/s size.
    Under `auto`, an LP moves to HiGHS when it outgrows Gurobi's licence, or that licence is refused at any point.
    """

    def __init__(self, solver: SolverName = "auto", *, presolve: bool = True) -> None:
        self.rows = self.columns = 0
        self._solver, self._presolve = checked_choice("solver", solver, SolverName), presolve
        self._gurobi: GurobiBackend | None = None
        self._highs: Backend | None = None
        self._backend: Backend
        self._calls: list[tuple[str, Sequence[Matrix]]] = []

    @property
    def solver(self) -> SolverName:
        """The solver that holds the loaded LP."""
        return "gurobi" if self._backend is self._gurobi else "highs"

    def load(self, cost: Floats, matrix: Matrix, rhs: Floats, equal: Bools | None = None) -> None:
        """Start afresh with this LP: nothing of an earlier one affects its solution."""
        _check_shape(matrix, len(rhs), len(cost))
        self.rows, self.columns, self._calls = len(rhs), len(cost), []
        with self._or_highs():
            self._backend = self._backend_for(self.rows, self.columns)
        self._change("load", cost, matrix, rhs, np.zeros(len(rhs), dtype=bool) if equal is None else equal)

    def set_rhs(self, rhs: Floats) -> None:
        """Replace every row's right-hand side."""
        _check_shape(rhs, self.rows)
        self._change("set_rhs", rhs)

    def add_columns(self, cost: Floats, matrix: Matrix) -> None:
        _check_shape(matrix, self.rows, len(cost))
        self._grow(self.rows, self.columns + len(cost))
        self._change("add_columns", cost, matrix)

    def drop_columns(self, columns: Ints) -> None:
        """Remove these columns. The others keep their order."""
        columns = np.unique(columns)
        self._change("drop_columns", columns)
        self.columns -= len(columns)

    def add_rows(self, matrix: Matrix, rhs: Floats, equal: Bools | None = None) -> None:
        _check_shape(matrix, len(rhs), self.columns)
        self._grow(self.rows + len(rhs), self.columns)
        self._change("add_rows", matrix, rhs, np.zeros(len(rhs), dtype=bool) if equal is None else equal)

    def solve(self, time_limit_s: float = math.inf) -> Solution:
        """Solve, starting from the last solution. Anything but an optimum, even a time limit, raises `SolverError`."""
        with self._or_highs():
            return self._backend.solve(time_limit_s)
        return self._backend.solve(time_limit_s)

    def _change(self, method: str, *arrays: Matrix) -> None:
        """Call the back end. Calls to Gurobi are kept, since a server that is lost takes the LP with it."""
        with self._or_highs():
            if self._backend is self._gurobi:
                self._calls.append((method, [array.copy() for array in arrays]))
            getattr(self._backend, method)(*arrays)
            if self._gurobi and self._backend is self._gurobi and len(self._calls) > _MOST_CALLS:
                self._calls = [("load", self._gurobi.export())]

    @contextmanager
    def _or_highs(self) -> Iterator[None]:
        """If the licence refuses, move to HiGHS permanently, since asking a server again for every LP would be slow."""
        try:
            yield
        except LicenceError as error:
            self._fall_back(str(error), self.rows, self.columns)
            self._solver, self._gurobi = "highs", None
            self._backend = self._backend_for(self.rows, self.columns)
            for method, arrays in self._calls:
                getattr(self._backend, method)(*arrays)

    def _grow(self, rows: int, columns: int) -> None:
        if self._gurobi is not None and self._backend is self._gurobi:
            with self._or_highs():
                self._backend = self._backend_for(rows, columns)
                if self._backend is not self._gurobi:
                    self._backend.load(*self._gurobi.export())
        self.rows, self.columns = rows, columns

    def _backend_for(self, rows: int, columns: int) -> Backend:
        if self._solver != "highs":
            reason = gurobi_refusal(rows, columns)
            if reason is None:
                from dote.solvers.gurobi import GurobiBackend

                self._gurobi = self._gurobi or GurobiBackend(self._presolve)
                return self._gurobi
            self._fall_back(reason, rows, columns)
        from dote.solvers.highs import HighsBackend

        self._highs = self._highs or HighsBackend(self._presolve)
        return self._highs

    def _fall_back(self, reason: str, rows: int, columns: int) -> None:
        """Say why HiGHS is used, or refuse where Gurobi was asked for by name."""
        if self._solver == "gurobi":
            size = f"an LP of {rows:,} rows and {columns:,} columns"
            raise InputError(f"solver=gurobi cannot solve {size}: {reason}. Use solver=auto or solver=highs.")
        log.info("Using HiGHS, because %s.", reason)


def gurobi_refusal(rows: int, columns: int) -> str | None:
    """Return why Gurobi cannot solve an LP of this size here, or None if it can."""
    try:
        from dote.solvers.gurobi import LIMITED_SIZE, refusal
    except ImportError:
        return "gurobipy is not installed"
    return refusal(max(rows, columns) > LIMITED_SIZE)


def _check_shape(array: Matrix, *shape: int) -> None:
    if array.shape != shape:
        raise ValueError(f"the LP needs an array of shape {shape}, not {array.shape}")
