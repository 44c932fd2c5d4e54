"""Ticks for an axis of ratios on a logarithmic scale."""

from __future__ import annotations

import math

_MANTISSAS = (1, 2, 5, 3, 1.5, 4, 7, 1.2, 2.5)  # the roundest first
_LEAST_DISTANCE = 0.09  # as a share of the axis


def logarithmic_ticks(low: float, high: float) -> list[float]:
    """Return the roundest values from `low` to `high` that leave room for their labels."""
    powers = sorted(range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 2), key=abs)
    least, ticks = _LEAST_DISTANCE * math.log(high / low), list[float]()
    for value in (mantissa * 10.0**power for mantissa in _MANTISSAS for power in powers):
        if low - 1e-6 <= value <= high + 1e-6 and all(abs(math.log(value / tick)) >= least for tick in ticks):
            ticks.append(value)
    return sorted(ticks)
