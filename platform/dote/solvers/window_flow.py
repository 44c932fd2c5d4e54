"""One set of caps that carries the most flow, as a weighted sum over several matrices.

A commodity carries the lesser of its demand and its caps' total. So a bit/s of cap is worth the weight of the matrices
whose demand reaches it, and the oracle's master serves, with columns that give each commodity an option and a cap.
"""

from __future__ import annotations

import math

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.solvers.commodities import Answer, Commodities
from dote.solvers.generation import generate
from dote.solvers.lp import LinearProgram
from dote.solvers.master import Columns, Master
from dote.solvers.settings import SolverName

_LINKS_PER_GROUP = 4
_MOST_GROUPS = 64


class WindowFlow:
    """Finds caps for a window. Demands are matrices × commodities, and `weight` has an entry for each matrix."""

    def __init__(self, commodities: Commodities, solver: SolverName) -> None:
        self.commodities = commodities
        links = len(commodities.capacity_bps)
        self.groups = np.arange(min(len(commodities), _MOST_GROUPS, 1 + links // _LINKS_PER_GROUP))
        self.group_of = np.arange(len(commodities)) * len(self.groups) // len(commodities)
        self.onto_links = commodities.fills_by(self.group_of).T
        self._lp = LinearProgram(solver, presolve=False)

    def solve(self, demand_bps: Floats, weight: Floats, gap: float) -> Answer:
        """Solve to within this relative gap. The answer's shares are of each commodity's largest demand."""
        commodities = self.commodities
        # Demand that could never be carried changes no flow, and would only cost precision.
        offered_bps = np.minimum(demand_bps, commodities.most_bps)
        scale = float(weight @ offered_bps.sum(axis=1))
        pricer = _Pricer(self, offered_bps, weight / scale, gap)
        first = pricer.columns(self.groups, pricer.cheapest(pricer.best_price))
        master = Master(self._lp, True, len(self.groups), first, self.groups[:0])
        mix, columns = generate(master, pricer, self.groups)
        cap_bps = pricer.caps(columns, mix.weight / max(1, mix.utilisation.max()))
        value = weight @ np.minimum(offered_bps, commodities.total(cap_bps)).sum(axis=1)
        largest_bps = demand_bps.max(axis=0)[commodities.commodity_of]
        shares = np.divide(cap_bps, largest_bps, out=np.zeros_like(cap_bps), where=largest_bps > 0)
        return Answer(float(value), -scale * pricer.bound, lambda: shares)


class _Pricer:
    """Keeps the option and cap of every commodity from each pricing. A column's choice is the number of its pricing."""

    def __init__(self, method: WindowFlow, demand_bps: Floats, weight: Floats, gap: float) -> None:
        self.bound = -math.inf
        self.best_price: Floats = np.zeros(len(method.commodities.capacity_bps))
        self._method, self._gap = method, gap
        order = np.argsort(demand_bps, axis=0)
        # Each of these is levels × commodities. The levels are a cap of 0, then the demands from the smallest up.
        self._level_bps = np.pad(np.take_along_axis(demand_bps, order, axis=0), [(1, 0), (0, 0)])
        self._worth = np.cumsum(weight[order][::-1], axis=0)[::-1]  # of a bit/s on the way to the next level
        self._carried = np.pad(np.cumsum(self._worth * np.diff(self._level_bps, axis=0), axis=0), [(1, 0), (0, 0)])
        self._pricings: list[tuple[Ints, Floats, Floats]] = []

    def cheapest(self, price: Floats) -> Ints:
        commodities = self._method.commodities
        cost = commodities.fills @ price
        option = commodities.cheapest(cost)
        level = (self._worth > cost[option]).sum(axis=0), np.arange(len(option))
        cap_bps, carried = self._level_bps[level], self._carried[level]
        bound = cost[option] @ cap_bps - carried.sum() - price.sum()
        if bound > self.bound:
            self.bound, self.best_price = float(bound), price
        self._pricings.append((option, cap_bps, carried))
        return np.full(len(self._method.groups), len(self._pricings) - 1)

    def columns(self, group: Ints, choice: Ints) -> Columns:
        """Make the columns of all the groups from one pricing."""
        method, (option, cap_bps, carried) = self._method, self._pricings[choice[0]]
        utilisation = method.onto_links @ np.bincount(option, cap_bps, len(method.commodities.tunnel))
        cost = -np.bincount(method.group_of, carried).astype(np.float64)
        return Columns(group, choice, utilisation.reshape(len(group), -1), cost)

    def certifies(self, objective: float) -> bool:
        return objective - self.bound <= self._gap * abs(objective)

    def caps(self, columns: Columns, weight: Floats) -> Floats:
        """options: the caps of this mix of columns."""
        method = self._method
        mixed = np.zeros((len(self._pricings), len(method.groups)))
        mixed[columns.choice, columns.group] = weight
        option, cap_bps, _ = map(np.concatenate, zip(*self._pricings, strict=True))
        mixed_bps = cap_bps * mixed[:, method.group_of].ravel()
        return np.bincount(option, mixed_bps, len(method.commodities.tunnel)).astype(np.float64)
