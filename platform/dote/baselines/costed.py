"""The LP of `window` and of the forecasts under a policy's limits, when the objective is mlu."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dote.baselines.fitting import FitInputs
from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.merging import merged
from dote.routing.pinning import pinned_splits
from dote.routing.routing import Routing
from dote.routing.settings import OperableSettings
from dote.solvers.commodities import Commodities
from dote.solvers.costed_mlu import CostedMlu
from dote.solvers.settings import SolverName
from dote.solvers.split_costs import SplitCosts

MOST_TUNNELS = 500_000

_GAP = 3e-3  # of the MLU
_FORECAST_SHARE = 0.25  # short steps let the routing in service remember the earlier forecasts
_SETTLED_LEVEL = 0.9
_MOST_SOLVES = 4
_ROUNDING = 1e-6


@dataclass(eq=False)
class CostedLp:
    """Routes some weighted matrices for the least mean MLU plus the costs, from the routing in service.

    Its splits keep the tunnel budget and hold the pinned traffic. `Limited` applies the other limits.
    """

    tunnels: Tunnels
    solver: SolverName
    operable: OperableSettings
    pinned_share: Floats | None = None
    lp_share: float = 1.0  # how far the splits go from their start to the LP's solution
    _kept: tuple[Floats, CostedMlu] | None = field(default=None, init=False)

    @classmethod
    def of(cls, inputs: FitInputs, tunnels: Tunnels, lp_share: float | None = None) -> CostedLp | None:
        """Return None where it does not apply: with no limits, under a flow objective, or on too many tunnels.

        By default, `lp_share` is the one for a forecast.
        """
        if not inputs.operable.is_set or inputs.objective.has_caps or len(tunnels) > MOST_TUNNELS:
            return None
        if lp_share is None:
            lp_share = _FORECAST_SHARE if inputs.operable.reads_previous else 1.0
        return cls(tunnels, inputs.solver, inputs.operable, inputs.pinned_share, lp_share)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the solver, which cannot be sent to an actor."""
        return vars(self) | {"_kept": None}

    def routing(
        self, matrices_bps: Floats, weight: Floats, capacity_bps: Floats | None, previous: Routing | None
    ) -> Routing:
        """Route batch × matrices × pairs. Each matrix counts relative to its own mean, and then by its `weight`."""
        tunnels = self.tunnels
        limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        splits = np.zeros((len(matrices_bps), len(tunnels)))
        before = np.broadcast_to(previous.split, splits.shape) if previous and self.operable.reads_previous else None
        # A matrix with no demand says nothing about where demand will be, so it stands for even demand.
        matrices = np.where(matrices_bps.any(axis=2, keepdims=True), matrices_bps, 1.0)
        matrices /= matrices.mean(axis=2, keepdims=True)
        if tunnels.alive(limit_bps).any():
            for row, demand in enumerate(matrices):
                splits[row] = self._split(demand, weight, limit_bps, None if before is None else before[row])
        return Routing.from_weights(tunnels, splits, capacity_bps)

    def _split(self, matrices: Floats, weight: Floats, capacity_bps: Floats, previous: Floats | None) -> Floats:
        tunnels, operable, lp = self.tunnels, self.operable, self._lp_for(capacity_bps)
        commodities, mean = lp.commodities, weight @ matrices
        demand = matrices[:, commodities.pair] * commodities.portion
        portion = commodities.portion[commodities.commodity_of]
        costs = SplitCosts.of(commodities, mean, operable.stretch_cost, operable.churn_cost, previous)
        start, lp_share = costs.previous, self.lp_share
        if commodities.total(start).min() < 1 - _ROUNDING:
            start = costs.staying(lp.smoothed(demand, weight, costs))
        if previous is not None and previous[~tunnels.alive(capacity_bps)].any():
            lp_share = 1.0  # a failure has hit the routing in service, so it is not one to stay close to
        shares = start + lp_share * (_solved(lp, demand, weight, costs, start) - start)
        split = commodities.per_tunnel(shares * portion)
        most = operable.most_tunnels
        if most and tunnels.pair_sum(1.0 * (split > 0)).max() > most:
            pinned_share = np.zeros(len(tunnels.pairs)) if self.pinned_share is None else self.pinned_share
            floor = pinned_splits(tunnels, pinned_share, capacity_bps)
            few = merged(tunnels, split, most, mean, capacity_bps, floor > 0)
            costs = costs.only_on(few > 0)
            start = costs.staying(np.maximum(few - floor, _ROUNDING)[commodities.tunnel])
            shares = start + lp_share * (_solved(lp, demand, weight, costs, start) - start)
        return commodities.per_tunnel(shares * portion)

    def _lp_for(self, capacity_bps: Floats) -> CostedMlu:
        if self._kept is None or not np.array_equal(self._kept[0], capacity_bps):
            commodities = Commodities.of(self.tunnels, capacity_bps, self.pinned_share)
            self._kept = capacity_bps.copy(), CostedMlu(commodities, self.solver)
        return self._kept[1]


def _solved(lp: CostedMlu, demand: Floats, weight: Floats, costs: SplitCosts, shares: Floats) -> Floats:
    """Solve from these shares. The costs are relative to the start's MLU, so solve again while that falls far."""
    level = weight @ lp.mlus(demand, shares)
    for _ in range(_MOST_SOLVES):
        shares = lp.solve(demand, weight, costs, shares, _GAP).shares()
        level, before = weight @ lp.mlus(demand, shares), level
        if level > _SETTLED_LEVEL * before:
            break
    return shares
