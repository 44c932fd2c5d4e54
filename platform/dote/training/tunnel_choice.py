"""Learning which few tunnels each pair keeps, from the traffic that they would have carried."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from dote.core.arrays import Floats, Ints, spread, starts_of
from dote.core.progress import progress
from dote.models.factory import build_model
from dote.models.price.settings import PriceSettings
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.traffic.trace import Trace

_TUNNELS_PER_PASS = 2**20  # windows × tunnels
_WINDOWS = 4, 192


def union(sets: Sequence[Tunnels]) -> Tunnels:
    """Return every distinct tunnel of these sets, with each pair's shortest first."""
    paths = {
        (*ends, length, len(links), links.tobytes())
        for tunnels in sets
        for ends, length, links in zip(
            tunnels.ends.tolist(),
            tunnels.lengths.tolist(),
            np.split(tunnels.links, tunnels.link_start[1:-1]),
            strict=True,
        )
    }
    *_, hops, links = zip(*sorted(paths), strict=True)
    return Tunnels(
        sets[0].topology, np.frombuffer(b"".join(links), np.int32).copy(), starts_of(np.array(hops)), sets[0].length
    )


def learn_tunnels(candidates: Tunnels, count: int, trace: Trace, targets: Ints, history: int) -> Tunnels:
    """Route these training times, drop each pair's least used tunnel, and repeat until it has `count`.

    Routing again after each drop matters: tunnels that are nearly the same share their traffic, and would otherwise
    all go, or all stay.
    """
    tunnels = candidates
    passes = max(0, int(np.diff(tunnels.pair_start).max()) - count)
    with progress("Learning tunnels", passes) as advance:
        for allowed in range(count + passes - 1, count - 1, -1):
            sample = spread(targets, int(np.clip(_TUNNELS_PER_PASS // len(tunnels), *_WINDOWS)))
            tunnels = tunnels.keep(tunnels.ranks(_use(tunnels, trace, sample, history)) < allowed)
            advance(1)
    return tunnels


@torch.no_grad()
def _use(tunnels: Tunnels, trace: Trace, targets: Ints, history: int) -> Floats:
    """tunnels: the traffic that the price model sends over each, with the times when a pair is large counting most."""
    model = build_model(tunnels, Objective.MLU, history, PriceSettings())
    model.observe(trace, targets)
    use = np.zeros(len(tunnels))
    for block in trace.blocks(targets, 64):
        demand = trace.take(block)
        weights = (demand / demand.mean(axis=1, keepdims=True) + 1e-3) ** 2
        use += (model(model.tensor(trace.windows(block, history))).numpy().T * weights[:, tunnels.pair_of]).sum(axis=0)
    return use
