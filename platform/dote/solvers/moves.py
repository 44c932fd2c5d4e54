"""An LP for the least weighted sum of MLUs, whose columns move traffic away from a starting routing."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.solvers.lp import LinearProgram

_NEARLY_FULL = 0.97
_LEAST_NEW_COLUMNS = 40


class Moves:
    """The LP. Its columns are each matrix's MLU, then the share of each move that is made.

    A move reroutes one group of commodities. A row holds one link under one matrix to that matrix's MLU, or holds the
    moves of one group to a sum of 1.
    """

    def __init__(self, lp: LinearProgram, groups: int, weight: Floats, utilisation: Floats) -> None:
        """Load the LP. `utilisation` is that of the starting routing: matrices × links, at most 1."""
        self._lp, self._utilisation = lp, utilisation
        self.group: Ints = np.empty(0, dtype=np.int64)  # moves
        self._changes: list[Floats] = [np.empty((0, *utilisation.shape))]
        self._link_row = np.full(utilisation.shape, -1)  # matrices × links; -1 where there is none yet
        self._group_row = np.full(groups, -1)
        lp.load(weight, np.empty((0, len(weight))), np.empty(0))
        self.add_links(utilisation > _NEARLY_FULL)

    def solve(self) -> tuple[Floats, Floats, Floats]:
        """Each matrix's MLU over the links that have rows, the share made of each move, and the links' prices."""
        solution = self._lp.solve()
        limit, made = np.split(np.maximum(solution.x, 0), [len(self._utilisation)])
        return limit, made, np.where(self._link_row < 0, 0, np.maximum(-solution.duals[self._link_row], 0))

    def most_saving(self, saving: Floats, least: float) -> Ints:
        """Choose the groups that get a move next, from what each one's would save."""
        groups = np.argsort(-saving, kind="stable")[: max(_LEAST_NEW_COLUMNS, len(self.group) // 2)]
        return groups[saving[groups] > least]

    def add_links(self, wanted: Bools) -> bool:
        """Add rows for the `wanted` links (matrices × links). Return False if they all have rows already."""
        matrix, link = np.nonzero(wanted & (self._link_row < 0))
        if len(link):
            self._link_row[matrix, link] = self._lp.rows + np.arange(len(link))
            entries = [change[:, matrix, link].T for change in self._changes]
            limits = -np.eye(len(self._utilisation))[matrix]
            self._lp.add_rows(np.hstack([limits, *entries]), -self._utilisation[matrix, link])
        return bool(len(link))

    def add(self, group: Ints, change: Floats, cost: Floats) -> None:
        """Add one move for each group. `change` is what each adds to the utilisation: moves × matrices × links."""
        first_time = group[self._group_row[group] < 0]
        if len(first_time):
            self._group_row[first_time] = self._lp.rows + np.arange(len(first_time))
            self._lp.add_rows(np.zeros((len(first_time), self._lp.columns)), np.ones(len(first_time)))
        entries, (matrix, link) = np.zeros((self._lp.rows, len(group))), np.nonzero(self._link_row >= 0)
        entries[self._link_row[matrix, link]] = change[:, matrix, link].T
        entries[self._group_row[group], np.arange(len(group))] = 1
        self._lp.add_columns(cost, entries)
        self.group = np.append(self.group, group)
        self._changes.append(change)
