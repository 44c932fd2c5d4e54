"""Comparing a challenger with the champion, or with `last` if none is comparable, on a period new to both."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dote.core.arrays import Floats, Ints, iso, spread
from dote.core.errors import DoteError, InputError
from dote.evaluation.scoring import Summary, ratios
from dote.pipeline.problem import TraceProblem
from dote.pipeline.replay import Replay
from dote.policy.policy import Policy
from dote.retraining import gate
from dote.retraining.champion_status import ChampionStatus
from dote.retraining.drift import MeanRatio
from dote.retraining.gate import GateCheck
from dote.retraining.gate_result import Attempt, GateResult
from dote.retraining.limits import LimitChanges
from dote.retraining.sample import Sample
from dote.tracking.registry import CHALLENGER, CHAMPION

LAST, HELD = "last", "champion_under_new_limits"
_FAILURE_TIMES = 16
_FAILURE_TUNNELS = 2**20  # times × tunnels, for each failed link


@dataclass(frozen=True, eq=False)
class Comparison:
    """The problem and the period on which a challenger is scored, and the champion to compare it with, if any."""

    champion_status: ChampionStatus
    problem: TraceProblem
    incumbent: Policy | None
    period: Ints

    def on_tunnels_of(self, challenger: Policy) -> Comparison:
        """Move the comparison to the challenger's tunnels, which a sweep may have chosen. They define the optimum."""
        problem = self.champion_status.problem_of(challenger)
        return replace(
            self, problem=problem, incumbent=self.incumbent and comparable_champion(problem, self.champion_status)
        )

    def judge(self, challenger: Policy, attempt: Attempt) -> GateResult:
        status, trace, objective = self.champion_status, self.problem.trace, self.problem.objective
        if status.unseen_by(challenger) > self.period[0]:
            raise InputError("the challenger started from a policy that saw the period that it was to be judged on")
        limits, policies = status.settings.gate, self._policies(challenger)
        sample = status.sample_for(list(policies.values()), self.period, self.problem.tunnels)
        few = spread(sample.times, min(_FAILURE_TIMES, max(1, _FAILURE_TUNNELS // len(self.problem.tunnels))))
        failures = gate.links_to_fail(challenger, limits.failures)
        windows_bps = trace.windows(few - challenger.decision.delay, challenger.history)
        validity = gate.validity_check(challenger, windows_bps, failures)
        if not validity.passed:
            return GateResult(attempt=attempt, checks=[validity])
        try:
            replays = {CHALLENGER: Replay.of_policy(challenger, trace, sample.times, self.problem.tunnels)}
        except InputError:
            raise
        except DoteError as error:
            return invalid(attempt, str(error))
        for name, policy in list(policies.items())[1:]:
            replays[name] = Replay.of_policy(policy, trace, sample.times, self.problem.tunnels)
        if not self.incumbent:
            replays[LAST] = Replay.of_last(self.problem, challenger.decision, sample.times, status.runtime)
        optima = self.problem.solve(sample.times, status.runtime).value
        ratio = {name: ratios(replay.scores, optima) for name, replay in replays.items()}
        rival = list(replays)[-1]
        checks = self._ratio_checks(rival, ratio[CHALLENGER], ratio[rival], sample)
        if self.incumbent:
            ours, theirs = (
                gate.InService(policies[name], replays[name].in_service(policies[name].tunnels, few))
                for name in (CHALLENGER, rival)
            )
            matrices_bps = trace.windows(few + 1, max(ours.history, theirs.history) + 1)
            checks.append(gate.failure_check(ours, theirs, matrices_bps, failures, limits.failure_tolerance))
            figures = replays[CHALLENGER].figures, replays[rival].figures
            counts_rewrites = policies[rival].decision.operable.rewrite_cost > 0
            checks += gate.routing_checks(*figures, limits, counts_rewrites, status.ratio_loss)
        if status.champion and (changes := LimitChanges.of(challenger, status.champion)):
            checks.insert(0, changes.check(limits.new_limits, is_advised=not all(each.passed for each in checks)))
        return GateResult(
            attempt=attempt,
            checks=[validity, *checks],
            period=(iso(trace.times[sample.times[0]]), iso(trace.times[sample.times[-1]])),
            schemes={name: Summary.of(objective, each) for name, each in ratio.items()},
            details={name: replay.figures for name, replay in replays.items()},
            ratio=MeanRatio.of(sample.by_run(ratio[CHALLENGER]), limits.blocks),
        )

    def _policies(self, challenger: Policy) -> dict[str, Policy]:
        """Name the policies to score. The challenger is first, and is compared with the last."""
        policies = {CHALLENGER: challenger}
        if self.incumbent:
            policies[CHAMPION] = self.incumbent
            if self.champion_status.settings.gate.new_limits and LimitChanges.of(challenger, self.incumbent):
                policies[HELD] = replace(self.incumbent, decision=challenger.decision)
        return policies

    def _ratio_checks(self, rival: str, ours: Floats, theirs: Floats, sample: Sample) -> list[GateCheck]:
        limits, objective = self.champion_status.settings.gate, self.problem.objective
        if rival == LAST:
            return [gate.last_check(objective, ours, theirs)]
        if rival == HELD:
            return [gate.new_limits_check(objective, ours, theirs, limits.new_limits_tolerance)]
        by_run = sample.by_run(ours), sample.by_run(theirs)
        return [
            gate.mean_check(objective, *by_run, limits.margin, limits.confidence, limits.blocks),
            gate.tail_check(objective, ours, theirs, limits.tail_tolerance),
        ]


def comparable_champion(problem: TraceProblem, champion_status: ChampionStatus) -> Policy | None:
    """Return the champion, or None if it is for another network, objective, set of pairs or pinned traffic."""
    champion = champion_status.fitting_champion
    if not champion or champion.objective != problem.objective:
        return None
    ours, theirs = (0 if share is None else share for share in (problem.pinned_share, champion.pinned_share))
    return (
        champion
        if np.array_equal(champion.tunnels.pairs, problem.tunnels.pairs) and np.allclose(ours, theirs)
        else None
    )


def invalid(attempt: Attempt, cause: str) -> GateResult:
    return GateResult(attempt=attempt, checks=[GateCheck("validity", False, None, cause)])
