"""The results of an evaluation and of its scenarios, together."""

from __future__ import annotations

from dataclasses import dataclass, field

from dote.evaluation.results import Evaluation
from dote.evaluation.scenarios.failures import Failures
from dote.evaluation.scenarios.noise import Noise
from dote.evaluation.scenarios.periods import DriftFigures
from dote.evaluation.scenarios.stress import Stress
from dote.evaluation.scenarios.tradeoff import TradeoffFigures


@dataclass(frozen=True, eq=False)
class Findings:
    """The scores on the test set, and the results of each scenario that was run."""

    evaluation: Evaluation
    failures: Failures | None = None
    noise: Noise | None = None
    drift: list[DriftFigures] = field(default_factory=list)
    stress: Stress | None = None
    tradeoff: list[TradeoffFigures] = field(default_factory=list)
