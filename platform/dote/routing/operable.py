"""Turning the routings that a scheme wants into ones that a network can run."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats
from dote.routing.limits import restrict
from dote.routing.routing import Routing
from dote.routing.settings import OperableSettings


def within_limits(
    wanted: Routing,
    operable: OperableSettings,
    windows_bps: Floats,
    previous: Routing | None = None,
    capacity_bps: Floats | None = None,
    pinned_share: Floats | None = None,
) -> Routing:
    """Return a routing for each window that keeps every limit, and changes only what is worth its cost.

    `wanted` and `previous` hold a routing for each window, or one for all.
    """
    if not operable.is_set:
        return wanted
    tunnels, shape = wanted.tunnels, (len(windows_bps), len(wanted.tunnels))
    splits = np.broadcast_to(wanted.split, shape)
    caps = None if wanted.cap_bps is None else np.broadcast_to(wanted.cap_bps, shape)
    before = None if previous is None else np.broadcast_to(previous.split, shape)
    routings = [
        restrict(
            Routing(tunnels, splits[row], None if caps is None else caps[row]),
            operable,
            window_bps[-1],
            None if before is None else Routing(tunnels, before[row]),
            capacity_bps,
            pinned_share,
        )
        for row, window_bps in enumerate(windows_bps)
    ]
    cap_bps = None if caps is None else np.array([routing.cap_bps for routing in routings])
    return Routing(tunnels, np.array([routing.split for routing in routings]), cap_bps)
