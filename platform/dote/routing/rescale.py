"""What routers make of a routing when links fail. `training.losses` has the same rule on tensors."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats
from dote.routing.limits import pinned, pinned_splits
from dote.routing.routing import Routing


def rescale(routing: Routing, capacity_bps: Floats, demand_bps: Floats, pinned_share: Floats | None = None) -> Routing:
    """Move each dead tunnel's traffic to its pair's live ones, in proportion to their splits.

    Pinned traffic moves whole to the shortest tunnel left. Caps move with the splits, or a pair whose other tunnels
    had none would carry nothing. Links may then overflow, and a tunnel loses in proportion at its fullest one. The
    caps that are returned are what each tunnel carries of `demand_bps`.
    """
    tunnels = routing.tunnels
    if pinned_share is None:
        split = Routing.from_weights(tunnels, routing.split, capacity_bps).split
    else:
        rest = np.maximum(routing.split - pinned_splits(tunnels, pinned_share), 0)
        split = pinned(Routing.from_weights(tunnels, rest, capacity_bps), pinned_share, capacity_bps).split
    if routing.cap_bps is None:
        return Routing(tunnels, split)
    sent_bps = split * np.minimum(demand_bps, tunnels.pair_sum(routing.cap_bps))[..., tunnels.pair_of]
    return Routing(tunnels, split, Routing.from_caps(tunnels, sent_bps, capacity_bps).cap_bps)
