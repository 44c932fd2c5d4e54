"""Baselines whose splits do not follow demand: equal splits, or any that were computed beforehand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.baselines.fitting import FittedBaseline
from dote.baselines.kind import BaselineKind
from dote.baselines.lp import floored
from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.objective import HasObjective, Objective
from dote.routing.rescale import rescale
from dote.routing.routing import Routing, fill_spare_capacity


@dataclass(frozen=True, eq=False)
class Equal(HasObjective):
    """Splits each pair evenly over its tunnels."""

    tunnels: Tunnels
    objective: Objective
    history: int = 1

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        fixed = Fixed(self.tunnels, self.objective, np.ones(len(self.tunnels)))
        return fixed.decide(windows_bps, capacity_bps)


@dataclass(frozen=True, eq=False)
class Fixed(HasObjective):
    """Routes by fixed weights. A cap, if any, is the tunnel's part of the last demand, scaled to fill its path."""

    tunnels: Tunnels
    objective: Objective
    weights: Floats  # tunnels
    history: int = 1
    pinned_share: Floats | None = None  # pairs: the pinned share, which the weights include already

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        limit_bps = self.tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        routing = rescale(Routing.from_weights(self.tunnels, self.weights), limit_bps, self.pinned_share)
        if not self.objective.has_caps:
            return routing
        wanted_bps = routing.split * floored(windows_bps[:, -1])[:, self.tunnels.pair_of]
        return Routing(self.tunnels, routing.split, fill_spare_capacity(self.tunnels, wanted_bps, capacity_bps))


EQUAL = BaselineKind("equal", lambda inputs: FittedBaseline(Equal(inputs.tunnels, inputs.objective)), learns=False)
