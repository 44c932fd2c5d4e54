"""The interface between `LinearProgram` and a solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.core.errors import DoteError

Matrix: TypeAlias = Any  # a SciPy sparse array, or a dense NumPy one

# Absolute, on both primal and dual feasibility, and the least that Gurobi accepts. An LP's numbers should be near 1.
FEASIBILITY_TOLERANCE = 1e-9


class SolverError(DoteError):
    """The solver stopped without an optimum: out of time, infeasible, unbounded or in numerical trouble."""


class LicenceError(SolverError):
    """The solver's licence is unavailable, or does not allow the LP."""


@dataclass(frozen=True, eq=False)
class Solution:
    """An LP's optimal objective value, variables and duals."""

    objective: float
    x: Floats  # columns
    duals: Floats  # rows: the objective's slope in each right-hand side, so 0 or less for an inequality


class Backend(Protocol):
    """A solver that holds one LP. `LinearProgram` describes each method."""

    def load(self, cost: Floats, matrix: Matrix, rhs: Floats, equal: Bools) -> None: ...

    def set_rhs(self, rhs: Floats) -> None: ...

    def add_columns(self, cost: Floats, matrix: Matrix) -> None: ...

    def drop_columns(self, columns: Ints) -> None: ...

    def add_rows(self, matrix: Matrix, rhs: Floats, equal: Bools) -> None: ...

    def solve(self, time_limit_s: float) -> Solution: ...


class Compressed(NamedTuple):
    """A matrix in compressed rows. Row i has values[starts[i] : starts[i + 1]], at the matching `indices`."""

    starts: Ints
    indices: Ints
    values: Floats


def by_row(matrix: Matrix) -> Compressed:
    if isinstance(matrix, np.ndarray):
        # Building a SciPy array takes longer than solving a small LP.
        rows, indices = matrix.nonzero()
        starts, values = rows.searchsorted(np.arange(len(matrix) + 1)), matrix[rows, indices]
    else:
        sparse = matrix.tocsr(copy=True)
        sparse.sum_duplicates()
        starts, indices, values = sparse.indptr, sparse.indices, sparse.data
    return Compressed(starts.astype(np.int32), indices.astype(np.int32), values.astype(np.float64, copy=False))
