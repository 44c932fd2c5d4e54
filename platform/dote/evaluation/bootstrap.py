"""The uncertainty of a series' mean, when neighbouring times are correlated."""

from __future__ import annotations

import numpy as np

from dote.core.arrays import Floats

_RESAMPLES = 2000


def resampled_means(series: Floats, blocks: int, seed: int = 0) -> Floats:
    """Return means by circular block bootstrap: each resample joins `blocks` runs of times, from random starts."""
    blocks = min(blocks, len(series))
    length = len(series) // blocks
    sums = np.concatenate([[0], np.cumsum(np.concatenate([series, series[:length]]))])
    block_means = (sums[length:] - sums[:-length])[: len(series)] / length
    starts = np.random.default_rng(seed).integers(len(series), size=(_RESAMPLES, blocks))
    return np.asarray(block_means[starts].mean(axis=1))
