"""Released members of the classes of `dote.baselines.interior`, which today's solver does not use."""

from __future__ import annotations

import numpy as np

from dote.baselines.interior import Block, BlockLp, RowPool
from dote.core.arrays import Floats, Ints, starts_of


def joining(self: RowPool, local: Floats) -> tuple[Floats, Floats]:
    slack, tightest = self.rhs - self.rows @ local, np.full(self.group.max() + 1, np.inf)
    np.minimum.at(tightest, self.group[self.has_joined], slack[self.has_joined])
    joins = slack < tightest[self.group]
    self.has_joined |= joins
    return self.rows[joins], self.rhs[joins]


def add(self: Block, rows: Floats, rhs: Floats, local: Floats) -> Floats:
    grown = self.with_rows(rows, rhs)
    self.rows, self.rhs = grown.rows, grown.rhs
    return np.abs(rhs - rows @ local[: rows.shape[1]])


def _rhs(self: BlockLp) -> Floats:
    return np.concatenate([self.limits, *(block.rhs for block in self.blocks)])


def _row_ends(self: BlockLp) -> Ints:
    return np.cumsum([len(self.limits), *(len(block.rhs) for block in self.blocks)])


rhs, row_ends = property(_rhs), property(_row_ends)


def parts(self: BlockLp, point: Floats) -> list[Floats]:
    own = np.array([block.rows.shape[1] - block.sums for block in self.blocks])
    return np.split(point, len(self.cost) + starts_of(own)[:-1])


def times(self: BlockLp, point: Floats) -> Floats:
    shared, *own = parts(self, point)
    rows = (b.rows @ np.concatenate([b.read(shared), its]) for b, its in zip(self.blocks, own, strict=True))
    return np.concatenate([self.bounds @ shared, *rows])


def transposed_times(self: BlockLp, per_row: Floats) -> Floats:
    first, *rest = np.split(per_row, _row_ends(self)[:-1])
    shared, own = self.bounds.T @ first, []
    for block, its_rows in zip(self.blocks, rest, strict=True):
        local = its_rows @ block.rows
        shared[block.shared] += block.factor * local[block.into]
        own.append(local[block.sums :])
    return np.concatenate([shared, *own])
