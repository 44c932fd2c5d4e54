"""The geometry of box plots, which the page draws in the table rows beside their figures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from dote.core.arrays import Floats
from dote.evaluation.reporting.ticks import logarithmic_ticks
from dote.routing.objective import HasObjective, Objective

_LEAST_SPAN = 0.01
_LOGARITHMIC_FROM = 3
_MARKS = {"best": 0, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "p99": 0.99, "worst": 1}


@dataclass(frozen=True)
class Scale(HasObjective):
    """One axis for a table. It spans every p99, so that one faulty matrix cannot squeeze the boxes flat."""

    objective: Objective
    low: float
    high: float

    @classmethod
    def of(cls, objective: Objective, ratios: Sequence[Floats]) -> Scale:
        ends = [1.0, *(end for ratio in ratios if len(ratio) for end in np.quantile(ratio, [0.01, 0.99]).tolist())]
        low, high = min(ends), max(ends)
        margin = max(0.08 * (high - low), _LEAST_SPAN)
        return (
            cls(objective, low, high + margin)
            if Objective(objective).lower_is_better
            else cls(objective, low - margin, high)
        )

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high > _LOGARITHMIC_FROM

    def place(self, ratio: float) -> float:
        """Return a ratio's position on the axis, in per cent of the width."""
        warp = math.log if self.is_logarithmic else float
        at, low, high = (warp(value) for value in (min(max(ratio, self.low), self.high), self.low, self.high))
        return round(100 * (at - low) / (high - low), 2)

    @property
    def ticks(self) -> list[tuple[str, float]]:
        if self.is_logarithmic:
            values = logarithmic_ticks(self.low, self.high)
        else:
            values = list(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(self.low, self.high))
        return [(f"{value:g}", self.place(value)) for value in values if self.low - 1e-6 <= value <= self.high + 1e-6]

    def box(self, ratio: Floats) -> dict[str, float]:
        """Return the position of each mark. Percentiles count from the good end."""
        shares = np.array(list(_MARKS.values()))
        values = np.quantile(ratio, shares if self.objective.lower_is_better else 1 - shares).tolist()
        places = dict(zip(_MARKS, map(self.place, values), strict=True))
        return places | {"runs_off": not self.low <= values[-1] <= self.high}
