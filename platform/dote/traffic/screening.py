"""Finding a trace's gaps, repeated matrices and outliers. They are reported, not removed."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.network.topology import Topology
from dote.traffic.trace import Trace
from dote.traffic.windows import follows_gap

OUTLIER_FACTOR = 5


def gaps(trace: Trace) -> Ints:
    """The index of the matrix after each gap."""
    return np.flatnonzero(follows_gap(trace))


def repeats(trace: Trace) -> Ints:
    """The indices of matrices that equal an earlier one in every pair."""
    _, first = np.unique(trace.digests, return_index=True)
    return np.setdiff1d(np.arange(len(trace)), first)


def outliers(total_bps: Floats) -> Ints:
    """Return the indices of the totals that exceed `OUTLIER_FACTOR` times the median."""
    return np.flatnonzero(total_bps > OUTLIER_FACTOR * np.median(total_bps))


def least_mlu(topology: Topology, demand_bps: Floats) -> float:
    """Return a lower bound on the MLU, with no LP: a node's traffic has to fit that node's links."""
    fullest = 0.0
    for end in range(2):
        nodes = len(topology.nodes)
        traffic_bps = np.bincount(topology.pairs[:, end], demand_bps, nodes)
        capacity_bps = np.bincount(topology.links[:, end], topology.capacity_bps, nodes)
        fullest = max(fullest, (traffic_bps[capacity_bps > 0] / capacity_bps[capacity_bps > 0]).max())
    return float(fullest)
