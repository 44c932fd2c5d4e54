"""The direct LPs, with one flow variable for each option. Only their right-hand sides depend on the matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dote.core.arrays import Bools, Floats
from dote.solvers.backend import Matrix
from dote.solvers.commodities import Answer, Commodities
from dote.solvers.lp import LinearProgram
from dote.solvers.settings import SolverName


class Arrays(NamedTuple):
    """The arguments of `LinearProgram.load`. The rows are the commodities, then the links."""

    cost: Floats
    matrix: Matrix
    rhs: Floats
    equal: Bools


class DirectLp:
    """The direct LP for the least MLU or, with `is_flow`, the most flow in bit/s."""

    def __init__(self, commodities: Commodities, is_flow: bool, solver: SolverName) -> None:
        self._commodities, self._is_flow = commodities, is_flow
        self._crossings = commodities.tunnels.incidence[commodities.tunnel]  # options × links
        self._lp = LinearProgram(solver)

    def arrays(self, demand_bps: Floats) -> Arrays:
        """Build the LP for these demands of the commodities, with flows in units of the largest one."""
        commodities, rhs = self._commodities, self._rhs(demand_bps)
        options, capacity_bps = len(commodities.tunnel), commodities.capacity_bps
        serves = sparse.csr_array((np.ones(options), np.arange(options), commodities.option_start))
        if self._is_flow:
            matrix = sparse.vstack([serves, self._crossings.T])
            return Arrays(-np.ones(options), matrix, rhs, np.zeros(len(rhs), dtype=bool))
        # The last column is the MLU.
        fills = sparse.diags_array(capacity_bps[np.isfinite(capacity_bps)].max() / capacity_bps) @ self._crossings.T
        matrix = sparse.block_array([[serves, None], [fills, -np.ones((len(capacity_bps), 1))]])
        return Arrays(np.append(np.zeros(options), 1), matrix, rhs, np.arange(len(rhs)) < len(commodities))

    def solve(self, demand_bps: Floats, *, warm: bool) -> Answer:
        if warm and self._lp.rows:
            self._lp.set_rhs(self._rhs(demand_bps))
        else:
            self._lp.load(*self.arrays(demand_bps))
        solution = self._lp.solve()
        flow_bps = np.maximum(solution.x[: len(self._commodities.tunnel)], 0) * demand_bps.max()
        prices = np.maximum(-solution.duals[len(self._commodities) :], 0)
        return (self._flow_answer if self._is_flow else self._mlu_answer)(demand_bps, flow_bps, prices)

    def _rhs(self, demand_bps: Floats) -> Floats:
        capacity_bps = self._commodities.capacity_bps
        # No link can carry more than the whole matrix, and saying so keeps every number small.
        limit_bps = np.minimum(capacity_bps, 2 * demand_bps.sum()) if self._is_flow else np.zeros(len(capacity_bps))
        return np.asarray(np.concatenate([demand_bps, limit_bps]) / demand_bps.max())

    def _mlu_answer(self, demand_bps: Floats, flow_bps: Floats, prices: Floats) -> Answer:
        commodities = self._commodities
        # A demand that is zero, or below the solver's tolerance, takes its shortest option.
        flow_bps[commodities.option_start[:-1][commodities.total(flow_bps) == 0]] = 1
        shares = flow_bps / commodities.total(flow_bps)[commodities.commodity_of]
        value = self._utilisation(shares * demand_bps[commodities.commodity_of]).max()
        bound = demand_bps @ self._cheapest(prices / commodities.capacity_bps) / prices.sum()
        return Answer(float(value), float(bound), lambda: shares)

    def _flow_answer(self, demand_bps: Floats, flow_bps: Floats, prices: Floats) -> Answer:
        commodities = self._commodities
        # Shrink away what the solver's tolerance let past a demand or a capacity.
        sent_bps = np.maximum(demand_bps, commodities.total(flow_bps))[commodities.commodity_of]
        shares = np.divide(flow_bps, sent_bps, out=np.zeros_like(flow_bps), where=sent_bps > 0)
        offered_bps = demand_bps[commodities.commodity_of]
        shares /= max(1, self._utilisation(shares * offered_bps).max())
        limit_bps = np.minimum(commodities.capacity_bps, demand_bps.sum())
        bound = prices @ limit_bps + demand_bps @ np.maximum(1 - self._cheapest(prices), 0)
        return Answer(float(shares @ offered_bps), float(bound), lambda: shares)

    def _utilisation(self, flow_bps: Floats) -> Floats:
        return np.asarray(flow_bps @ self._crossings / self._commodities.capacity_bps)

    def _cheapest(self, prices: Floats) -> Floats:
        return np.asarray(np.minimum.reduceat(self._crossings @ prices, self._commodities.option_start[:-1]))
