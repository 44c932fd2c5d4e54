"""The scores of a scheme that solves an LP for every decision, on actors where that pays."""

from __future__ import annotations

from contextlib import closing

import numpy as np

from dote.cluster.actors import run_tasks
from dote.cluster.optima import consecutive_runs
from dote.cluster.settings import ClusterSettings
from dote.core.arrays import Floats, Ints
from dote.core.progress import progress
from dote.evaluation.scoring import Scorer
from dote.network.tunnels import Tunnels
from dote.traffic.trace import Trace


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
    runs = consecutive_runs(targets, tunnels, workers)
    tasks = (trace.windows(run + 1, scorer.scheme.history + 1) for run in runs)
    results = run_tasks(lambda: scorer, tasks, len(runs), workers=workers, cluster=cluster)
    scores: dict[int, Floats] = {}
    with progress(f"Scoring {name}", len(targets)) as advance, closing(results):
        for place, run_scores in results:
            scores[place] = run_scores
            advance(len(run_scores))
    return np.concatenate([scores[place] for place in range(len(runs))])
