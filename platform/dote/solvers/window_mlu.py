"""One routing with the least weighted sum of MLUs over several matrices.

Mirror descent on a soft maximum gives a start that is within a few per cent. The LP's columns then each move one
commodity from that start onto one option, and its rows are a link under a matrix. Both are added as they are needed.
Most commodities never move, so they stay spread over their options, which serves the next matrix better than a vertex.
"""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.solvers.backend import FEASIBILITY_TOLERANCE
from dote.solvers.commodities import Answer, Commodities
from dote.solvers.lp import LinearProgram
from dote.solvers.settings import SolverName

_TEMPERATURES = np.geomspace(0.3, 0.03, 20).tolist() + [0.03] * 20  # of each round's soft maximum, relative to the MLU
_MOMENTUM = 0.6
_STEP = 1.2 * (1 + _MOMENTUM)  # times the temperature: 60% of the limit at which the rounds would oscillate
_LEAST_SHARE = 1e-3  # a smaller one would only make the LP's columns dense
_TINY = np.finfo(np.float64).tiny
_NEARLY_FULL = 0.97
_LEAST_NEW_COLUMNS = 40


class WindowMlu:
    """Finds one routing for a window.

    Demands are matrices × commodities, with no matrix all zero. `weight` has an entry for each matrix.
    """

    def __init__(self, commodities: Commodities, solver: SolverName) -> None:
        self._commodities = commodities
        self._by_commodity = commodities.fills_by(np.arange(len(commodities)))
        self._onto_links = self._by_commodity.T
        self._lp = LinearProgram(solver, presolve=False)

    def smoothed(self, demand_bps: Floats, weight: Floats) -> Floats:
        """options: shares that nearly minimise the soft maximum, with no LP."""
        commodities = self._commodities
        logit, velocity = -commodities.tunnels.hops[commodities.tunnel].astype(np.float64), np.zeros(1)
        for temperature in _TEMPERATURES:
            utilisation = demand_bps @ self._footprints(self._softmax(logit))
            price = np.exp((utilisation / utilisation.max(axis=1, keepdims=True) - 1) / temperature)
            price *= (weight / price.sum(axis=1))[:, None]
            velocity = _MOMENTUM * velocity - _STEP * temperature * np.log(self._costs(demand_bps, price) + _TINY)
            logit += velocity
        shares = self._softmax(logit)
        shares[shares < _LEAST_SHARE / np.diff(commodities.option_start)[commodities.commodity_of]] = 0
        return np.asarray(shares / commodities.total(shares)[commodities.commodity_of])

    def solve(self, demand_bps: Floats, weight: Floats, start: Floats, gap: float) -> Answer:
        """Improve the shares `start` until the LP's duals prove them within this relative gap of the optimum."""
        commodities, footprints = self._commodities, self._footprints(start)
        # The solvers' tolerances are absolute, so the LP's utilisations and weights are brought near 1.
        unit = (demand_bps @ footprints).max(axis=1)
        demand, scale = demand_bps / unit[:, None], float(weight @ unit)
        weight = weight * unit / scale
        moves = _Moves(self._lp, demand, weight, demand @ footprints)
        while True:
            limit, moved, price = moves.solve(len(start))
            shares = start * np.maximum(1 - commodities.total(moved), 0)[commodities.commodity_of] + moved
            utilisation, cost = demand @ self._footprints(shares), self._costs(demand, price)
            best = commodities.cheapest(cost)
            value, bound = float(weight @ utilisation.max(axis=1)), float(cost[best].sum())
            if value - bound <= gap * value:
                break
            saving = commodities.total(cost * shares) - cost[best]
            saving[np.isin(best, moves.option)] = 0
            movers = np.argsort(-saving, kind="stable")[: max(_LEAST_NEW_COLUMNS, len(moves.option) // 2)]
            movers = movers[saving[movers] > FEASIBILITY_TOLERANCE]
            has_grown = moves.add_links(utilisation > limit[:, None] + FEASIBILITY_TOLERANCE)
            if len(movers):
                change = commodities.fills[best[movers]].toarray() - footprints[movers]
                moves.add(best[movers], movers, change)
            elif not has_grown:
                break
        return Answer(scale * value, scale * bound, lambda: shares)

    def _softmax(self, logit: Floats) -> Floats:
        commodities = self._commodities
        shares = np.exp(logit - np.maximum.reduceat(logit, commodities.option_start[:-1])[commodities.commodity_of])
        return np.asarray(shares / commodities.total(shares)[commodities.commodity_of])

    def _footprints(self, shares: Floats) -> Floats:
        """commodities × links: the utilisation that one bit/s of each adds."""
        return np.asarray((self._onto_links @ shares).reshape(len(self._commodities), -1))

    def _costs(self, demand_bps: Floats, price: Floats) -> Floats:
        """options: what the whole commodity would pay on each. `price` is matrices × links, for a whole capacity."""
        return np.asarray(self._by_commodity @ (demand_bps.T @ price).ravel())


class _Moves:
    """The LP. Its columns are each matrix's MLU, then the share that each move takes of its commodity.

    A row holds one link under one matrix to that matrix's MLU, or holds the moves of one commodity to a sum of 1.
    """

    def __init__(self, lp: LinearProgram, demand: Floats, weight: Floats, utilisation: Floats) -> None:
        """Load the LP. `utilisation` is that of the starting shares: matrices × links, at most 1."""
        self._lp, self._demand, self._utilisation = lp, demand, utilisation
        self.option: Ints = np.empty(0, dtype=np.int64)  # moves
        self._commodity: Ints = np.empty(0, dtype=np.int64)  # moves
        self._change: Floats = np.empty((0, utilisation.shape[1]))  # moves × links, for one unit of demand
        self._link_row = np.full(utilisation.shape, -1)  # matrices × links; -1 where there is none yet
        self._commodity_row = np.full(demand.shape[1], -1)
        lp.load(weight, np.empty((0, len(weight))), np.empty(0))
        self.add_links(utilisation > _NEARLY_FULL)

    def solve(self, options: int) -> tuple[Floats, Floats, Floats]:
        """Each matrix's MLU over the links that have rows, the share moved onto each option, and the links' prices."""
        solution = self._lp.solve()
        limit, moved = np.split(np.maximum(solution.x, 0), [len(self._demand)])
        price = np.where(self._link_row < 0, 0, np.maximum(-solution.duals[self._link_row], 0))
        return limit, np.bincount(self.option, moved, options).astype(np.float64), price

    def add_links(self, wanted: Bools) -> bool:
        """Add rows for the `wanted` links (matrices × links). Return False if they all have rows already."""
        matrix, link = np.nonzero(wanted & (self._link_row < 0))
        if len(link):
            self._link_row[matrix, link] = self._lp.rows + np.arange(len(link))
            entries = self._demand[matrix][:, self._commodity] * self._change[:, link].T
            self._lp.add_rows(
                np.hstack([-np.eye(len(self._demand))[matrix], entries]), -self._utilisation[matrix, link]
            )
        return bool(len(link))

    def add(self, option: Ints, commodity: Ints, change: Floats) -> None:
        """Add one move for each of these commodities."""
        first_time = commodity[self._commodity_row[commodity] < 0]
        if len(first_time):
            self._commodity_row[first_time] = self._lp.rows + np.arange(len(first_time))
            self._lp.add_rows(np.zeros((len(first_time), self._lp.columns)), np.ones(len(first_time)))
        entries, (matrix, link) = np.zeros((self._lp.rows, len(option))), np.nonzero(self._link_row >= 0)
        entries[self._link_row[matrix, link]] = self._demand[:, commodity][matrix] * change[:, link].T
        entries[self._commodity_row[commodity], np.arange(len(option))] = 1
        self._lp.add_columns(np.zeros(len(option)), entries)
        self.option, self._commodity = np.append(self.option, option), np.append(self._commodity, commodity)
        self._change = np.concatenate([self._change, change])
