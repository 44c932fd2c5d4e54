"""A live policy and today's data: how old it is, whether it still fits, and whether it has drifted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dote.config.registry import WatchSettings
from dote.core.arrays import Floats, Ints, from_iso, spread
from dote.core.errors import InputError
from dote.evaluation.scoring import ratios
from dote.formats.tabular.units import duration_s
from dote.network.tunnels import Tunnels
from dote.pipeline.problem import TraceProblem
from dote.pipeline.replay import Replay, RoutingFigures
from dote.pipeline.runtime import Runtime
from dote.policy.policy import Policy
from dote.retraining.drift import MeanRatio, demand_shift
from dote.retraining.gate_result import GateResult
from dote.retraining.health import DAY_S, Health
from dote.retraining.sample import Sample
from dote.routing.objective import Objective
from dote.traffic.dataset import Dataset
from dote.traffic.trace import Trace
from dote.traffic.windows import routable

FEWEST_TIMES = 8
_ENOUGH_TIMES = 64
_SCORED_TUNNELS = 2**23  # times × tunnels, which bounds the LP work behind a period's ratios
_SCORED_TIMES = 32, 2016
_VALIDATION_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Performance:
    """A policy's ratios on a sample of times, and the figures of its routings there."""

    sample: Sample
    ratios: Floats
    figures: RoutingFigures

    def mean_ratio(self, blocks: int) -> MeanRatio:
        return MeanRatio.of(self.sample.by_run(self.ratios), blocks)


