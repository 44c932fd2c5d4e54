"""The work of the scenarios, in pieces whose results are cached under a hash of their content."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dote.core.arrays import Floats, Ints, fingerprint
from dote.core.versions import code_version
from dote.evaluation.named_scheme import NamedScheme
from dote.evaluation.routing_log import RoutingLog
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace

_CODE = [f"dote.evaluation.scenarios.{name}" for name in ("variations", "stress", "tradeoff")]

Results = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Job:
    """A piece of a scenario's work, with its cache key."""

    key: str
    wanted: Sequence[str]  # the names of its results
    task: Callable[[list[str]], Any]  # from the names that are not in the cache, to what a worker needs for them


# From a description, jobs and a maker of workers, to the results of each job.
Runner = Callable[[str, Sequence[Job], Callable[[], Callable[[Any], Results]]], list[Results]]


@dataclass(frozen=True, eq=False)
class ScenarioInputs:
    """What every scenario starts from."""

    problem: RoutingProblem
    trace: Trace
    targets: Ints
    schemes: Sequence[NamedScheme]
    seed: int
    run: Runner
    logs: Mapping[str, RoutingLog] = field(default_factory=dict)  # for each scheme that ran in closed loop

    @property
    def history(self) -> int:
        """How far before a time the earliest window begins."""
        return max(named.history + named.delay for named in self.schemes)

    def key(self, targets: Ints, *particulars: str | Floats | Ints) -> str:
        """Return the cache key of a job on these times and their windows."""
        problem, digests = self.problem, self.trace.digests[targets[:, None] + np.arange(-self.history, 1)]
        routes = (
            problem.tunnels.fingerprint,
            problem.objective,
            "" if problem.pinned_share is None else problem.pinned_share,
        )
        sizes = repr((self.trace.scale, self.history))
        return fingerprint(code_version(*_CODE), *routes, sizes, digests, *particulars)
