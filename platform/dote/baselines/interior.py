"""Mehrotra's interior-point method, with Gondzio's correctors, for an LP whose rows fall into blocks.

A block has variables of its own, and reads sums of the shared ones. Its own are eliminated block by block, so a step
factorises one dense matrix over the shared variables, however many rows there are. General solvers do not see this
structure, and their simplex methods take many times longer on the oblivious LP.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from threadpoolctl import threadpool_limits

from dote.core.arrays import Bools, Floats, Ints, starts_of
from dote.network.compiled import kernel
from dote.solvers.backend import Matrix, SolverError

_MOST_STEPS = 200
_MOST_CORRECTORS = 4
_STEP_SHARE = 0.99
_REGULARISATIONS = (1e-13, 1e-10, 1e-7)


@dataclass(eq=False)
class RowPool:
    """A block's lazy rows, in groups. One joins the block when it is tighter than all of its group that have joined.

    Waiting until it is violated would end far from the centre of the optimal face, where real traffic fares worse.
    """

    rows: Floats
    rhs: Floats
    group: Ints  # rows
    has_joined: Bools  # rows; at least one of each group

    def joining(self, local: Floats) -> tuple[Floats, Floats]:
        """`local` is the block's sums, and then its own variables."""
        slack, tightest = self.rhs - self.rows @ local, np.full(self.group.max() + 1, np.inf)
        np.minimum.at(tightest, self.group[self.has_joined], slack[self.has_joined])
        joins = slack < tightest[self.group]
        self.has_joined |= joins
        return self.rows[joins], self.rhs[joins]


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
        return np.bincount(self.into, self.factor * shared[self.shared], self.sums).astype(np.float64, copy=False)

    def add(self, rows: Floats, rhs: Floats, local: Floats) -> Floats:
        """Returns each row's distance from its bound at `local`. Rows over the sums alone may end there."""
        if len(rhs):
            self.rows = np.vstack([self.rows, np.pad(rows, ((0, 0), (0, len(local) - rows.shape[1])))])
            self.rhs = np.append(self.rhs, rhs)
        return np.abs(rhs - rows @ local[: rows.shape[1]])


# From the shared variables to the rows that each block gains, over its sums alone, and their right-hand sides.
LazyRows = Callable[[Floats], list[tuple[Floats, Floats]]]


@dataclass(frozen=True, eq=False)
class BlockLp:
    """Minimise cost · shared, subject to bounds · shared ≤ limits and to the blocks. All variables are free.

    A point lists the shared variables and then each block's own. Rows are in the same order.
    """

    cost: Floats
    bounds: Matrix  # sparse
    limits: Floats
    blocks: list[Block]

    @property
    def rhs(self) -> Floats:
        return np.concatenate([self.limits, *(block.rhs for block in self.blocks)])

    @property
    def row_ends(self) -> Ints:
        return np.cumsum([len(self.limits), *(len(block.rhs) for block in self.blocks)])

    def parts(self, point: Floats) -> list[Floats]:
        own = np.array([block.rows.shape[1] - block.sums for block in self.blocks])
        return np.split(point, len(self.cost) + starts_of(own)[:-1])

    def times(self, point: Floats) -> Floats:
        shared, *own = self.parts(point)
        rows = (b.rows @ np.concatenate([b.read(shared), its]) for b, its in zip(self.blocks, own, strict=True))
        return np.concatenate([self.bounds @ shared, *rows])

    def transposed_times(self, per_row: Floats) -> Floats:
        first, *rest = np.split(per_row, self.row_ends[:-1])
        shared, own = self.bounds.T @ first, []
        for block, its_rows in zip(self.blocks, rest, strict=True):
            local = its_rows @ block.rows
            shared[block.shared] += block.factor * local[block.into]
            own.append(local[block.sums :])
        return np.concatenate([shared, *own])


class _Iterate(NamedTuple):
    """Or a direction from one."""

    point: Floats
    slack: Floats
    dual: Floats


# NumPy and SciPy each have BLAS threads of their own. On these many small products they only get in each other's way.
@threadpool_limits.wrap(limits=1, user_api="blas")  # type: ignore[untyped-decorator]
def minimise(lp: BlockLp, start: Floats, tolerance: float, lazy_rows: LazyRows | None = None) -> Floats:
    """The shared variables, near the centre of the optimal face. `start` need not be feasible. The optimum is not 0."""
    cost = np.concatenate([lp.cost, np.zeros(len(start) - len(lp.cost))])
    slack = lp.rhs - lp.times(start)
    slack = np.where(slack > 0, slack, 1 - slack)
    # Duals that start too small make the first steps fly off.
    now = _Iterate(start, slack, np.abs(start).max() / slack)
    for _ in range(_MOST_STEPS):
        now = _with_lazy_rows(lp, now, lazy_rows)
        excess = lp.times(now.point) + now.slack - lp.rhs
        imbalance = lp.transposed_times(now.dual) + cost
        gap = now.slack @ now.dual + abs(imbalance @ now.point)
        if max(gap / abs(cost @ now.point), np.abs(excess).max(), np.abs(imbalance).max()) < tolerance:
            return now.point[: len(lp.cost)]
        now = _step(_Newton(lp, now, excess, imbalance), now)
    raise SolverError(f"the interior-point method found no optimum in {_MOST_STEPS} steps")


