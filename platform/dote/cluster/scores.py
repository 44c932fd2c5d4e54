"""Measuring a scheme on the test times, on actors if it solves an LP for every decision."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from copy import deepcopy
from functools import partial

import numpy as np

from dote.cluster.actors import Result, Task, run_tasks
from dote.cluster.optima import consecutive_runs
from dote.cluster.settings import ClusterSettings
from dote.core.arrays import Floats, Ints
from dote.core.progress import Advance, progress
from dote.evaluation.decision_times import DecisionTimes
from dote.evaluation.measuring import Excerpt, Measurements, least_of_pairs, measure
from dote.evaluation.named_scheme import NamedScheme
from dote.evaluation.routing_log import RoutingLog
from dote.evaluation.scoring import Scorer
from dote.network.tunnels import Tunnels
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace


def measure_scheme(
    named: NamedScheme,
    problem: RoutingProblem,
    trace: Trace,
    plan: DecisionTimes,
    runs: list[Ints],
    *,
    workers: int | None,
    cluster: ClusterSettings,
) -> Measurements:
    """Measure a scheme at the plan's times. `runs` are the scored times, cut into tasks."""
    description = f"Scoring {named.name}"
    measuring = partial(measure, named, problem.objective, least_of_pairs(problem.tunnels))
    if named.reads_previous or not named.solves_lp:
        with progress(description, len(plan.decided)) as advance:
            return measuring(trace, plan, advance)
    tasks = ((Excerpt.of(trace, part.decided, named.history + named.delay), part) for part in map(plan.part, runs))
    return Measurements.joined(_in_order(description, lambda task: measuring(*task), tasks, runs, workers, cluster))


def measure_loops(
    schemes: Sequence[NamedScheme],
    problem: RoutingProblem,
    trace: Trace,
    plan: DecisionTimes,
    *,
    is_logged: bool,
    workers: int | None,
    cluster: ClusterSettings,
) -> dict[str, tuple[Measurements, RoutingLog | None]]:
    """Measure schemes in closed loop. A loop cannot be cut into tasks, so each one that solves LPs is a task."""
    remote = [named for named in schemes if named.solves_lp]
    if len(remote) < 2 or not (cluster.address or (workers or 1) > 1):
        remote = []
    results, loop = {}, partial(_loop, problem, plan, is_logged)
    for named in schemes:
        if named not in remote:
            with progress(f"Scoring {named.name}", len(plan.decided)) as advance:
                # A copy leaves behind a solver's warm start, as the one that is sent to an actor does.
                results[named.name] = loop(deepcopy(named) if named.solves_lp else named, trace, advance)
    if remote:
        tasks = ((named, Excerpt.of(trace, plan.decided, named.history + named.delay)) for named in remote)
        description, runs = "Scoring the LPs", [plan.decided] * len(remote)
        loops = _in_order(description, lambda task: loop(*task), tasks, runs, workers, cluster)
        results |= dict(zip([named.name for named in remote], loops, strict=True))
    return results


def _loop(
    problem: RoutingProblem,
    plan: DecisionTimes,
    is_logged: bool,
    named: NamedScheme,
    matrices: Trace | Excerpt,
    advance: Advance = lambda _: None,
) -> tuple[Measurements, RoutingLog | None]:
    log = RoutingLog() if is_logged else None
    return measure(named, problem.objective, least_of_pairs(problem.tunnels), matrices, plan, advance, log), log


def scores_on_actors(
    name: str,
    scorer: Scorer,
    trace: Trace,
    tunnels: Tunnels,
    targets: Ints,
    *,
    workers: int | None,
    cluster: ClusterSettings,
) -> Floats:
    """Return a scheme's scores at the targets, without its other figures."""
    runs = consecutive_runs(targets, tunnels, workers)
    tasks = (trace.windows(run + 1, scorer.scheme.history + 1) for run in runs)
    return np.concatenate(_in_order(f"Scoring {name}", scorer, tasks, runs, workers, cluster))


def _in_order(
    description: str,
    worker: Callable[[Task], Result],
    tasks: Iterable[Task],
    runs: list[Ints],
    workers: int | None,
    cluster: ClusterSettings,
) -> list[Result]:
    results = run_tasks(lambda: worker, tasks, len(runs), workers=workers, cluster=cluster)
    arrived: dict[int, Result] = {}
    with progress(description, sum(map(len, runs))) as advance, closing(results):
        for place, result in results:
            arrived[place] = result
            advance(len(runs[place]))
    return [arrived[place] for place in range(len(runs))]
