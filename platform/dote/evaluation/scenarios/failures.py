"""The failure scenario (paper, section 4.4), against an oracle that knows both the failure and the demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from dote.core.arrays import Floats, Ints, Times, spread
from dote.evaluation.scenarios.jobs import ScenarioInputs
from dote.evaluation.scenarios.outages import Outage
from dote.evaluation.scenarios.variations import ScenarioScheme, ScenarioScores, Variation, run_variations
from dote.evaluation.scoring import Summary
from dote.routing.objective import HasObjective, Objective
from dote.traffic.shards import TIME_TYPE

INTACT = "none"
_WORST_CASES = 10


@dataclass(frozen=True)
class FailureFigures:
    """One scheme's ratios over all the cases of one kind of failure."""

    failure: str  # the kind of outage
    scheme: str  # NAME_told or NAME_rescaled
    cases: int
    ratio: Summary | None  # None if every case cuts off all the traffic
    lost_share: float  # the mean share of demand that has no live tunnel
    churn: float = 0.0  # the mean share of traffic that the failure moves to another tunnel


@dataclass(frozen=True)
class WorstFailure:
    """One scheme's figures in one failure case, as means over the case's times."""

    failure: str
    failed: str
    scheme: str
    lost_share: float
    score: float | None
    optimum: float | None
    ratio: float | None


@dataclass(frozen=True, eq=False)
class Case:
    """One outage, with the times at which it was scored and the scores."""

    outage: Outage
    times: Times
    outcome: ScenarioScores


@dataclass(frozen=True, eq=False)
class Failures(HasObjective):
    """The results of the failure scenario."""

    objective: Objective
    schemes: Sequence[ScenarioScheme]
    cases: Sequence[Case]

    @cached_property
    def kinds(self) -> dict[str, list[Case]]:
        kinds: dict[str, list[Case]] = {}
        for case in self.cases:
            kinds.setdefault(case.outage.kind, []).append(case)
        return kinds

    def ratios(self, kind: str, scheme: str) -> Floats:
        return np.concatenate([case.outcome.ratios(scheme) for case in self.kinds[kind]])

    @cached_property
    def figures(self) -> list[FailureFigures]:
        return [self._figures(kind, scheme.name) for kind in self.kinds for scheme in self.schemes]

    def best_way(self, name: str) -> str:
        """Return the name of a scheme's `_told` variant or, if it has none, of its `_rescaled` one."""
        return next(scheme.name for scheme in self.schemes if scheme.named.name == name)

    def worst(self, name: str) -> list[WorstFailure]:
        """Return the cases that lose most traffic, and then those with the worst score.

        Random cases each have their own times, so their scores say little, and they are ranked only among themselves.
        """
        failed = [case for case in self.cases if case.outage.kind != INTACT]
        cases = [case for case in failed if not case.outage.is_random] or failed
        sign = self.objective.sign
        rows = [self.means(case, name) for case in cases]
        return sorted(rows, key=lambda row: (-row.lost_share, -sign * (row.score or 0)))[:_WORST_CASES]

    def means(self, case: Case, name: str) -> WorstFailure:
        outcome, scheme = case.outcome, self.best_way(name)
        samples = outcome.scores[scheme][outcome.is_scored], outcome.optima[outcome.is_scored], outcome.ratios(scheme)
        means = (float(values.mean()) if len(values) else None for values in samples)
        lost_share = float(outcome.lost_shares[scheme].mean())
        return WorstFailure(case.outage.kind, case.outage.name, scheme, lost_share, *means)

    def to_arrow(self) -> pa.Table:
        """Return a row for each case, scheme and time. Where nothing is left to route, the ratio is null."""
        rows = [(case, scheme.name) for case in self.cases for scheme in self.schemes]
        counts = [len(case.times) for case, _ in rows]
        scores = np.concatenate([case.outcome.scores[scheme] for case, scheme in rows])
        optima = np.concatenate([case.outcome.optima for case, _ in rows])
        is_scored = np.concatenate([case.outcome.is_scored for case, _ in rows])
        columns = {
            "failure": np.repeat([case.outage.kind for case, _ in rows], counts),
            "failed": np.repeat([case.outage.name for case, _ in rows], counts),
            "time": pa.array(np.concatenate([case.times for case, _ in rows]), TIME_TYPE),
            "scheme": np.repeat([scheme for _, scheme in rows], counts),
            "score": scores,
            "optimum": optima,
            "ratio": pa.array(scores / np.where(is_scored, optima, 1), mask=~is_scored),
            "lost_share": np.concatenate([case.outcome.lost_shares[scheme] for case, scheme in rows]),
            "churn": np.concatenate([case.outcome.churn[scheme] for case, scheme in rows]),
        }
        return pa.table(columns)

    def _figures(self, kind: str, scheme: str) -> FailureFigures:
        cases, ratio = self.kinds[kind], self.ratios(kind, scheme)
        summary = Summary.of(self.objective, ratio) if len(ratio) else None
        lost_share = float(np.mean([case.outcome.lost_shares[scheme] for case in cases]))
        churn = float(np.mean([case.outcome.churn[scheme] for case in cases]))
        return FailureFigures(kind, scheme, len(cases), summary, lost_share, churn)


def run_failures(inputs: ScenarioInputs, outages: Sequence[Outage], times: int) -> Failures:
    schemes = [
        ScenarioScheme(f"{named.name}_{'told' if is_told else 'rescaled'}", named, is_told)
        for named in inputs.schemes
        for is_told in ((True, False) if named.heeds_failures else (False,))
    ]
    if not all(outage.is_random for outage in outages):
        outages = [Outage(INTACT, "", inputs.problem.tunnels.topology.capacity_bps), *outages]
    variations = [Variation(_times_of(outage, inputs, times), outage.capacity_bps) for outage in outages]
    outcomes = run_variations(inputs, "Failing links", variations, schemes)
    cases = [
        Case(outage, inputs.trace.times[variation.targets], outcome)
        for outage, variation, outcome in zip(outages, variations, outcomes, strict=True)
    ]
    return Failures(inputs.problem.objective, schemes, cases)


def _times_of(outage: Outage, inputs: ScenarioInputs, count: int) -> Ints:
    """Choose a case's times. Named cases share theirs, to be ranked; random ones draw theirs, to cover more."""
    if not outage.is_random or count >= len(inputs.targets):
        return spread(inputs.targets, count)
    rng = np.random.default_rng([inputs.seed, *np.flatnonzero(outage.capacity_bps == 0).tolist()])
    return np.sort(rng.choice(inputs.targets, count, replace=False))
