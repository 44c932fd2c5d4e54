"""One routing with the least weighted mean MLU over several matrices, plus the costs of stretch and churn.

The costs are convex, so a mix of routings costs no more than the same mix of their costs. The LP therefore mixes a
start with the routings that were cheapest at earlier prices, and needs no variable for any tunnel's change.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from dote.core.arrays import Bools, Floats, Ints, starts_of
from dote.solvers.backend import FEASIBILITY_TOLERANCE
from dote.solvers.commodities import Answer, Commodities
from dote.solvers.generation import MOST_ROUNDS
from dote.solvers.lp import LinearProgram
from dote.solvers.moves import Moves
from dote.solvers.settings import SolverName
from dote.solvers.smoothing import smoothed_shares
from dote.solvers.split_costs import SplitCosts

_MOST_GROUPS = 1024  # with more commodities than this, neighbours move together, which keeps the LP small
_ROUNDING = 1e-7  # of a share


class CostedMlu:
    """Finds one routing for some matrices, given what its splits cost.

    Demands are matrices × commodities, with no matrix all zero. `weight` has an entry for each matrix.
    """

    def __init__(self, commodities: Commodities, solver: SolverName) -> None:
        self.commodities = commodities
        self._groups = min(len(commodities), _MOST_GROUPS)
        self._group_of = np.arange(len(commodities)) * self._groups // len(commodities)
        self._onto_links = commodities.fills.T
        self._lp = LinearProgram(solver, presolve=False)

    def smoothed(self, demand_bps: Floats, weight: Floats, costs: SplitCosts) -> Floats:
        """options: shares that nearly minimise the soft maximum plus the cost of stretch, with no LP."""
        demand = self._by_option(demand_bps)
        utilisation_of, paid_at = partial(self._utilisation, demand), partial(self._paid, demand)
        return smoothed_shares(self.commodities, weight, utilisation_of, paid_at, costs.length)

    def mlus(self, demand_bps: Floats, shares: Floats) -> Floats:
        """Return each matrix's MLU."""
        return np.asarray(self._utilisation(self._by_option(demand_bps), shares).max(axis=1))

    def solve(self, demand_bps: Floats, weight: Floats, costs: SplitCosts, start: Floats, gap: float) -> Answer:
        """Minimise the weighted sum of MLUs, over that of the shares `start`, plus the costs, to within `gap`.

        `start` must use only the options that `costs` allows.
        """
        commodities, unit = self.commodities, self.mlus(demand_bps, start)
        # The solvers' tolerances are absolute, so the LP's utilisations and weights are brought near 1.
        demand, weight = self._by_option(demand_bps / unit[:, None]), weight * unit / (weight @ unit)
        moves = Moves(self._lp, self._groups, weight, self._utilisation(demand, start))
        start_cost, move_cost = self._by_group(costs.paid(start)), np.empty(0)
        # Move i adds `step` to the share of `option` wherever `move` is i.
        move, option, step = np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0)
        for _ in range(MOST_ROUNDS):
            limit, made, price = moves.solve()
            shares = np.maximum(start + np.bincount(option, made[move] * step, len(start)), 0)
            utilisation, paid = self._utilisation(demand, shares), self._paid(demand, price)
            best = costs.cheapest(paid)
            best_cost = self._by_group(costs.paid(best))
            value = float(weight @ utilisation.max(axis=1) + costs.paid(shares).sum())
            bound = float(paid @ best + best_cost.sum())
            if value - bound <= gap:
                break
            mixed_cost = start_cost + np.bincount(moves.group, made * move_cost, self._groups)
            saving = self._by_group(commodities.total(paid * (shares - best))) + mixed_cost - best_cost
            movers = moves.most_saving(saving, 10 * FEASIBILITY_TOLERANCE)
            has_grown = moves.add_links(utilisation > limit[:, None] + FEASIBILITY_TOLERANCE)
            if len(movers):
                place, changed = self._changed_options(movers, best != start)
                move, option = np.append(move, len(made) + place), np.append(option, changed)
                added, cost = (best - start)[changed], (best_cost - start_cost)[movers]
                step, move_cost = np.append(step, added), np.append(move_cost, cost)
                moves.add(movers, self._changes(len(movers), place, changed, added[:, None] * demand[changed]), cost)
            elif not has_grown:
                break
        shares[shares < _ROUNDING] = 0
        return Answer(value, bound, lambda: shares / commodities.total(shares)[commodities.commodity_of])

    def _changed_options(self, groups: Ints, is_changed: Bools) -> tuple[Ints, Ints]:
        """Return the changed options of these groups, after the place in `groups` of each one's."""
        place_of = np.full(self._groups, -1)
        place_of[groups] = np.arange(len(groups))
        option = np.flatnonzero(is_changed)
        place = place_of[self._group_of[self.commodities.commodity_of[option]]]
        return place[place >= 0], option[place >= 0]

    def _changes(self, moves: int, move: Ints, option: Ints, added: Floats) -> Floats:
        """moves × matrices × links: the utilisation that this traffic (options given × matrices) adds."""
        fills, matrices = self.commodities.fills, added.shape[1]
        hops, links = fills.indptr[option + 1] - fills.indptr[option], fills.shape[1]
        which = np.repeat(np.arange(len(option)), hops)
        entry = (fills.indptr[option] - starts_of(hops)[:-1])[which] + np.arange(len(which))
        cell = (move[which, None] * matrices + np.arange(matrices)) * links + fills.indices[entry, None]
        change = np.bincount(cell.ravel(), (added[which] * fills.data[entry, None]).ravel(), moves * matrices * links)
        return change.astype(np.float64, copy=False).reshape(moves, matrices, links)

    def _by_option(self, demand: Floats) -> Floats:
        """options × matrices: the demand of each one's commodity."""
        return np.ascontiguousarray(demand.T[self.commodities.commodity_of])

    def _by_group(self, per_commodity: Floats) -> Floats:
        return np.bincount(self._group_of, per_commodity).astype(np.float64, copy=False)

    def _utilisation(self, demand: Floats, shares: Floats) -> Floats:
        """matrices × links, for demands by option."""
        return np.asarray((self._onto_links @ (shares[:, None] * demand)).T)

    def _paid(self, demand: Floats, price: Floats) -> Floats:
        """options: what the whole commodity would pay on each. `price` is matrices × links, for a whole capacity."""
        return np.asarray(np.einsum("om,om->o", self.commodities.fills @ price.T, demand))
