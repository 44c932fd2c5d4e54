"""Rescaling a routing around failed links, as routers do. `training.losses` has the same rule on tensors."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats
from dote.routing.pinning import pinned, unpinned_weights
from dote.routing.routing import Routing
from dote.routing.scores import tunnel_flows


def rescale(
    routing: Routing, capacity_bps: Floats, pinned_share: Floats | None = None, demand_bps: Floats | None = None
) -> Routing:
    """Move each dead tunnel's traffic to its pair's live ones, in proportion to their splits.

    Pinned traffic moves whole to the shortest tunnel left.

    With `demand_bps`, the caps of a pair that lost a tunnel move with its splits, or it might carry nothing. Links may
    then overflow, and a tunnel loses in proportion at its fullest one. The caps that are returned are what each tunnel
    carries. Without it, overflow cannot be known, so the live tunnels keep their caps, which still fit the links.
    """
    tunnels, cap_bps = routing.tunnels, routing.cap_bps
    if pinned_share is None:
        split = Routing.from_weights(tunnels, routing.split, capacity_bps).split
    else:
        rest = Routing.from_weights(tunnels, unpinned_weights(routing, pinned_share), capacity_bps)
        split = pinned(rest, pinned_share, capacity_bps).split
    if cap_bps is None:
        return Routing(tunnels, split)
    if demand_bps is not None:
        has_lost = tunnels.pair_sum(routing.split * ~tunnels.alive(capacity_bps)) > 0
        moved_bps = split * np.minimum(demand_bps, tunnels.pair_sum(cap_bps))[..., tunnels.pair_of]
        cap_bps = np.where(has_lost[..., tunnels.pair_of], moved_bps, tunnel_flows(routing, demand_bps))
    return Routing(tunnels, split, Routing.from_caps(tunnels, cap_bps, capacity_bps).cap_bps)
