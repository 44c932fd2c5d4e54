"""One pass over the test times, which takes every figure of a scheme from the same decisions."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from dote.baselines.scheme import Forecasting
from dote.core.arrays import Bools, Floats, Ints
from dote.core.progress import Advance
from dote.evaluation.decision_times import DecisionTimes
from dote.evaluation.named_scheme import NamedScheme
from dote.evaluation.routing_log import RoutingLog
from dote.network.tunnels import Tunnels
from dote.routing.limits import churn, rewritten, stretch
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.routing.scores import score, share_met, utilisation
from dote.traffic.trace import Trace

PROFILE_SHARES = np.linspace(0, 1, 101)
_VALUES_PER_BATCH = 2**22
_LEAST_MATRICES_PER_WINDOW = 64  # deciding takes far more memory than the window itself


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
    rewritten: Floats = field(default_factory=_nothing)  # the churned times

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
    least_lengths: Floats,
    matrices: Trace | Excerpt,
    plan: DecisionTimes,
    advance: Advance = lambda _: None,
    log: RoutingLog | None = None,
) -> Measurements:
    """Run a scheme at the times of `plan`, in closed loop if it reads its previous routing.

    Stretch is measured against `least_lengths`, given for each pair. A closed loop records its routings in `log`.
    """
    lags = np.append(np.arange(-named.history, 0) - named.delay, 0)
    parts: list[Measurements] = []
    last = named.start
    batch = max(1, _VALUES_PER_BATCH // (len(least_lengths) * max(_LEAST_MATRICES_PER_WINDOW, len(lags))))
    for place, block in enumerate(plan.blocks(1 if named.reads_previous else batch)):
        matrices_bps = matrices.take(block[:, None] + lags)
        if log is not None:
            log.add(block.item(), last)
        started = time.perf_counter()
        routing = named.decide(matrices_bps[:, :-1], previous=last)
        if place < plan.timed:
            parts.append(Measurements(decision_s=np.array([time.perf_counter() - started])))
        churned = np.isin(block, plan.churned)
        churned[0] &= last is not None
        if churned.any():
            splits = np.vstack([routing.split[0] if last is None else last.split, routing.split[:-1]])
            after, before = _rows(routing, churned), Routing(routing.tunnels, splits[churned])
            moved = churn(after, before, matrices_bps[churned, -2])
            parts.append(Measurements(churn=moved, rewritten=rewritten(after, before)))
        last = _rows(routing, -1)
        if (scored := np.isin(block, plan.scored)).any():
            parts.append(_figures(named, objective, least_lengths, _rows(routing, scored), matrices_bps[scored]))
        advance(len(block))
    return Measurements.joined(parts)


def least_of_pairs(tunnels: Tunnels) -> Floats:
    """pairs: the length of each one's shortest tunnel."""
    return tunnels.least_lengths[tunnels.pair_start[:-1]]


def _rows(routing: Routing, rows: int | Bools) -> Routing:
    return Routing(routing.tunnels, routing.split[rows], None if routing.cap_bps is None else routing.cap_bps[rows])


def _figures(
    named: NamedScheme, objective: Objective, least_lengths: Floats, routing: Routing, matrices_bps: Floats
) -> Measurements:
    demand_bps = matrices_bps[:, -1]
    used = utilisation(routing, demand_bps)
    # A scheme's own shortest tunnels may be detours already.
    own_least = least_of_pairs(routing.tunnels)
    figures = {
        "score": used.max(axis=1) if objective == Objective.MLU else score(objective, routing, demand_bps),
        "stretch": stretch(routing, demand_bps) * (demand_bps @ own_least) / (demand_bps @ least_lengths),
        "utilisation": used.astype(np.float32),
    }
    if isinstance(named.scheme, Forecasting):
        error_bps = named.scheme.forecast(named.read(matrices_bps[:, :-1])) - demand_bps
        figures["forecast"] = np.stack([(error_bps**2).mean(axis=1), demand_bps.mean(axis=1)], axis=1)
    if objective == Objective.CONCURRENT:
        met, asked = share_met(routing, demand_bps), demand_bps > 0
        figures["profile"] = np.array([np.quantile(met[row, has], PROFILE_SHARES) for row, has in enumerate(asked)])
        figures["met"] = np.array([[(met * asked).sum(axis=0), asked.sum(axis=0)]])
    return Measurements(**figures)
