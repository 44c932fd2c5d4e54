"""A scheme's scores at chosen times, and their ratios to the optimum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.baselines.scheme import Scheme
from dote.core.arrays import Floats, Ints
from dote.core.progress import Advance
from dote.routing.objective import HasObjective, Objective
from dote.routing.scores import score
from dote.traffic.trace import Trace

# Deciding takes far more memory per window than the window itself.
_MATRICES_PER_DECISION = 64


@dataclass(frozen=True, eq=False)
class Scorer(HasObjective):
    """Scores a scheme on batch × (history + 1) × pairs. It routes each window, and is scored on the last matrix."""

    scheme: Scheme
    objective: Objective
    capacity_bps: Floats | None = None

    def __call__(self, matrices_bps: Floats) -> Floats:
        routing = self.scheme.decide(matrices_bps[:, :-1], self.capacity_bps)
        return score(self.objective, routing, matrices_bps[:, -1], self.capacity_bps)


def scores_at(scorer: Scorer, trace: Trace, targets: Ints, advance: Advance = lambda _: None) -> Floats:
    """Score the targets in this process. Each must follow a full window."""
    length = scorer.scheme.history + 1
    scores = []
    for block in trace.blocks(targets, max(length, _MATRICES_PER_DECISION)):
        scores.append(scorer(trace.windows(block + 1, length)))
        advance(len(block))
    return np.concatenate(scores)


def ratios(scores: Floats, optima: Floats) -> Floats:
    """Divide scores by optima. Where the optimum is 0, as when a failure cuts off a pair, the ratio is 1."""
    return np.asarray(np.divide(scores, optima, out=np.ones(len(scores)), where=optima > 0))


@dataclass(frozen=True)
class Summary:
    """The distribution of one scheme's ratios to the optimum.

    1 is optimal. A worse ratio is higher under `mlu`, and lower under the flow objectives.

    Attributes:
        mean: The mean ratio.
        p50: The median ratio.
        p90: The ratio that 90% of the times are no worse than.
        p99: The ratio that 99% of the times are no worse than.
        worst: The worst ratio.
        count: The number of ratios.

    Examples:
        >>> import numpy as np
        >>> summary = Summary.of("flow", np.array([1.0, 0.9, 0.5]))
        >>> summary.p50, summary.worst, summary.count
        (0.9, 0.5, 3)
    """

    mean: float
    p50: float
    p90: float
    p99: float
    worst: float
    count: int

    @classmethod
    def of(cls, objective: Objective, ratio: Floats) -> Summary:
        """Summarise one or more ratios. The objective decides which end is the worse."""
        shares = np.array([0.5, 0.9, 0.99, 1])
        p50, p90, p99, worst = np.quantile(
            ratio, shares if Objective(objective).lower_is_better else 1 - shares
        ).tolist()
        return cls(float(ratio.mean()), p50, p90, p99, worst, len(ratio))

    @property
    def gap(self) -> float:
        """The mean distance from the optimum, under any objective."""
        return abs(self.mean - 1)
