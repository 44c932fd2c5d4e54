"""One routing with the least weighted sum of MLUs over several matrices.

Mirror descent on a soft maximum gives a start that is within a few per cent. The LP's columns then each move one
commodity from that start onto one option, and its rows are a link under a matrix. Both are added as they are needed.
Most commodities never move, so they stay spread over their options, which serves the next matrix better than a vertex.
"""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats
from dote.solvers.backend import FEASIBILITY_TOLERANCE
from dote.solvers.commodities import Answer, Commodities
from dote.solvers.lp import LinearProgram
from dote.solvers.moves import Moves
from dote.solvers.settings import SolverName
from dote.solvers.smoothing import smoothed_shares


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
        return smoothed_shares(
            self._commodities,
            weight,
            lambda shares: demand_bps @ self._footprints(shares),
            lambda price: self._costs(demand_bps, price),
        )

    def solve(self, demand_bps: Floats, weight: Floats, start: Floats, gap: float) -> Answer:
        """Improve the shares `start` until the LP's duals prove them within this relative gap of the optimum."""
        commodities, footprints = self._commodities, self._footprints(start)
        # The solvers' tolerances are absolute, so the LP's utilisations and weights are brought near 1.
        unit = (demand_bps @ footprints).max(axis=1)
        demand, scale = demand_bps / unit[:, None], float(weight @ unit)
        weight = weight * unit / scale
        moves = Moves(self._lp, len(commodities), weight, demand @ footprints)
        option = np.empty(0, dtype=np.int64)  # moves: where each takes its commodity
        while True:
            limit, made, price = moves.solve()
            moved = np.bincount(option, made, len(start)).astype(np.float64)
            shares = start * np.maximum(1 - commodities.total(moved), 0)[commodities.commodity_of] + moved
            utilisation, cost = demand @ self._footprints(shares), self._costs(demand, price)
            best = commodities.cheapest(cost)
            value, bound = float(weight @ utilisation.max(axis=1)), float(cost[best].sum())
            if value - bound <= gap * value:
                break
            saving = commodities.total(cost * shares) - cost[best]
            saving[np.isin(best, option)] = 0
            movers = moves.most_saving(saving, FEASIBILITY_TOLERANCE)
            has_grown = moves.add_links(utilisation > limit[:, None] + FEASIBILITY_TOLERANCE)
            if len(movers):
                change = commodities.fills[best[movers]].toarray() - footprints[movers]
                moves.add(movers, demand.T[movers, :, None] * change[:, None], np.zeros(len(movers)))
                option = np.append(option, best[movers])
            elif not has_grown:
                break
        return Answer(scale * value, scale * bound, lambda: shares)

    def _footprints(self, shares: Floats) -> Floats:
        """commodities × links: the utilisation that one bit/s of each adds."""
        return np.asarray((self._onto_links @ shares).reshape(len(self._commodities), -1))

    def _costs(self, demand_bps: Floats, price: Floats) -> Floats:
        """options: what the whole commodity would pay on each. `price` is matrices × links, for a whole capacity."""
        return np.asarray(self._by_commodity @ (demand_bps.T @ price).ravel())
