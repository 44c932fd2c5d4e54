"""An LP whose rows fall into blocks, solved by HiGHS's interior-point method.

A block has variables of its own, and reads sums of the shared ones. The oblivious LP of GEANT with 8 tunnels a pair
takes 14 CPU seconds this way, and the simplex method had not finished after 100 (`benchmarks/libraries.py lp`).
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from dote.core.arrays import Bools, Floats, Ints
from dote.solvers.backend import Matrix, SolverError

_OPTIONS = {"output_flag": False, "solver": "ipm", "threads": 1, "small_matrix_value": 1e-12}


@dataclass(eq=False)
class RowPool:
    """Further rows of a block, over its sums and its own variables."""

    rows: Floats
    rhs: Floats
    group: Ints  # rows
    has_joined: Bools  # rows: whether the block lists it already


@dataclass(eq=False)
class Block:
    """rows · (sums, own variables) ≤ rhs. The shared variable `shared[i]`, times `factor[i]`, adds to sum `into[i]`."""

    shared: Ints  # increasing
    into: Ints
    factor: Floats
    sums: int
    rows: Floats
    rhs: Floats
    pool: RowPool | None = None

    def read(self, shared: Floats) -> Floats:
        """Return the block's sums."""
        return np.bincount(self.into, self.factor * shared[self.shared], self.sums).astype(np.float64, copy=False)

    def with_rows(self, rows: Floats, rhs: Floats) -> Block:
        """Return the block with more rows. Rows over the sums alone may end there."""
        padded = np.pad(rows, ((0, 0), (0, self.rows.shape[1] - rows.shape[1])))
        return replace(self, rows=np.vstack([self.rows, padded]), rhs=np.append(self.rhs, rhs))


# From the shared variables to the rows that each block gains, over its sums alone, and their right-hand sides.
LazyRows = Callable[[Floats], list[tuple[Floats, Floats]]]


@dataclass(frozen=True, eq=False)
class BlockLp:
    """Minimise cost · shared, subject to bounds · shared ≤ limits and to the blocks. All variables are free."""

    cost: Floats
    bounds: Matrix  # sparse
    limits: Floats
    blocks: list[Block]


def minimise(lp: BlockLp, start: Floats, tolerance: float, lazy_rows: LazyRows | None = None) -> Floats:
    """Return the shared variables of an optimum, within a relative tolerance. The optimum must not be 0.

    `lazy_rows` is asked first at `start`, which begins with the shared variables and need not be feasible. The LP is
    solved again for as long as it offers a row that the solution violates.
    """
    shared, is_solved = start[: len(lp.cost)], False
    while True:
        offered = list(zip(lp.blocks, lazy_rows(shared), strict=True)) if lazy_rows else []
        excess = max(((rows @ block.read(shared) - rhs).max(initial=0) for block, (rows, rhs) in offered), default=0)
        if is_solved and excess <= tolerance * abs(lp.cost @ shared):
            return shared
        if offered:
            lp = replace(lp, blocks=[block.with_rows(*new) for block, new in offered])
        shared, is_solved = _solve(highs_model(lp), tolerance)[: len(lp.cost)], True


def highs_model(lp: BlockLp) -> Any:
    """Write the LP out for HiGHS, with the shared variables first. Each sum gets a variable, which keeps it sparse."""
    count, on_shared, on_local = len(lp.cost), [lp.bounds], [sparse.csr_array((len(lp.limits), 0))]
    lower, upper = [np.full(len(lp.limits), -np.inf)], [lp.limits]
    for block in lp.blocks:
        if pool := block.pool:
            block = block.with_rows(pool.rows[~pool.has_joined], pool.rhs[~pool.has_joined])
        shape = block.sums + len(block.rhs), count
        on_shared.append(sparse.csr_array((block.factor, (block.into, block.shared)), shape))
        on_local.append(sparse.csr_array(np.vstack([-np.eye(block.sums, block.rows.shape[1]), block.rows])))
        lower += [np.zeros(block.sums), np.full(len(block.rhs), -np.inf)]
        upper += [np.zeros(block.sums), block.rhs]
    matrix = sparse.hstack([sparse.vstack(on_shared), sparse.block_diag(on_local)], format="csc")
    model: Any = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.pad(lp.cost, (0, model.num_col_ - count))
    model.col_lower_, model.col_upper_ = np.full(model.num_col_, -np.inf), np.full(model.num_col_, np.inf)
    model.row_lower_, model.row_upper_ = np.concatenate(lower), np.concatenate(upper)
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return model


def _solve(model: Any, tolerance: float) -> Floats:
    # Crossover moves to a vertex of the optimal face, where real traffic fares worse. It is only the fallback.
    for crossover in "off", "on":
        highs: Any = highspy.Highs()
        gaps = {"ipm_optimality_tolerance": tolerance, "optimality_tolerance": 10 * tolerance}
        for name, value in (_OPTIONS | gaps | {"run_crossover": crossover}).items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        _run(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return np.array(highs.getSolution().col_value)
    raise SolverError(f"HiGHS found no optimum: {highs.modelStatusToString(highs.getModelStatus()).lower()}")


def _run(highs: Any) -> None:
    """Solve on another thread, so that Ctrl-C takes effect at the next iteration."""
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(highs.run).result()
        finally:
            highs.cancelSolve()
