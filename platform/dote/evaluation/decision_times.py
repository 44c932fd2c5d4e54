"""When a scheme decides, and which of its decisions count."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dote.core.arrays import Ints, spread
from dote.traffic.trace import Trace
from dote.traffic.windows import routable

_TIMED_DECISIONS = 16
# Bounds on the decisions that are made only to be compared with the next.
_EXTRA_TUNNELS = 2**18
_EXTRA_DECISIONS = 64
_LEAD_DECISIONS = 16
_LEAD_CHURN = 0.5  # the share of the traffic that the decisions before a stretch must be free to move


@dataclass(frozen=True, eq=False)
class DecisionTimes:
    """The indices in the trace at which a scheme decides, is scored, and has its churn measured, each in order.

    Each of `churned` is also scored, and is compared with the decision just before it, if there is one.
    """

    decided: Ints
    scored: Ints
    churned: Ints
    timed: int = _TIMED_DECISIONS  # how many of the first decisions are made one at a time, and timed

    @classmethod
    def of(cls, trace: Trace, history: int, runs: Sequence[Ints], tunnel_count: int) -> DecisionTimes:
        """Score the `runs`. Measure churn wherever a run has two times in a row, and at a sample of the others."""
        scored = np.concatenate(runs)
        free = np.concatenate([run[1:][np.diff(run) == 1] for run in runs])
        others = np.setdiff1d(np.intersect1d(scored, routable(trace, history + 1)), free)
        sample = spread(others, min(max(_EXTRA_TUNNELS // tunnel_count, 1), _EXTRA_DECISIONS))
        return cls(np.union1d(scored, sample - 1), scored, np.union1d(free, sample))

    @classmethod
    def in_loop(cls, scored: Ints, among: Ints, max_churn: float | None = None) -> DecisionTimes:
        """Plan one closed loop over whole stretches of `among`.

        Unscored decisions lead into each stretch, so that the routing has caught up with the traffic after the jump.
        """
        lead = max(_LEAD_DECISIONS, int(min(_LEAD_CHURN / max_churn, len(among))) if max_churn else 0)
        return cls(with_lead(scored, among, lead), scored, scored)

    def part(self, run: Ints) -> DecisionTimes:
        churned = np.intersect1d(self.churned, run)
        return DecisionTimes(np.union1d(run, churned - 1), run, churned, timed=1)

    def through(self, times: Ints) -> DecisionTimes:
        """Add decisions at these times, for a scheme whose next routing depends on its last."""
        return DecisionTimes(np.union1d(self.decided, times[times <= self.scored[-1]]), self.scored, self.churned)

    def blocks(self, size: int) -> Iterator[Ints]:
        alone, rest = self.decided[: self.timed], self.decided[self.timed :]
        yield from alone[:, None]
        yield from (rest[start : start + size] for start in range(0, len(rest), size))


def with_lead(times: Ints, among: Ints, lead: int) -> Ints:
    """Return the times, and the `lead` of `among` that come before each. All the times are of `among`."""
    places = np.searchsorted(among, times)
    firsts = places[np.diff(places, prepend=-2) > 1]
    return np.union1d(times, np.concatenate([among[max(first - lead, 0) : first] for first in firsts]))
