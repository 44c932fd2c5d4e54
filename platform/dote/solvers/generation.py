"""Column generation for the least MLU and for the most flow.

The master's duals price the links. Sending each commodity down its cheapest option gives the next columns, and what it
pays gives a bound on the optimum, whatever the prices. So the answer is certified without trusting the solver.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.solvers import pricing
from dote.solvers.commodities import Answer, Commodities
from dote.solvers.lp import LinearProgram
from dote.solvers.master import NEARLY_FULL, Columns, Master, Mix
from dote.solvers.settings import SolverName

MOST_ROUNDS = 1000

_TARGET_GAP = 1e-8
# The weight of the best prices so far against the master's, tried in turn until a column improves.
_SMOOTHING = (0.7, 0.35, 0.0)
# More groups take fewer rounds of a larger master. Flow fills more links than the MLU does, and needs more.
_LINKS_PER_GROUP = {False: 16, True: 6}  # by whether the objective is flow
_MOST_GROUPS = {False: 24, True: 64}


class Pricer(Protocol):
    """The part of column generation that knows the demands. `_Pricer` describes its methods."""

    best_price: Floats

    def cheapest(self, price: Floats) -> Ints: ...

    def columns(self, group: Ints, choice: Ints) -> Columns: ...

    def certifies(self, objective: float) -> bool: ...


def generate(master: Master, pricer: Pricer, groups: Ints) -> tuple[Mix, Columns]:
    """Grow the master until nothing improves it, or for `MOST_ROUNDS`. Return its last mix, and the columns of that."""
    for _ in range(MOST_ROUNDS):
        mix, columns = master.solve(), master.columns
        if not _improve(master, mix, pricer, groups):
            break
    return mix, columns


def _improve(master: Master, mix: Mix, pricer: Pricer, groups: Ints) -> bool:
    """Add the columns and rows that this mix calls for. False if there are none."""
    better = None
    for smoothing in _SMOOTHING:
        if better is not None or pricer.certifies(mix.objective):
            break
        choice = pricer.cheapest(smoothing * pricer.best_price + (1 - smoothing) * mix.link_price)
        if not pricer.certifies(mix.objective):
            found = master.improving(mix, pricer.columns(groups, choice))
            better = found if len(found.group) else None
    if better is not None:
        master.drop_idle_columns(mix)
        master.add_columns(better)
    return master.add_overfull_links(mix) or better is not None


class _Start(NamedTuple):
    """The warm start that one matrix's solution gives the next."""

    group: Ints
    choice: Ints
    price: Floats
    links: Ints


class _Pricer:
    """Makes the columns for one matrix, in units of its total demand, and keeps the best bound and its prices."""

    def __init__(self, method: ColumnGeneration, demand_bps: Floats, price: Floats) -> None:
        self.bound, self.best_price = -math.inf, price
        self._method = method
        self._demand = demand_bps / demand_bps.sum()
        self._fill = demand_bps.sum() / method.commodities.capacity_bps

    def cheapest(self, price: Floats) -> Ints:
        """Return every group's cheapest options under these prices, which are for a link's whole capacity."""
        method = self._method
        choice = np.empty_like(method.no_choice)
        ceiling = 1.0 if method.is_flow else math.inf
        paid = pricing.cheapest(method.tree, method.group_start, price * self._fill, ceiling, self._demand, choice)
        bound = paid - 1 - price.sum() if method.is_flow else paid / (price.sum() or 1)
        if bound > self.bound:
            self.bound, self.best_price = float(bound), price
        return choice

    def columns(self, group: Ints, choice: Ints) -> Columns:
        method = self._method
        load, carried = pricing.loads(method.tree, method.group_start, group, choice, self._demand, len(self._fill))
        return Columns(group, choice, load * self._fill, -carried * method.is_flow)

    def certifies(self, objective: float) -> bool:
        return objective - self.bound <= _TARGET_GAP * abs(objective)


class ColumnGeneration:
    """Finds the least MLU or, with `is_flow`, the most flow in bit/s, by column generation."""

    def __init__(self, commodities: Commodities, is_flow: bool, solver: SolverName) -> None:
        self.commodities, self.is_flow = commodities, is_flow
        self.tree = pricing.prefix_tree(commodities)
        links = len(commodities.capacity_bps)
        sources = len(self.tree.commodity_start) - 1
        self._groups = np.arange(min(sources, _MOST_GROUPS[is_flow], 1 + links // _LINKS_PER_GROUP[is_flow]))
        self.group_start = np.linspace(0, sources, len(self._groups) + 1).round().astype(np.int64)
        widest = np.diff(self.tree.commodity_start[self.group_start]).max()
        is_narrow = np.diff(commodities.option_start).max() <= np.iinfo(np.int16).max
        self.no_choice: Ints = np.empty((len(self._groups), widest), dtype=np.int16 if is_narrow else np.int32)
        first_price = np.full(links, 0 if is_flow else 1 / links, dtype=np.float64)
        self._cold = self._warm = _Start(self._groups[:0], self.no_choice[:0], first_price, self._groups[:0])
        self._lp = LinearProgram(solver, presolve=False)

    def solve(self, demand_bps: Floats, *, warm: bool) -> Answer:
        """Return the best answer within `MOST_ROUNDS`. Its gap says whether that is an optimum."""
        start = self._warm if warm else self._cold
        pricer = _Pricer(self, demand_bps, start.price)
        choice = np.concatenate([start.choice, pricer.cheapest(start.price)])
        first = pricer.columns(np.append(start.group, self._groups), choice)
        master = Master(self._lp, self.is_flow, len(self._groups), first, start.links)
        mix, columns = generate(master, pricer, self._groups)
        used = mix.weight > 0
        group, choice = columns.group[used], columns.choice[used]
        if warm:
            links = np.flatnonzero(mix.utilisation > NEARLY_FULL * mix.limit)
            self._warm = _Start(group, choice, pricer.best_price, links)
        weight = mix.weight / max(1, mix.utilisation.max()) if self.is_flow else mix.weight
        shares = partial(self._shares, group, choice, weight[used])
        if self.is_flow:
            return Answer(
                float(-weight @ columns.cost * demand_bps.sum()), float(-pricer.bound * demand_bps.sum()), shares
            )
        return Answer(float(mix.utilisation.max()), pricer.bound, shares)

    def _shares(self, group: Ints, choice: Ints, weight: Floats) -> Floats:
        shares = np.zeros(len(self.commodities.tunnel))
        commodity_start = self.tree.commodity_start[self.group_start]
        for its_group, its_choice, its_weight in zip(group, choice, weight, strict=True):
            first_option = self.commodities.option_start[commodity_start[its_group] : commodity_start[its_group + 1]]
            place = its_choice[: len(first_option)]
            shares[(first_option + place)[place != pricing.NOT_CARRIED]] += its_weight
        return shares
