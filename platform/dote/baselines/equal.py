"""Splits that do not follow demand: equal parts, or any that were worked out beforehand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.baselines.lp import floored
from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.limits import keeping_pinned
from dote.routing.routing import Routing, fill_spare_capacity
from dote.routing.settings import ObjectiveName, checked_objective


@dataclass(frozen=True, eq=False)
class Equal:
    tunnels: Tunnels
    objective: ObjectiveName
    history: int = 1

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        fixed = Fixed(self.tunnels, self.objective, np.ones(len(self.tunnels)))
        return fixed.decide(windows_bps, capacity_bps)


@dataclass(frozen=True, eq=False)
class Fixed:
    """A cap, where there are any, is the tunnel's part of the last demand, scaled to fill its path."""

    tunnels: Tunnels
    objective: ObjectiveName
    weights: Floats  # tunnels
    history: int = 1
    pinned_share: Floats | None = None  # pairs: what the weights hold already

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        routing = Routing.from_weights(self.tunnels, self.weights, capacity_bps)
        routing = keeping_pinned(routing, self.pinned_share, capacity_bps)
        if checked_objective(self.objective) == "mlu":
            return routing
        wanted_bps = routing.split * floored(windows_bps[:, -1])[:, self.tunnels.pair_of]
        return Routing(self.tunnels, routing.split, fill_spare_capacity(self.tunnels, wanted_bps, capacity_bps))
