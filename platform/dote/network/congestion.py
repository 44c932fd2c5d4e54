"""How full a matrix makes a network under a good routing, estimated without tunnels or an LP."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from dote.core.arrays import Floats
from dote.network.topology import Topology

_SHARPNESS = np.geomspace(3, 30, 30)  # of the soft maximum, round by round
_MOVES_PER_ROUND = 8
_STEPS = np.append(0, np.geomspace(1e-4, 1, 30))


def achievable_mlu(topology: Topology, demand_bps: Floats) -> float:
    """The MLU of a routing over all paths, found by Frank-Wolfe on a soft maximum. It is never below the optimum."""
    matrix_bps = np.zeros((len(topology.nodes),) * 2)
    matrix_bps[tuple(topology.pairs.T)] = demand_bps
    thinness = topology.capacity_bps.max() / topology.capacity_bps
    routings = _shortest_path_utilisation(topology, matrix_bps, thinness)[None]  # routings × links
    shares: Floats = np.ones(1)
    for sharpness in _SHARPNESS:
        utilisation = shares @ routings
        price = np.exp(sharpness * (utilisation / utilisation.max() - 1)) + 1e-6
        routings = np.vstack([routings, _shortest_path_utilisation(topology, matrix_bps, price * thinness)])
        shares = _remix(np.append(shares, 0), routings * (sharpness / utilisation.max()))
    return float((shares @ routings).max())


def _remix(shares: Floats, routings: Floats) -> Floats:
    """Lower the log-sum-exp of the mix, by moving traffic from the costliest routing in use to the cheapest."""
    for _ in range(_MOVES_PER_ROUND):
        mix = shares @ routings
        cost = routings @ np.exp(mix - mix.max())
        cheapest, dearest = cost.argmin(), np.where(shares > 0, cost, -1).argmax()
        moves = shares[dearest] * _STEPS
        mixes = mix + moves[:, None] * (routings[cheapest] - routings[dearest])
        move = moves[np.logaddexp.reduce(mixes, axis=1).argmin()]
        shares[dearest] -= move
        shares[cheapest] += move
    return shares


def _shortest_path_utilisation(topology: Topology, matrix_bps: Floats, length: Floats) -> Floats:
    nodes = len(topology.nodes)
    graph = csr_array((length, tuple(topology.links.T)), shape=(nodes, nodes))
    distance, before = dijkstra(graph, return_predecessors=True)
    # Each source's paths form a tree. From its far end inward, a node hands all that it receives to the one before.
    before = np.where(before < 0, nodes, before)  # a spare column takes what has no node before it
    through_bps = np.pad(matrix_bps, ((0, 0), (0, 1)))
    sources = np.arange(nodes)
    for node in np.argsort(-distance, axis=1).T:
        through_bps[sources, before[sources, node]] += through_bps[sources, node]
    tail, head = topology.links.T
    return np.asarray((through_bps[:, head] * (before[:, head] == tail)).sum(axis=0) / topology.capacity_bps)
