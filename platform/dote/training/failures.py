"""Random link failures to train under."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dote.core.arrays import Floats
from dote.network.topology import Topology


def random_failures(
    topology: Topology, share: float, count: int, seeds: Sequence[tuple[int, ...]], draws: int = 1
) -> Floats:
    """Draw link capacities in bit/s: links × (draws × seeds).

    With chance `share`, `count` links are down in both directions. At least one link always stays up.
    """
    cables = int(topology.cable_of.max()) + 1
    lots = np.stack([np.random.default_rng(seed).random((draws, 1 + cables)) for seed in seeds], axis=1)
    chance, lots = np.split(lots.reshape(-1, 1 + cables), [1], axis=1)
    is_down = (chance < share) & (lots < np.sort(lots, axis=1)[:, [min(count, cables - 1)]])
    return np.where(is_down.T[topology.cable_of], 0, topology.capacity_bps[:, None])
