"""Running a scheme on past traffic as it would have run in service: with its delay, and its own previous routing."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dote.cluster.optima import consecutive_runs
from dote.cluster.scores import measure_scheme
from dote.core.arrays import Floats, Ints
from dote.evaluation.decision_times import DecisionTimes
from dote.evaluation.measuring import Measurements, least_of_pairs, measure
from dote.evaluation.named_scheme import POLICY, NamedScheme
from dote.evaluation.routing_log import RoutingLog
from dote.network.tunnels import Tunnels
from dote.pipeline.problem import TraceProblem
from dote.pipeline.runtime import Runtime
from dote.pipeline.schemes import BaselineSelection
from dote.pipeline.settings import ScoringSettings
from dote.policy.policy import Policy
from dote.routing.routing import Routing
from dote.routing.settings import DecisionSettings
from dote.traffic.trace import Trace
from dote.traffic.windows import routable


@dataclass(frozen=True)
class RoutingFigures:
    """What a scheme's routings ask of the network. Each figure is a mean over its decisions.

    Attributes:
        stretch: The length that the traffic takes, over that of its pairs' shortest tunnels.
        churn: The share of the traffic that moves to another tunnel. None if no decision came after another.
        rewritten: The share of the pairs whose splits change at all, or None likewise.
    """

    stretch: float
    churn: float | None
    rewritten: float | None


@dataclass(frozen=True, eq=False)
class Replay:
    """A scheme's score at each target, and the figures of its routings there."""

    scores: Floats
    figures: RoutingFigures
    log: RoutingLog | None = None  # of a policy's closed loop

    @classmethod
    def of_policy(cls, policy: Policy, trace: Trace, targets: Ints, reference: Tunnels) -> Replay:
        """Replay a policy. Each target must follow `history + delay` matrices with no gap.

        Stretch is in the length of the `reference` tunnels and relative to their shortest, so that policies compare.
        """
        measured = replace(policy.tunnels, topology=reference.topology, length=reference.length)
        least = least_of_pairs(reference if np.array_equal(measured.pairs, reference.pairs) else measured)
        named = NamedScheme(POLICY, _Remeasured(policy, measured), delay=policy.decision.delay)
        plan, log = _plan(named, policy.decision, trace, targets), RoutingLog() if policy.reads_previous else None
        return cls._of(measure(named, policy.objective, least, trace, plan, log=log), log)

    @classmethod
    def of_last(cls, problem: TraceProblem, decision: DecisionSettings, targets: Ints, runtime: Runtime) -> Replay:
        """Replay the scheme `last` as `evaluate` runs it, under these limits and with this delay."""
        selection = BaselineSelection(["last"], {}, 1, decision)
        (named,) = selection.fitted(problem, ScoringSettings(solver=problem.solver), runtime)
        plan = _plan(named, decision, problem.trace, targets)
        runs = consecutive_runs(targets, problem.tunnels, runtime.workers)
        return cls._of(
            measure_scheme(
                named,
                problem.routing_problem,
                problem.trace,
                plan,
                runs,
                workers=runtime.workers,
                cluster=runtime.cluster,
            )
        )

    def in_service(self, tunnels: Tunnels, times: Ints) -> Routing | None:
        """Return the routings that the decisions for these targets replaced, if they were in closed loop."""
        splits = self.log.before(times) if self.log else [None]
        return None if any(split is None for split in splits) else Routing(tunnels, np.array(splits))

    @classmethod
    def _of(cls, measured: Measurements, log: RoutingLog | None = None) -> Replay:
        churn, rewritten = (float(each.mean()) if len(each) else None for each in (measured.churn, measured.rewritten))
        return cls(measured.score, RoutingFigures(float(measured.stretch.mean()), churn, rewritten), log)


def _plan(named: NamedScheme, decision: DecisionSettings, trace: Trace, targets: Ints) -> DecisionTimes:
    possible = routable(trace, named.history + named.delay)
    if named.reads_previous:
        return DecisionTimes.in_loop(targets, possible, decision.operable.max_churn)
    # Churn decides a promotion or a rank, so it is measured at every target, and not at a few.
    churned = np.intersect1d(targets, possible + 1)
    return DecisionTimes(np.union1d(targets, churned - 1), targets, churned, timed=0)


@dataclass(frozen=True, eq=False)
class _Remeasured:
    """A policy that decides by its own lengths, and whose routings are then measured by those of `tunnels`."""

    policy: Policy
    tunnels: Tunnels

    @property
    def history(self) -> int:
        return self.policy.history

    @property
    def reads_previous(self) -> bool:
        return self.policy.reads_previous

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        own = previous and replace(previous, tunnels=self.policy.tunnels)
        return replace(self.policy.decide(windows_bps, capacity_bps, own), tunnels=self.tunnels)
