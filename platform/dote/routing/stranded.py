"""Fallback paths for stranded pairs: those whose tunnels are all down, though the network still connects them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.routing import ExtraPath, Routing

_LEAST_DEMAND = 0.01  # of the mean pair's, so that a pair that has been idle still gets a cap


def with_fallback(routing: Routing, window_bps: Floats, capacity_bps: Floats | None) -> Routing:
    """Give each stranded pair of one routing the shortest surviving path, as an extra path with all its traffic.

    Under the flow objectives the new paths get caps for the largest demands in the window, and all caps shrink where
    they would overflow a link.
    """
    tunnels = routing.tunnels
    stranded = np.flatnonzero(tunnels.pair_sum(routing.split) == 0)
    paths = _shortest_paths(tunnels, stranded.tolist(), capacity_bps) if capacity_bps is not None else {}
    if routing.cap_bps is None or not paths:
        return replace(routing, extra=tuple(ExtraPath(nodes, 1.0) for nodes in paths.values()))
    wanted_bps = _wanted_caps(routing, routing.cap_bps, window_bps)
    extra = tuple(ExtraPath(nodes, 1.0, float(wanted_bps[pair])) for pair, nodes in paths.items())
    joined = replace(routing, extra=extra).joined()
    cap_bps = np.asarray(Routing.from_caps(joined.tunnels, np.asarray(joined.cap_bps), capacity_bps).cap_bps)
    places = joined.tunnels.pair_start[np.array(list(paths)) + 1] - 1  # an extra path is its pair's last
    extra = tuple(replace(path, cap_bps=cap) for path, cap in zip(extra, cap_bps[places].tolist(), strict=True))
    return replace(routing, cap_bps=np.delete(cap_bps, places), extra=extra)


def _wanted_caps(routing: Routing, cap_bps: Floats, window_bps: Floats) -> Floats:
    """pairs: each one's largest demand, with as much room to spare as a typical routed pair has."""
    peak_bps = window_bps.max(axis=0)
    peak_bps = peak_bps + _LEAST_DEMAND * (peak_bps.mean() or 1)
    room = routing.tunnels.pair_sum(cap_bps) / peak_bps
    return np.asarray(peak_bps * (max(float(np.median(room[room > 0])), 1) if room.any() else 1))


def _shortest_paths(tunnels: Tunnels, pairs: list[int], capacity_bps: Floats) -> dict[int, tuple[str, ...]]:
    """Return the nodes of the shortest path over live links, for each of these pairs that has one."""
    if not pairs:
        return {}
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    topology, is_up = tunnels.topology, capacity_bps > 0
    ends, count = topology.links[is_up].astype(np.int32), len(topology.nodes)
    graph = csr_array((tunnels.link_lengths[is_up], (ends[:, 0], ends[:, 1])), shape=(count, count))
    sources, rows = np.unique(tunnels.pairs[pairs, 0], return_inverse=True)
    _, before = dijkstra(graph, indices=sources, return_predecessors=True)
    paths = {}
    for pair, row in zip(pairs, rows, strict=True):
        nodes = [tunnels.pairs[pair, 1]]
        while (node := before[row, nodes[-1]]) >= 0:
            nodes.append(node)
        if len(nodes) > 1:
            paths[pair] = tuple(topology.nodes[node] for node in reversed(nodes))
    return paths
