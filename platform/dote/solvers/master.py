"""The master LP of column generation, which mixes routings of groups of sources."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.solvers.backend import FEASIBILITY_TOLERANCE
from dote.solvers.lp import LinearProgram

# A link gets its row once it is this close to its limit. Most links never do.
NEARLY_FULL = 0.8

_LEAST_NEW_ROWS = 20
_MOST_IDLE_ROUNDS = 10
_SMALLEST_SCALED_OBJECTIVE = 0.25


class Columns(NamedTuple):
    """Routings, each of which gives every commodity of one group a single option."""

    group: Ints  # columns
    choice: Ints  # columns × commodities of the group
    utilisation: Floats  # columns × links
    cost: Floats  # columns: minus the flow carried, or 0 for the MLU

    def take(self, kept: Bools) -> Columns:
        return Columns(self.group[kept], self.choice[kept], self.utilisation[kept], self.cost[kept])

    def followed_by(self, other: Columns) -> Columns:
        return Columns._make(map(np.concatenate, zip(self, other, strict=True)))


class Mix(NamedTuple):
    """A solution of the master."""

    weight: Floats  # columns
    utilisation: Floats  # links, those without a row included
    limit: float  # what the rows hold utilisation to
    objective: float
    link_price: Floats  # links
    group_price: Floats  # groups

    def reduced_cost(self, columns: Columns) -> Floats:
        return np.asarray(columns.cost + columns.utilisation @ self.link_price - self.group_price[columns.group])


class Master:
    """The master LP. It minimises the MLU, with each group's weights summing to 1, or minus the flow, to at most 1.

    The LP's rows are the groups, then `links`. Its first column is the MLU, which stays 0 under flow.
    """

    def __init__(self, lp: LinearProgram, is_flow: bool, groups: int, columns: Columns, links: Ints) -> None:
        """Start from these columns, of which the last `groups` are one routing of the whole network."""
        self.columns, self.links = columns, links
        self._lp, self._is_flow, self._groups = lp, is_flow, groups
        self._idle_rounds = np.zeros(len(columns.group), dtype=np.int64)
        utilisation = columns.utilisation[-groups:].sum(axis=0)
        if not (utilisation[links] > 0).any():
            self.links = np.argsort(-utilisation, kind="stable")[:_LEAST_NEW_ROWS]
        self._load(1.0 if is_flow else utilisation.max())

    def solve(self) -> Mix:
        solution = self._lp.solve()
        if FEASIBILITY_TOLERANCE < abs(solution.objective) < _SMALLEST_SCALED_OBJECTIVE:
            self._load(self._scale * abs(solution.objective))
            solution = self._lp.solve()
        objective = solution.objective * self._scale
        # Rounding must not let a mix send more than the demand or, for the MLU, less.
        weight = np.maximum(solution.x[1:], 0)
        total = np.bincount(self.columns.group, weight, self._groups)
        weight /= np.maximum(total, 1 if self._is_flow else 0)[self.columns.group]
        self._idle_rounds = np.where(weight > 0, 0, self._idle_rounds + 1)
        link_price = np.zeros(self.columns.utilisation.shape[1])
        link_price[self.links] = np.maximum(-solution.duals[self._groups :], 0) * (self._scale / self._row_scale)
        group_price = solution.duals[: self._groups] * self._scale
        limit = 1.0 if self._is_flow else objective
        return Mix(weight, weight @ self.columns.utilisation, limit, objective, link_price, group_price)

    def improving(self, mix: Mix, offered: Columns) -> Columns:
        return offered.take(mix.reduced_cost(offered) < -2 * FEASIBILITY_TOLERANCE * self._scale)

    def drop_idle_columns(self, mix: Mix) -> None:
        """Drop the columns that have long been unused, once there are enough to be worth the cost."""
        idle = self._idle_rounds > _MOST_IDLE_ROUNDS
        if idle.sum() > self._groups:
            idle &= mix.reduced_cost(self.columns) > 10 * FEASIBILITY_TOLERANCE * self._scale
            self._lp.drop_columns(np.flatnonzero(idle) + 1)
            self.columns, self._idle_rounds = self.columns.take(~idle), self._idle_rounds[~idle]

    def add_columns(self, columns: Columns) -> None:
        self._lp.add_columns(columns.cost / self._scale, self._entries(columns))
        self.columns = self.columns.followed_by(columns)
        self._idle_rounds = np.append(self._idle_rounds, np.zeros_like(columns.group))

    def add_overfull_links(self, mix: Mix) -> bool:
        """Give rows to the fullest links without one, if any of them is over the limit."""
        utilisation = mix.utilisation.copy()
        utilisation[self.links] = 0
        if utilisation.max() <= mix.limit * (1 + FEASIBILITY_TOLERANCE):
            return False
        fullest = np.argsort(-utilisation, kind="stable")[: max(_LEAST_NEW_ROWS, len(self.links) // 2)]
        links = fullest[utilisation[fullest] > NEARLY_FULL * mix.limit]
        mlu_column, rhs = self._link_rows(len(links))
        self._lp.add_rows(np.column_stack([mlu_column, self.columns.utilisation[:, links].T / self._row_scale]), rhs)
        self.links = np.append(self.links, links)
        return True

    def _load(self, scale: float) -> None:
        """Load the LP with its objective divided by `scale`, so near 1, since solvers' tolerances are absolute."""
        self._scale, self._row_scale = scale, 1.0 if self._is_flow else scale
        mlu_column, rhs = self._link_rows(len(self.links))
        matrix = np.column_stack([np.append(np.zeros(self._groups), mlu_column), self._entries(self.columns)])
        equal = np.arange(len(matrix)) < (0 if self._is_flow else self._groups)
        self._lp.load(np.append(1, self.columns.cost / scale), matrix, np.append(np.ones(self._groups), rhs), equal)

    def _entries(self, columns: Columns) -> Floats:
        in_group = np.arange(self._groups)[:, None] == columns.group
        return np.concatenate([in_group, columns.utilisation[:, self.links].T / self._row_scale])

    def _link_rows(self, count: int) -> tuple[Floats, Floats]:
        """The MLU's coefficients, and the right-hand sides."""
        return (np.zeros(count), np.ones(count)) if self._is_flow else (-np.ones(count), np.zeros(count))
