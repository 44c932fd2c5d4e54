"""What is odd about a trace: gaps, repeated matrices and outliers. They are reported, and kept."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats, Ints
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
    """The places of totals above `OUTLIER_FACTOR` times their median."""
    return np.flatnonzero(total_bps > OUTLIER_FACTOR * np.median(total_bps))
