"""The exact score of a routing on a matrix (paper, sections 3.1 and 3.5).

Demands are [batch ×] pairs, in bit/s, and `capacity_bps` is the state of the links if that is not the topology's.
"""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats
from dote.routing.objective import Objective
from dote.routing.routing import Routing


def score(objective: Objective, routing: Routing, demand_bps: Floats, capacity_bps: Floats | None = None) -> Floats:
    """[batch]: the largest link utilisation, the total flow in bit/s, or the share that every pair gets."""
    routing = routing.joined()
    match Objective(objective):
        case Objective.MLU:
            return np.asarray(utilisation(routing, demand_bps, capacity_bps).max(axis=-1))
        case Objective.FLOW:
            return np.asarray(tunnel_flows(routing, demand_bps).sum(axis=-1))
        case Objective.CONCURRENT:
            return np.asarray(share_met(routing, demand_bps).min(axis=-1))


def tunnel_flows(routing: Routing, demand_bps: Floats) -> Floats:
    """[batch ×] tunnels, in bit/s."""
    offered_bps = routing.split * demand_bps[..., routing.tunnels.pair_of]
    return offered_bps if routing.cap_bps is None else np.minimum(offered_bps, routing.cap_bps)


def utilisation(routing: Routing, demand_bps: Floats, capacity_bps: Floats | None = None) -> Floats:
    """[batch ×] links. Traffic sent into a failed link makes it infinitely full."""
    routing = routing.joined()
    load_bps = routing.tunnels.link_sum(tunnel_flows(routing, demand_bps))
    limit_bps = routing.tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
    with np.errstate(divide="ignore"):
        return np.asarray(np.divide(load_bps, limit_bps, out=np.zeros_like(load_bps), where=load_bps != 0))


def share_met(routing: Routing, demand_bps: Floats) -> Floats:
    """[batch ×] pairs: the share of each demand that is carried; 1 where there is no demand."""
    routing = routing.joined()
    carried_bps = routing.tunnels.pair_sum(tunnel_flows(routing, demand_bps))
    share = np.divide(carried_bps, demand_bps, out=np.ones_like(carried_bps), where=demand_bps > 0)
    return np.asarray(np.minimum(share, 1))