def _with_lazy_rows(lp: BlockLp, now: _Iterate, lazy_rows: LazyRows | None) -> _Iterate:
    """New rows join on the central path. Those of `lazy_rows` may be far from met, so they get the gap as slack."""
    gap = now.slack @ now.dual
    mean_product = gap / len(now.slack)
    (shared, *own), row_ends = lp.parts(now.point), lp.row_ends[1:]
    offered, slacks = lazy_rows(shared) if lazy_rows else None, []
    for place, block in enumerate(lp.blocks):
        local, added = np.concatenate([block.read(shared), own[place]]), [np.empty(0)]
        if block.pool:
            added.append(np.maximum(block.add(*block.pool.joining(local), local), mean_product))
        if offered:
            added.append(np.maximum(block.add(*offered[place], local), gap))
        slacks.append(np.concatenate(added))
    places, slack = np.repeat(row_ends, [len(added) for added in slacks]), np.concatenate(slacks)
    return _Iterate(now.point, np.insert(now.slack, places, slack), np.insert(now.dual, places, mean_product / slack))


def _step(newton: _Newton, now: _Iterate) -> _Iterate:
    product = now.slack * now.dual
    affine = newton.direction(-product)
    target = product.mean() * (_products(now, affine, _reach(now, affine)).mean() / product.mean()) ** 3
    change = target - product - affine.slack * affine.dual
    best = newton.direction(change)
    for _ in range(_MOST_CORRECTORS):
        further = _products(now, best, np.minimum(_reach(now, best) + 0.2, 1))
        change = change + np.maximum(np.clip(further, target / 10, target * 10) - further, -10 * target)
        corrected = newton.direction(change)
        if _reach(now, corrected).sum() < _reach(now, best).sum() + 0.01:
            break
        best = corrected
    primal, dual = _STEP_SHARE * _reach(now, best)
    return _Iterate(now.point + primal * best.point, now.slack + primal * best.slack, now.dual + dual * best.dual)


def _reach(now: _Iterate, direction: _Iterate) -> Floats:
    """The longest primal and dual steps, of 1 at most, that keep slacks and duals positive."""
    return 1 / np.maximum([(-direction.slack / now.slack).max(), (-direction.dual / now.dual).max()], 1)


def _products(now: _Iterate, direction: _Iterate, steps: Floats) -> Floats:
    return np.asarray((now.slack + steps[0] * direction.slack) * (now.dual + steps[1] * direction.dual))


class _Newton:
    """The factorised normal equations at one iterate."""

    def __init__(self, lp: BlockLp, now: _Iterate, excess: Floats, imbalance: Floats) -> None:
        self._lp, self._now, self._excess, self._imbalance = lp, now, excess, imbalance
        for regularisation in _REGULARISATIONS:
            try:
                self._factorise(regularisation)
            except LinAlgError:
                continue
            return
        raise SolverError("the interior-point method is in numerical trouble")

    def direction(self, change: Floats) -> _Iterate:
        """The step that removes both residuals and changes each product of slack and dual by this much."""
        lp, now = self._lp, self._now
        point = self._solve(-self._imbalance - lp.transposed_times((change + now.dual * self._excess) / now.slack))
        slack = -self._excess - lp.times(point)
        return _Iterate(point, slack, (change - now.dual * slack) / now.slack)

    def _factorise(self, regularisation: float) -> None:
        lp = self._lp
        first, *rest = np.split(self._now.dual / self._now.slack, lp.row_ends[:-1])
        normal = (lp.bounds.T @ lp.bounds.multiply(first[:, None])).toarray(order="C")
        self._eliminated = []
        for block, weight in zip(lp.blocks, rest, strict=True):
            scaled, sums = block.rows * np.sqrt(weight)[:, None], block.sums
            local = scaled.T @ scaled
            local[np.diag_indices_from(local)] *= 1 + regularisation
            own = cholesky(local[sums:, sums:], check_finite=False)
            coupling = solve_triangular(own, local[sums:, :sums], trans="T", check_finite=False)
            _add_upper(normal, local[:sums, :sums] - coupling.T @ coupling, block.shared, block.into, block.factor)
            self._eliminated.append((own, coupling))
        normal[np.diag_indices_from(normal)] *= 1 + regularisation
        self._shared = cholesky(normal.T, lower=True, overwrite_a=True, check_finite=False)

    def _solve(self, rhs: Floats) -> Floats:
        shared, *own = self._lp.parts(rhs)
        halves = []
        for block, (factor, coupling), its in zip(self._lp.blocks, self._eliminated, own, strict=True):
            halves.append(solve_triangular(factor, its, trans="T", check_finite=False))
            shared[block.shared] -= block.factor * (halves[-1] @ coupling)[block.into]
        shared = cho_solve((self._shared, True), shared, check_finite=False)
        own = [
            solve_triangular(factor, half - coupling @ block.read(shared), check_finite=False)
            for block, (factor, coupling), half in zip(self._lp.blocks, self._eliminated, halves, strict=True)
        ]
        return np.concatenate([shared, *own])


@kernel
def _add_upper(normal: Floats, local: Floats, shared: Ints, into: Ints, factor: Floats) -> None:
    for i in range(len(shared)):
        row, local_row = normal[shared[i]], local[into[i]]
        for j in range(i, len(shared)):
            row[shared[j]] += factor[i] * factor[j] * local_row[into[j]]
