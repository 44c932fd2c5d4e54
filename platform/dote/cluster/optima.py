"""The oracle over a trace: from the cache where it can be, and otherwise on actors or in this process."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dote.cluster.actors import run_tasks
from dote.cluster.settings import ClusterSettings
from dote.core.arrays import Floats, Ints
from dote.core.cache import Cache
from dote.core.progress import progress
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.solvers.cache import OptimaCache
from dote.solvers.settings import SolverName
from dote.traffic.trace import Trace

# A run is long enough to repay a message and a write to the cache, and short enough that little is lost with it.
_TUNNELS_PER_RUN = 2**20
_LONGEST_RUN = 256
_LEAST_RUNS_PER_WORKER = 8


@dataclass(frozen=True, eq=False)
class Optima:
    """The optimal scores and bounds of some matrices, and how many of them had to be solved."""

    value: Floats  # like the indices asked for
    bound: Floats
    solved: int
    cached: int  # those that were in the cache before the call


class OracleWorker:
    """A warm oracle, from matrices × pairs to matrices × 2: the value and the bound."""

    def __init__(self, *oracle_arguments: Any) -> None:
        from dote.solvers.oracle import Oracle

        self._oracle = Oracle(*oracle_arguments)

    def __call__(self, demand_bps: Floats) -> Floats:
        return np.array([self._oracle.optimum(matrix) for matrix in demand_bps])


def solve_optima(
    trace: Trace,
    tunnels: Tunnels,
    objective: Objective,
    indices: Ints,
    *,
    solver: SolverName,
    cache_dir: Cache | Path,
    workers: int | None,
    cluster: ClusterSettings,
    capacity_bps: Floats | None = None,
    pinned_share: Floats | None = None,
) -> Optima:
    """Return the optima of these matrices of `trace`, which is already `trace.on(tunnels, scale)`."""
    cache = OptimaCache(cache_dir, tunnels, objective, trace.scale, capacity_bps, pinned_share)
    known = dict(cache.read())
    digests = trace.digests[indices].tolist()
    cached = sum(digest in known for digest in digests)
    missing = {digest: index for digest, index in zip(digests, indices.tolist(), strict=True) if digest not in known}
    if missing:
        runs = consecutive_runs(np.sort(list(missing.values())), tunnels, workers)
        # `replace` leaves behind the arrays that the tunnels have cached, which need not travel.
        make_worker = partial(OracleWorker, replace(tunnels), objective, solver, capacity_bps, pinned_share)
        results = run_tasks(make_worker, map(trace.take, runs), len(runs), workers=workers, cluster=cluster)
        with progress("Solving optima", len(missing)) as advance, closing(results):
            for place, optima in results:
                entries = dict(zip(trace.digests[runs[place]].tolist(), optima.tolist(), strict=True))
                cache.add(entries)
                known.update(entries)
                advance(len(entries))
    value, bound = np.array([known[digest] for digest in digests]).reshape(-1, 2).T
    return Optima(value, bound, len(indices) - cached, cached)


def consecutive_runs(indices: Ints, tunnels: Tunnels, workers: int | None) -> list[Ints]:
    """Cut the indices into tasks of a size that suits one LP a matrix on these tunnels."""
    even_share = len(indices) // (_LEAST_RUNS_PER_WORKER * (workers or 4))
    size = max(1, min(_LONGEST_RUN, _TUNNELS_PER_RUN // len(tunnels), even_share))
    return [indices[start : start + size] for start in range(0, len(indices), size)]
