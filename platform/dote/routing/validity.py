"""Checks a routing that outside code has made. An invalid one could score better than any valid one."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats
from dote.routing.objective import Objective
from dote.routing.routing import Routing

_TOLERANCE = 1e-4


def defect_of(routing: object, objective: Objective, batch: int, capacity_bps: Floats | None) -> str | None:
    """Say what is wrong with a scheme's answer for `batch` windows, or return None."""
    if not isinstance(routing, Routing):
        return f"it is a {type(routing).__name__}, and not a Routing"
    if objective.has_caps != (routing.cap_bps is not None):
        return f"objective={objective} takes {'caps' if objective.has_caps else 'no caps'}"
    tunnels = routing.tunnels
    for name, values in ("split", routing.split), ("cap_bps", routing.cap_bps):
        if values is not None and np.shape(values) not in [(len(tunnels),), (1, len(tunnels)), (batch, len(tunnels))]:
            return f"{name} has shape {np.shape(values)}, and batch × tunnels is {(batch, len(tunnels))}"
        if values is not None and not (np.isfinite(values) & (values >= 0)).all():
            return f"{name} holds a value that is negative or not finite"
    limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
    alive = tunnels.alive(limit_bps)
    if (routing.split * ~alive).any():
        return "it sends traffic over a failed link"
    totals = tunnels.pair_sum(routing.split).reshape(-1, len(tunnels.pairs))
    if len(wrong := np.argwhere(abs(totals - (tunnels.pair_sum(alive * 1.0) > 0)) > _TOLERANCE)):
        (pair,) = tunnels.topology.named(tunnels.pairs[wrong[:1, 1]])
        return f"the splits of {'>'.join(pair)} add up to {totals[tuple(wrong[0])]:.4g}, and not to 1"
    if routing.cap_bps is not None and (tunnels.link_sum(routing.cap_bps) > (1 + _TOLERANCE) * limit_bps).any():
        return "its caps do not fit the links"
    return None
