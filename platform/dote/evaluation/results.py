"""What an evaluation measured."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from dote.core.arguments import require_count
from dote.core.arrays import Floats, Ints, Times
from dote.core.errors import DoteError, InputError
from dote.evaluation.measuring import Measurements
from dote.evaluation.named_scheme import POLICY, NamedScheme, RestrictedScheme
from dote.evaluation.routing_log import RoutingLog
from dote.evaluation.scoring import Summary, ratios
from dote.evaluation.screening import ScreeningFigures
from dote.network.tunnels import Tunnels
from dote.routing.objective import HasObjective, Objective
from dote.routing.settings import DecisionSettings
from dote.traffic.shards import TIME_TYPE
from dote.traffic.trace import Trace
from dote.traffic.windows import first_test_index, routable, stretches

_STRETCHES = 8  # or more, unless that would make them too short
_STRETCH_TIMES = 16, 64


@dataclass(frozen=True, eq=False)
class TestTimes:
    """The times on which every scheme is scored, and how many of the test set were left out for each reason."""

    __test__ = False  # not for pytest to collect
    targets: Ints
    left_out: dict[str, int]
    unsampled: Ints  # the targets that `every=1` would give

    @classmethod
    def of(
        cls, trace: Trace, history: int, every: int = 1, last_seen: np.datetime64 | None = None, delay: int = 0
    ) -> TestTimes:
        require_count("every", every)
        first = first_test_index(trace)
        unseen = first if last_seen is None else max(first, int(np.searchsorted(trace.times, last_seen, side="right")))
        full = routable(trace, history + delay, unseen)
        targets = full[::every]
        left_out = {
            "seen_in_training": unseen - first,
            "no_full_window": len(trace) - unseen - len(full),
            "not_sampled": len(full) - len(targets),
        }
        if not len(targets):
            needed = f"history={history}" + f" and delay={delay}" * (delay > 0)
            reasons = {
                "seen_in_training": "are not after the last time that the policy saw",
                "no_full_window": f"do not follow {needed} matrices with no gap",
            }
            why = " and ".join(f"{left_out[name]} {reason}" for name, reason in reasons.items() if left_out[name])
            cause = (
                f"it has {len(trace)} matrices, and none of its {len(trace) - first} test times can be scored: {why}"
            )
            raise InputError.at(trace.name, None, cause)
        return cls(targets, left_out, full)

    def in_stretches(self, most: int | None = None) -> TestTimes:
        """Return as many times, or at most `most`, as whole stretches that are spread over the test set."""
        count, (shortest, longest) = min(len(self.targets), most or len(self.targets)), _STRETCH_TIMES
        targets = stretches(self.unsampled, count, min(max(count // _STRETCHES, shortest), longest))
        return TestTimes(targets, self.left_out | {"not_sampled": len(self.unsampled) - count}, self.unsampled)


@dataclass(frozen=True)
class Details:
    """One scheme's figures other than its ratio. A figure that does not apply or is not known is None.

    Attributes:
        churn: The mean share of traffic that changes tunnel from one interval to the next.
        stretch: The length that traffic takes, over the least that the optimum's tunnels allow.
        forecast_error: The root-mean-square error of its forecast, over the mean demand.
        decision_s: The median seconds to decide one routing.
        preparation_s: The seconds that training or fitting took.
        own_tunnels: Whether it has other tunnels than the optimum. If so, it can do better than the optimum.
        rewritten: The mean share of pairs whose splits change at all from one interval to the next.
        closed_loop: Whether each of its routings was given to its next decision.
    """

    churn: float | None
    stretch: float
    forecast_error: float | None
    decision_s: float
    preparation_s: float | None
    own_tunnels: bool
    rewritten: float | None = None
    closed_loop: bool = False

    @classmethod
    def of(cls, named: NamedScheme, measurements: Measurements) -> Details:
        squared_error, demand = measurements.forecast.mean(axis=0) if len(measurements.forecast) else (None, None)
        warm_s = measurements.decision_s[1:] if len(measurements.decision_s) > 1 else measurements.decision_s
        return cls(
            churn=float(measurements.churn.mean()) if len(measurements.churn) else None,
            stretch=float(measurements.stretch.mean()),
            forecast_error=None if squared_error is None else float(np.sqrt(squared_error) / demand),
            decision_s=float(np.median(warm_s)),
            preparation_s=named.preparation_s,
            own_tunnels=named.own_tunnels,
            rewritten=float(measurements.rewritten.mean()) if len(measurements.rewritten) else None,
            closed_loop=named.reads_previous,
        )


@dataclass(frozen=True, eq=False)
class Evaluation(HasObjective):
    """Every scheme's measurements on the test times, and the optima that they are compared with."""

    objective: Objective
    tunnels: Tunnels  # those of the optimum
    times: Times
    interval_s: int  # between scored times, where there is no gap
    optima: Floats  # times
    schemes: dict[str, NamedScheme]
    measurements: dict[str, Measurements]
    left_out: dict[str, int]
    decision: DecisionSettings = field(default_factory=DecisionSettings)  # in force for every scheme
    logs: dict[str, RoutingLog] = field(default_factory=dict)  # of the closed loops, where a scenario needs them
    screening: ScreeningFigures | None = None

    @cached_property
    def ratios(self) -> dict[str, Floats]:
        return {
            name: checked_ratios(name, measurements.score, self.optima)
            for name, measurements in self.measurements.items()
        }

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        return {name: Summary.of(self.objective, ratio) for name, ratio in self.ratios.items()}

    @cached_property
    def details(self) -> dict[str, Details]:
        return {name: Details.of(self.schemes[name], measurements) for name, measurements in self.measurements.items()}

    @cached_property
    def restricted(self) -> list[str]:
        """The names of the schemes that are the policy within router limits."""
        return [name for name, named in self.schemes.items() if isinstance(named.scheme, RestrictedScheme)]

    @cached_property
    def ranking(self) -> list[str]:
        """The policy, then the baselines from best to worst. The first is the subject of the report."""
        names = [name for name in self.summaries if name not in self.restricted]
        return sorted(names, key=lambda name: (name != POLICY, self.gap(self.summaries[name].mean)))

    @property
    def optimum(self) -> str:
        """What every ratio is against, in words."""
        whose = "the policy's" if POLICY in self.schemes else "the"
        return f"the best routing of each matrix on {whose} {len(self.tunnels):,} tunnels"

    def gap(self, ratio: float) -> float:
        """Return how much worse than the optimum a ratio is. A scheme on other tunnels may be below 0."""
        return self.objective.sign * (ratio - 1)

    def to_arrow(self) -> pa.Table:
        """Return a table of time, scheme, score, optimum and ratio, with a row for each scheme and time."""
        count = len(self.measurements)
        columns = {
            "time": pa.array(np.tile(self.times, count), TIME_TYPE),
            "scheme": np.repeat(list(self.measurements), len(self.times)),
            "score": np.concatenate([measurements.score for measurements in self.measurements.values()]),
            "optimum": np.tile(self.optima, count),
            "ratio": np.concatenate(list(self.ratios.values())),
        }
        return pa.table(columns)


def checked_ratios(name: str, scores: Floats, optima: Floats) -> Floats:
    if not np.isfinite(scores).all():
        raise DoteError(f"{name} gave a routing whose score is {scores[~np.isfinite(scores)][0]}")
    return ratios(scores, optima)
