"""One pass over the test times, which takes every figure of a scheme from the same decisions."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from dote.baselines.scheme import Forecasting
from dote.core.arrays import Floats, Ints, spread
from dote.core.progress import Advance
from dote.evaluation.named_scheme import NamedScheme
from dote.routing.limits import churn, stretch
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.scores import score, share_met, utilisation
from dote.traffic.trace import Trace
from dote.traffic.windows import routable

PROFILE_SHARES = np.linspace(0, 1, 101)
_VALUES_PER_BATCH = 2**22
_LEAST_MATRICES_PER_WINDOW = 64  # deciding takes far more memory than the window itself
_TIMED_DECISIONS = 16
# Bounds on the decisions that are made only to be compared with the next.
_EXTRA_TUNNELS = 2**18
_EXTRA_DECISIONS = 64


@dataclass(frozen=True, eq=False)
class DecisionTimes:
    """The indices in the trace at which a scheme decides, is scored, and has its churn measured, each in order.

    Each of `churned` is also scored, and is compared with the decision just before it.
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


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The matrices that one task reads, small enough to send to an actor."""

    indices: Ints
    demand_bps: Floats

    @classmethod
    def of(cls, trace: Trace, times: Ints, history: int) -> Excerpt:
        indices = np.unique(times[:, None] + np.arange(-history, 1))
        return cls(indices, trace.take(indices))

    def take(self, indices: Ints) -> Floats:
        return self.demand_bps[np.searchsorted(self.indices, indices)]


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Measurements:
    """One scheme's figures over time. An array's first axis is the scored times, unless noted otherwise."""

    score: Floats = field(default_factory=_nothing)
    stretch: Floats = field(default_factory=_nothing)
    utilisation: Floats = field(default_factory=_nothing)  # × links
    churn: Floats = field(default_factory=_nothing)  # the churned times
    decision_s: Floats = field(default_factory=_nothing)  # the timed decisions
    forecast: Floats = field(default_factory=_nothing)  # × 2: the mean squared error, and the mean demand
    profile: Floats = field(default_factory=_nothing)  # concurrent; × PROFILE_SHARES: quantiles of the share met
    met: Floats = field(default_factory=_nothing)  # concurrent; 1 × 2 × pairs: the sum of shares met, and their count

    @classmethod
    def joined(cls, parts: Sequence[Measurements]) -> Measurements:
        columns = {key.name: [rows for part in parts if len(rows := getattr(part, key.name))] for key in fields(cls)}
        whole = {name: np.concatenate(column) for name, column in columns.items() if column}
        if "met" in whole:
            whole["met"] = whole["met"].sum(axis=0, keepdims=True)
        return cls(**whole)


def measure(
    named: NamedScheme,
    objective: Objective,
    least_hops: Ints,
    matrices: Trace | Excerpt,
    plan: DecisionTimes,
    advance: Advance = lambda _: None,
) -> Measurements:
    """Run a scheme at the times of `plan`. Stretch is measured against `least_hops`, given for each pair."""
    lags = np.arange(-named.scheme.history, 1)
    parts: list[Measurements] = []
    last: Floats | None = None
    batch = max(1, _VALUES_PER_BATCH // (len(least_hops) * max(_LEAST_MATRICES_PER_WINDOW, len(lags))))
    for place, block in enumerate(plan.blocks(batch)):
        matrices_bps = matrices.take(block[:, None] + lags)
        started = time.perf_counter()
        routing = named.decide(matrices_bps[:, :-1])
        if place < plan.timed:
            parts.append(Measurements(decision_s=np.array([time.perf_counter() - started])))
        tunnels, splits = routing.tunnels, routing.split
        if (churned := np.isin(block, plan.churned)).any():
            before = np.concatenate([splits[:1] if last is None else last, splits[:-1]])[churned]
            moved = churn(Routing(tunnels, splits[churned]), Routing(tunnels, before), matrices_bps[churned, -2])
            parts.append(Measurements(churn=moved))
        last = splits[-1:]
        if (scored := np.isin(block, plan.scored)).any():
            kept = Routing(tunnels, splits[scored], None if routing.cap_bps is None else routing.cap_bps[scored])
            parts.append(_figures(named, objective, least_hops, kept, matrices_bps[scored]))
        advance(len(block))
    return Measurements.joined(parts)


def _figures(
    named: NamedScheme, objective: Objective, least_hops: Ints, routing: Routing, matrices_bps: Floats
) -> Measurements:
    demand_bps = matrices_bps[:, -1]
    used = utilisation(routing, demand_bps)
    # A scheme's own shortest tunnels may be detours already.
    own_least_hops = routing.tunnels.least_hops[routing.tunnels.pair_start[:-1]]
    figures = {
        "score": used.max(axis=1) if objective == Objective.MLU else score(objective, routing, demand_bps),
        "stretch": stretch(routing, demand_bps) * (demand_bps @ own_least_hops) / (demand_bps @ least_hops),
        "utilisation": used.astype(np.float32),
    }
    if isinstance(named.scheme, Forecasting):
        error_bps = named.scheme.forecast(matrices_bps[:, :-1]) - demand_bps
        figures["forecast"] = np.stack([(error_bps**2).mean(axis=1), demand_bps.mean(axis=1)], axis=1)
    if objective == Objective.CONCURRENT:
        met, asked = share_met(routing, demand_bps), demand_bps > 0
        figures["profile"] = np.array([np.quantile(met[row, has], PROFILE_SHARES) for row, has in enumerate(asked)])
        figures["met"] = np.array([[(met * asked).sum(axis=0), asked.sum(axis=0)]])
    return Measurements(**figures)
