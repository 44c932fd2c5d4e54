"""The drift scenario (paper, tables 3 and 4): the ratio period by period, with nothing retrained."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.core.arrays import iso
from dote.evaluation.results import Evaluation
from dote.evaluation.scoring import Summary
from dote.evaluation.settings import DriftSettings


@dataclass(frozen=True)
class DriftFigures:
    """One scheme's ratios in one period of the test set."""

    period: int  # from 1; one that lies wholly in a gap is absent
    start: str
    scheme: str
    ratio: Summary


def drift_of(evaluation: Evaluation, options: DriftSettings) -> list[DriftFigures]:
    """Summarise the ratios by period. Periods count from the first scored time, so the last may be short."""
    length, first = np.timedelta64(round(options.days * 86_400), "s"), evaluation.times[0]
    periods, starts = np.unique((evaluation.times - first) // length, return_index=True)
    parts = {name: np.split(evaluation.ratios[name], starts[1:]) for name in evaluation.ranking}
    return [
        DriftFigures(period + 1, iso(first + period * length), name, Summary.of(evaluation.objective, ratios[place]))
        for place, period in enumerate(periods.tolist())
        for name, ratios in parts.items()
    ]
