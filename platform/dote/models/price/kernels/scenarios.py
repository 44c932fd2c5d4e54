"""`draw` for one window, and its gradient, compiled for the CPU."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dote.core.arrays import Floats
from dote.models.base import LEAST_DEMAND
from dote.models.price.kernels.simd import (
    compiled,
    equal,
    exp_lanes,
    filled,
    inlined,
    larger,
    load,
    smaller,
    store,
    total,
)
from dote.models.price.scenarios import KINKS, LARGEST_LOG


class WindowSpread(NamedTuple):
    """One window's part of a `Spread`, or the gradient with respect to it."""

    log_median: Floats
    slopes: Floats
    residuals: Floats
    mix: Floats


@compiled
def draw_window(spread: WindowSpread, normal: Floats, scenarios: Floats) -> None:
    banks, pairs, _ = normal.shape
    history = len(spread.residuals)
    for pair in range(pairs):
        for bank in range(banks):
            value = exp_lanes(_bounded(_logs(spread, load(normal, bank * pairs + pair), pair)))
            for lag in range(history):
                value = value + load(spread.mix, bank * history + lag) * spread.residuals[lag, pair]
            store(scenarios, bank * pairs + pair, larger(value, LEAST_DEMAND))


@compiled
def draw_window_backward(
    spread: WindowSpread, normal: Floats, scenarios: Floats, d_scenarios: Floats, d: WindowSpread
) -> None:
    banks, pairs, _ = normal.shape
    history = len(spread.residuals)
    for pair in range(pairs):
        for bank in range(banks):
            row = bank * pairs + pair
            d_value = load(d_scenarios, row) * (1 - equal(load(scenarios, row), np.float32(LEAST_DEMAND)))
            for lag in range(history):
                at = bank * history + lag
                d.residuals[lag, pair] += total(d_value * load(spread.mix, at))
                store(d.mix, at, load(d.mix, at) + d_value * spread.residuals[lag, pair])
            value = load(normal, row)
            logs = _logs(spread, value, pair)
            d_logs = d_value * exp_lanes(_bounded(logs)) * equal(logs, _bounded(logs))
            d.log_median[pair] += total(d_logs)
            d.slopes[0, pair] += total(d_logs * smaller(value, 0))
            for piece in range(len(KINKS)):
                d.slopes[1 + piece, pair] += total(d_logs * larger(value - KINKS[piece], 0))


@inlined
def _logs(spread: WindowSpread, normal: Any, pair: int) -> Any:
    logs = filled(spread.log_median[pair]) + smaller(normal, 0) * spread.slopes[0, pair]
    for piece in range(len(KINKS)):
        logs = logs + larger(normal - KINKS[piece], 0) * spread.slopes[1 + piece, pair]
    return logs


@inlined
def _bounded(logs: Any) -> Any:
    return smaller(larger(logs, -LARGEST_LOG), LARGEST_LOG)