@dataclass(frozen=True, eq=False)
class ChampionStatus:
    """The champion, if there is one, measured on the dataset's latest traffic."""

    settings: WatchSettings
    dataset: Dataset
    health: Health
    champion: Policy | None
    gate_result: GateResult | None  # the champion's, if it came through the gate
    runtime: Runtime

    @classmethod
    def of(
        cls,
        settings: WatchSettings,
        dataset: Dataset,
        scale: float,
        champion: Policy | None,
        gate_result: GateResult | None,
        latest: GateResult | None,
        runtime: Runtime,
    ) -> ChampionStatus:
        for name, text in (
            ("window", settings.window),
            ("trigger.max_age", settings.trigger.max_age),
            ("gate.period", settings.gate.period),
        ):
            if duration_s(text) is None:
                raise InputError(f"{name}={text} is not a duration such as 12h, 30d or 2w")
        usual_bps = None
        is_same_network = champion and not champion.topology.changes_to(dataset.trace.topology)
        if latest and (is_same_network or latest.attempt.dataset == dataset.name):
            usual_bps = latest.attempt.level_bps
        if champion and not usual_bps:
            seen_bps = dataset.trace.stored_total_bps[dataset.trace.times <= from_iso(champion.lineage.last_seen)]
            usual_bps = float(np.median(seen_bps)) if len(seen_bps) else None
        return cls(
            settings, dataset, Health.of(dataset, settings.data, usual_bps, scale), champion, gate_result, runtime
        )

    @cached_property
    def trace(self) -> Trace:
        """The trace without the matrices that are far off the usual level."""
        return self.dataset.trace_of(self.health.usable)

    @cached_property
    def topology_changes(self) -> list[str]:
        return self.champion.topology.changes_to(self.trace.topology) if self.champion else []

    @property
    def fitting_champion(self) -> Policy | None:
        return None if self.topology_changes else self.champion

    @property
    def age_days(self) -> float | None:
        """The days from the last time that the champion saw to the end of the latest delivery."""
        if not self.champion:
            return None
        age = self.dataset.delivery_ends[-1] - from_iso(self.champion.lineage.last_seen)
        return max(0.0, float(age.astype(np.int64)) / DAY_S)

    def problem(
        self, tunnels: Tunnels, objective: Objective, scale: float, pinned_share: Floats | None
    ) -> TraceProblem:
        return TraceProblem(
            self.dataset, tunnels, objective, self.trace.on(tunnels, scale), pinned_share, self.settings.solver
        )

    def problem_of(self, policy: Policy) -> TraceProblem:
        return self.problem(policy.tunnels, policy.objective, policy.lineage.scale, policy.pinned_share)

    def unseen_by(self, *policies: Policy | None) -> int:
        """Return the index of the first matrix that none of them has seen."""
        ends = [from_iso(policy.lineage.last_seen) for policy in policies if policy]
        return int(np.searchsorted(self.trace.times, max(ends), side="right")) if ends else 0

    def window_start(self, stop: int | None = None) -> int:
        times = self.trace.times[:stop]
        return (
            int(np.searchsorted(times, times[-1] - _seconds(self.settings.window), side="right")) if len(times) else 0
        )

    def period(self, history: int, unseen: int) -> Ints:
        """Choose the latest times to score, from `unseen` on: at most a quarter of the window, so the rest trains."""
        targets = routable(self.trace, history, self.window_start())
        fresh = targets[targets >= unseen]
        wanted = max(len(fresh) // 4, min(_ENOUGH_TIMES, len(targets) // 4))
        longest = max(FEWEST_TIMES, _seconds(self.settings.gate.period) // max(self.trace.interval_s, 1))
        return fresh[len(fresh) - min(wanted, longest, len(fresh)) :]

    def sample(self, targets: Ints, tunnels: Tunnels) -> Ints:
        """Return the targets at which policies that read no previous routing are scored."""
        return self.sample_for([], targets, tunnels).times

    def sample_for(self, policies: list[Policy], targets: Ints, tunnels: Tunnels) -> Sample:
        """Choose the targets at which these policies are all scored."""
        by_size = min(max(_SCORED_TUNNELS // len(tunnels), _SCORED_TIMES[0]), _SCORED_TIMES[1])
        gate, is_closed_loop = self.settings.gate, any(policy.reads_previous for policy in policies)
        return Sample.of(targets, gate.times or by_size, gate.blocks, is_closed_loop)

    def performance(self, policy: Policy, targets: Ints) -> Performance:
        """Replay the policy on a sample of the targets."""
        problem, sample = self.problem_of(policy), self.sample_for([policy], targets, policy.tunnels)
        replay = Replay.of_policy(policy, problem.trace, sample.times, policy.tunnels)
        optima = problem.solve(sample.times, self.runtime).value
        return Performance(sample, ratios(replay.scores, optima), replay.figures)

    def ratios(self, policy: Policy, targets: Ints) -> Floats:
        """Return the policy's ratios on a sample of the targets."""
        return self.performance(policy, targets).ratios

    @cached_property
    def ratio_when_new(self) -> MeanRatio | None:
        """The champion's ratio at the gate or, if it was promoted without one, on the last times that it saw."""
        if self.gate_result:
            return self.gate_result.ratio
        if not (champion := self.fitting_champion):
            return None
        seen = routable(self.trace, reach(champion), 0, self.unseen_by(champion))
        then = self._champion_at(seen[-max(_ENOUGH_TIMES, round(_VALIDATION_SHARE * len(seen))) :])
        return then.mean_ratio(self.settings.gate.blocks) if then else None

    @cached_property
    def performance_now(self) -> Performance | None:
        champion = self.fitting_champion
        return self._champion_at(self.period(reach(champion), self.unseen_by(champion))) if champion else None

    @cached_property
    def ratio_now(self) -> MeanRatio | None:
        return self.performance_now.mean_ratio(self.settings.gate.blocks) if self.performance_now else None

    @property
    def ratio_loss(self) -> float:
        """How much the champion's mean ratio has worsened since it was new, beyond what chance explains."""
        now, new = self.ratio_now, self.ratio_when_new
        return now.loss_since(new, self.champion.objective) if now and new and self.champion else 0

    @cached_property
    def demand_shift(self) -> float | None:
        """The share of traffic that has moved between the champion's training window and the latest period."""
        unseen = self.unseen_by(self.champion)
        recent = self.period(0, unseen)
        if not unseen or len(recent) < FEWEST_TIMES:
            return None
        seen, most = np.arange(self.window_start(unseen), unseen), _SCORED_TIMES[1]
        return demand_shift(self.trace, spread(seen, most), spread(recent, most))

    @cached_property
    def triggers(self) -> dict[str, str]:
        """Why a challenger is due: by topology, age or drift."""
        if not self.champion:
            return {"first": "there is no champion"}
        limits, found = self.settings.trigger, {}
        if self.topology_changes:
            found["topology"] = f"the topology has changed ({'; '.join(self.topology_changes)})"
        if (self.age_days or 0) * DAY_S >= _seconds(limits.max_age):
            found["age"] = f"the champion's age is {self.age_days:.1f} days"
        signs = []
        now, new = self.ratio_now, self.ratio_when_new
        if now and new and self.ratio_loss > limits.max_ratio_loss:
            signs.append(f"the champion's mean ratio has gone from {new.mean:.3f} to {now.mean:.3f}")
        if (self.demand_shift or 0) > limits.max_demand_shift:
            signs.append(f"{self.demand_shift:.0%} of the traffic has moved to other pairs")
        if signs:
            found["drift"] = f"there is drift: {' and '.join(signs)}"
        return found

    def _champion_at(self, targets: Ints) -> Performance | None:
        assert self.champion
        return self.performance(self.champion, targets) if len(targets) >= FEWEST_TIMES else None


def reach(policy: Policy | None) -> int:
    """Return how many matrices with no gap must come before a time that the policy routes."""
    return policy.history + policy.decision.delay if policy else 0


def _seconds(duration: str) -> int:
    return duration_s(duration) or 0
