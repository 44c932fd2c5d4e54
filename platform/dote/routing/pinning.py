"""Pinned traffic: the share of each pair's demand that must take its shortest live tunnel."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Bools, Floats, checked_array
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing, fitted_caps


def pinned(routing: Routing, share: Floats, capacity_bps: Floats | None = None) -> Routing:
    """Put this share of each pair's demand on its shortest live tunnel, and split the rest as before."""
    tunnels = routing.tunnels
    floor = pinned_splits(tunnels, share, capacity_bps)
    split = floor + (1 - share)[tunnels.pair_of] * routing.split
    if routing.cap_bps is None:
        return Routing(tunnels, split)
    cap_bps = fitted_caps(tunnels, split * tunnels.pair_sum(routing.cap_bps)[..., tunnels.pair_of], capacity_bps)
    # Splits follow caps, so the other tunnels give up what would leave the shortest less than its share.
    shortest_bps, others_bps = tunnels.pair_sum(cap_bps * (floor > 0)), tunnels.pair_sum(cap_bps * (floor == 0))
    is_short = others_bps * share > shortest_bps * (1 - share)
    kept = np.divide(shortest_bps * (1 - share), others_bps * share, out=np.ones_like(others_bps), where=is_short)
    return Routing.from_caps(tunnels, np.where(floor > 0, cap_bps, cap_bps * kept[..., tunnels.pair_of]), capacity_bps)


def keeping_pinned(routing: Routing, share: Floats | None, capacity_bps: Floats | None = None) -> Routing:
    """Raise any split that is below its pinned share, in a routing that was made for this state of the links."""
    if share is None:
        return routing
    tunnels = routing.tunnels
    floor = pinned_splits(tunnels, share, capacity_bps)
    rest = np.maximum(routing.split - floor, 0)
    total = tunnels.pair_sum(rest)
    rest = rest / np.where(total > 0, total, 1)[..., tunnels.pair_of]
    return Routing(tunnels, floor + (1 - share)[tunnels.pair_of] * rest, routing.cap_bps)


def pinned_splits(tunnels: Tunnels, share: Floats, capacity_bps: Floats | None = None) -> Floats:
    """Return the split that pinned traffic alone gives each tunnel."""
    alive = tunnels.alive(tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps)
    return _on_shortest(tunnels, share, alive)


def unpinned_weights(routing: Routing, share: Floats) -> Floats:
    """Return the splits less their pinned traffic, which is on each pair's shortest tunnel in use."""
    rows = routing.split.reshape(-1, len(routing.tunnels))
    held = np.reshape([_on_shortest(routing.tunnels, share, row > 0) for row in rows], routing.split.shape)
    return np.asarray(np.maximum(routing.split - held, 0))


def _on_shortest(tunnels: Tunnels, share: Floats, usable: Bools) -> Floats:
    share = checked_array("pinned_share", share, len(tunnels.pairs), most=1)
    is_shortest = tunnels.ranks(np.where(usable, -tunnels.lengths, -np.inf)) == 0
    return np.asarray((is_shortest & usable) * share[tunnels.pair_of])
