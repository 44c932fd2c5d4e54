"""Demand scenarios, in PyTorch. This is their definition, and the path for any device but the CPU.

A scenario is a draw from each pair's own skewed, heavy-tailed forecast, plus a mix of the window's residuals. The mix
is the same for all pairs, which keeps their correlation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dote.models.base import LEAST_DEMAND
from dote.models.price.settings import SCENARIOS_PER_BANK

# The logarithm of a draw is piecewise linear in a standard normal value: a slope below 0, and one more at each kink.
KINKS = 0.0, 1.0, 1.8
SLOPES = 1 + len(KINKS)
LARGEST_LOG = 25


class Spread(NamedTuple):
    """The distribution from which each window's scenarios are drawn."""

    log_median: Tensor  # batch × pairs
    slopes: Tensor  # batch × SLOPES × pairs
    residuals: Tensor  # batch × history × pairs
    mix: Tensor  # batch × banks × history × 16


def draw(spread: Spread, normal: Tensor) -> Tensor:
    """Draw the scenarios, batch × banks × pairs × 16, at the values of `stratified_normal`."""
    logs = spread.log_median[:, None, :, None]
    pieces = [normal.clamp_max(0), *((normal - kink).clamp_min(0) for kink in KINKS)]
    for slope, piece in zip(spread.slopes.unbind(1), pieces, strict=True):
        logs = logs + slope[:, None, :, None] * piece
    shared = spread.residuals.transpose(1, 2)[:, None] @ spread.mix
    return (logs.clamp(-LARGEST_LOG, LARGEST_LOG).exp() + shared).clamp_min(LEAST_DEMAND)


def stratified_normal(pairs: int, banks: int) -> Tensor:
    """banks × pairs × 16: a Latin hypercube, in which each bank spans the whole range of every pair's quantiles.

    Stored policies rely on these values, so they come from the generator whose stream NumPy has frozen.
    """
    rng = np.random.RandomState(0)
    stratum = (
        rng.randint(0, 2**31, (banks, pairs, SCENARIOS_PER_BANK), np.int32).argsort(kind="stable").astype(np.int16)
    )
    turn = rng.randint(0, banks, (pairs, SCENARIOS_PER_BANK), np.int16)
    rank = (
        stratum * banks
        + (np.take_along_axis(turn[None], stratum, 2) + np.arange(banks, dtype=np.int16)[:, None, None]) % banks
    )
    count = banks * SCENARIOS_PER_BANK
    return torch.from_numpy(torch.special.ndtri((torch.arange(count) + 0.5) / count).numpy()[rank])
