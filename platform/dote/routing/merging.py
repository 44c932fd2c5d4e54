"""Fewer tunnels for each pair, with the load on the busy links changed as little as possible.

Keeping the largest splits would not do: what a pair sends over one link is often spread over many similar tunnels.
"""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Bools, Floats, Ints
from dote.network.compiled import kernel
from dote.network.tunnels import Tunnels

# A link that is a tenth less full than the fullest counts 1/e as much.
_SHARPNESS = 10.0
# How far a pair compensates for the load that larger pairs have moved. Below 1, because demands change.
_FEEDBACK = 0.3
_LEAST_DEMAND = 0.01  # of the mean pair's


def merged(tunnels: Tunnels, split: Floats, most: int, demand_bps: Floats, capacity_bps: Floats, kept: Bools) -> Floats:
    """Merge splits until each pair has at most `most` above 0. `kept` marks the one of a pair that must stay."""
    demand = demand_bps / (demand_bps.mean() or 1) + _LEAST_DEMAND
    inverse = np.divide(capacity_bps.max(), capacity_bps, out=np.zeros(len(capacity_bps)), where=capacity_bps > 0)
    utilisation = tunnels.link_sum(split * demand[tunnels.pair_of]) * inverse
    weight = np.exp(_SHARPNESS * (utilisation / (utilisation.max() or 1) - 1)) * inverse**2
    split, order = split.astype(np.float64), np.argsort(-demand, kind="stable")
    _merge(split, kept, most, order, demand, tunnels.pair_start, tunnels.links, tunnels.link_start, weight)
    return split


@kernel
def _merge(
    split: Floats,
    kept: Bools,
    most: int,
    order: Ints,
    demand: Floats,
    pair_start: Ints,
    links: Ints,
    link_start: Ints,
    weight: Floats,
) -> None:
    """Pair by pair, move one tunnel's split to another, so that Σ weight × (change of load)² grows least."""
    moved, marked = np.zeros(len(weight)), np.zeros(len(weight))
    for pair in order:
        used = pair_start[pair] + np.flatnonzero(split[pair_start[pair] : pair_start[pair + 1]])
        if len(used) <= most:
            continue
        overlap, slope = np.zeros((len(used), len(used))), np.zeros(len(used))
        for i, tunnel in enumerate(used):
            path = links[link_start[tunnel] : link_start[tunnel + 1]]
            for link in path:
                marked[link] = weight[link]
                slope[i] += _FEEDBACK * weight[link] * moved[link] / demand[pair]
            for j, other in enumerate(used):
                for link in links[link_start[other] : link_start[other + 1]]:
                    overlap[i, j] += marked[link]
            for link in path:
                marked[link] = 0
        shares = split[used]
        for _ in range(len(used) - most):
            giver, taker = _cheapest_merge(shares, kept[used], overlap, slope)
            for i in range(len(used)):
                slope[i] += shares[giver] * (overlap[taker, i] - overlap[giver, i])
            shares[taker], shares[giver] = shares[taker] + shares[giver], 0
        for i, tunnel in enumerate(used):
            for link in links[link_start[tunnel] : link_start[tunnel + 1]]:
                moved[link] += demand[pair] * (shares[i] - split[tunnel])
            split[tunnel] = shares[i]


@kernel
def _cheapest_merge(shares: Floats, kept: Bools, overlap: Floats, slope: Floats) -> tuple[int, int]:
    least, giver, taker = np.inf, 0, 0
    for i in range(len(shares)):
        for j in range(len(shares)):
            if i != j and shares[i] > 0 and shares[j] > 0 and not kept[i]:
                distance = overlap[i, i] + overlap[j, j] - 2 * overlap[i, j]
                cost = shares[i] * (2 * (slope[j] - slope[i]) + shares[i] * distance)
                if cost < least:
                    least, giver, taker = cost, i, j
    return giver, taker
