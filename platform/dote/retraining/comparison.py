"""Comparing a challenger with the champion, or with `last` if none is comparable, on a period new to both."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dote.baselines.lp import LastMatrixLp
from dote.cluster.scores import scores_on_actors
from dote.core.arrays import Floats, Ints, iso, spread
from dote.core.errors import DoteError, InputError
from dote.evaluation.scoring import Scorer, Summary, ratios, scores_at
from dote.pipeline.problem import TraceProblem
from dote.policy.policy import Policy
from dote.retraining import gate
from dote.retraining.champion_status import ChampionStatus
from dote.retraining.drift import MeanRatio
from dote.retraining.gate import GateCheck
from dote.retraining.gate_result import Attempt, GateResult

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
        limits, trace, objective = self.champion_status.settings.gate, self.problem.trace, self.problem.objective
        if self.champion_status.unseen_by(challenger) > self.period[0]:
            raise InputError("the challenger started from a policy that saw the period that it was to be judged on")
        targets = self.champion_status.sample(self.period, self.problem.tunnels)
        few = spread(targets, min(_FAILURE_TIMES, max(1, _FAILURE_TUNNELS // len(self.problem.tunnels))))
        failures = gate.links_to_fail(challenger, limits.failures)
        validity = gate.validity_check(challenger, trace.windows(few, challenger.history), failures)
        if not validity.passed:
            return GateResult(attempt=attempt, checks=[validity])
        try:
            scores = scores_at(Scorer(challenger, objective), trace, targets)
        except InputError:
            raise
        except DoteError as error:
            return invalid(attempt, str(error))
        optima = self.problem.solve(targets, self.champion_status.runtime).value
        ours, theirs = ratios(scores, optima), ratios(self._incumbent_scores(targets), optima)
        if self.incumbent:
            matrices_bps = trace.windows(few + 1, max(challenger.history, self.incumbent.history) + 1)
            checks = [
                gate.mean_check(objective, ours, theirs, limits.margin, limits.confidence, limits.blocks),
                gate.tail_check(objective, ours, theirs, limits.tail_tolerance),
                gate.failure_check(challenger, self.incumbent, matrices_bps, failures, limits.failure_tolerance),
            ]
        else:
            checks = [gate.last_check(objective, ours, theirs)]
        return GateResult(
            attempt=attempt,
            checks=[validity, *checks],
            period=(iso(trace.times[targets[0]]), iso(trace.times[targets[-1]])),
            schemes={
                "challenger": Summary.of(objective, ours),
                "champion" if self.incumbent else "last": Summary.of(objective, theirs),
            },
            ratio=MeanRatio.of(ours, limits.blocks),
        )

    def _incumbent_scores(self, targets: Ints) -> Floats:
        problem, runtime = self.problem, self.champion_status.runtime
        if self.incumbent:
            return scores_at(Scorer(self.incumbent, problem.objective), problem.trace, targets)
        last = LastMatrixLp(problem.tunnels, problem.objective, problem.solver, problem.pinned_share)
        scorer = Scorer(last, problem.objective)
        return scores_on_actors(
            "last", scorer, problem.trace, problem.tunnels, targets, workers=runtime.workers, cluster=runtime.cluster
        )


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
