"""Measuring a scheme on the test times, on actors if it solves an LP for every decision."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial

import numpy as np

from dote.cluster.actors import Result, Task, run_tasks
from dote.cluster.optima import consecutive_runs
from dote.cluster.settings import ClusterSettings
from dote.core.arrays import Floats, Ints
from dote.core.progress import progress
from dote.evaluation.measuring import DecisionTimes, Excerpt, Measurements, measure
from dote.evaluation.named_scheme import NamedScheme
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
    tunnels, description = problem.tunnels, f"Scoring {named.name}"
    measuring = partial(measure, named, problem.objective, tunnels.least_hops[tunnels.pair_start[:-1]])
    if not named.solves_lp:
        with progress(description, len(plan.decided)) as advance:
            return measuring(trace, plan, advance)
    tasks = ((Excerpt.of(trace, part.decided, named.scheme.history), part) for part in map(plan.part, runs))
    return Measurements.joined(_in_order(description, lambda task: measuring(*task), tasks, runs, workers, cluster))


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
