"""Random link failures to train under."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dote.core.arrays import Floats
from dote.network.topology import Topology


def random_failures(topology: Topology, share: float, count: int, seeds: Sequence[tuple[int, ...]]) -> Floats:
    """links × seeds, in bit/s. With chance `share`, `count` links are down in both directions; one always stays."""
    cables = int(topology.cable_of.max()) + 1
    capacity_bps = np.repeat(topology.capacity_bps[:, None], len(seeds), axis=1)
    for column, seed in enumerate(seeds):
        rng = np.random.default_rng(seed)
        if rng.random() < share:
            failed = rng.choice(cables, min(count, cables - 1), replace=False)
            capacity_bps[np.isin(topology.cable_of, failed), column] = 0
    return capacity_bps
