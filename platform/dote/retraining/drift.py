"""How traffic, and a policy's ratio on it, have moved since the policy was trained."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from dote.core.arrays import Floats, Ints, Times
from dote.evaluation.bootstrap import resampled_means
from dote.evaluation.reporting.charts import date_axis, new_chart
from dote.routing.objective import Objective
from dote.traffic.trace import Trace

_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class MeanRatio:
    """A mean ratio to the optimum, and its standard error."""

    mean: float
    error: float  # the standard error, by block bootstrap

    @classmethod
    def of(cls, ratio: Floats, blocks: int) -> MeanRatio:
        return cls(float(ratio.mean()), float(resampled_means(ratio, blocks).std()))

    def loss_since(self, before: MeanRatio, objective: Objective) -> float:
        """Return how much the ratio has worsened beyond what chance explains, or 0."""
        worse = Objective(objective).sign * (self.mean - before.mean)
        return max(0.0, worse - _STANDARD_ERRORS * math.hypot(self.error, before.error))


def demand_shift(trace: Trace, before: Ints, after: Ints) -> float:
    """Return the share of traffic that has moved to other pairs, from 0 to 1. Growth alone is no shift."""
    return float(abs(_mean_shares(trace, after) - _mean_shares(trace, before)).sum() / 2)


def _mean_shares(trace: Trace, indices: Ints) -> Floats:
    """Return each pair's mean share of the traffic. Matrices weigh the same, so that one spike does not decide."""
    shares = np.zeros(len(trace.pairs))
    for block in trace.blocks(indices):
        demand_bps = trace.take(block)
        shares += (demand_bps / demand_bps.sum(axis=1, keepdims=True)).sum(axis=0)
    return shares / len(indices)


def weekly_chart(starts: Times, means: Floats, tails: Floats, baseline: float | None) -> Axes:
    axes = new_chart("Start of the week (UTC)", "Ratio to the optimum")
    axes.plot(starts, means, label="mean", marker="o")
    axes.plot(starts, tails, label="99th percentile", marker="o")
    if baseline is not None:
        axes.axhline(baseline, label="mean when new", color="#7f7f7f", linestyle="--")
    axes.axhline(1, color="black", linewidth=0.8)
    if len(starts):
        margin = np.timedelta64(3, "D")
        axes.set_xlim(starts[0] - margin, starts[-1] + margin)
        date_axis(axes)
    else:
        axes.set_xticks([])
        axes.text(0.5, 0.75, "No traffic to score since it was trained", ha="center", transform=axes.transAxes)
    return axes
