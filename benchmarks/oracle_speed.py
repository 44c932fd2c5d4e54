"""How fast the oracle is. Each function takes a trace that is already `trace.on(tunnels, scale)`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import linprog

from dote.cluster.actors import run_tasks
from dote.cluster.optima import OracleWorker, consecutive_runs
from dote.cluster.runtime import ray_runtime
from dote.cluster.settings import ClusterSettings
from dote.core.arrays import Floats, Ints
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.solvers.commodities import Commodities
from dote.solvers.direct import DirectLp
from dote.solvers.oracle import Oracle
from dote.solvers.settings import SolverName
from dote.traffic.trace import Trace


def cold_direct_lp(trace: Trace, tunnels: Tunnels, indices: Ints) -> dict[str, float]:
    """The direct MLU LP from scratch, on HiGHS at SciPy's defaults, on these matrices.

    Building the arrays is not timed. `largest_difference` is from the oracle's optima, relative.
    """
    capacity_bps = tunnels.topology.capacity_bps
    direct = DirectLp(Commodities.of(tunnels, capacity_bps), is_flow=False, solver="highs")
    oracle = Oracle(tunnels, "mlu", "highs")
    seconds, differences = [], []
    for demand_bps in trace.take(indices):
        cost, matrix, rhs, equal = direct.arrays(demand_bps)
        matrix = matrix.tocsr()
        rows = matrix[~equal], rhs[~equal], matrix[equal], rhs[equal]
        start = time.perf_counter()
        result = linprog(cost, *rows, method="highs")
        seconds.append(time.perf_counter() - start)
        if not result.success:
            raise RuntimeError(f"the direct LP found no optimum: {result.message}")
        mlu = result.fun * demand_bps.max() / capacity_bps.max()
        differences.append(abs(mlu / oracle.optimum(demand_bps).value - 1))
    return {
        "matrices": len(seconds),
        "seconds_per_matrix": float(np.mean(seconds)),
        "largest_difference": float(max(differences)),
    }


def oracle_over_trace(
    trace: Trace, tunnels: Tunnels, matrices: int = 2000, objective: Objective = "mlu", solver: SolverName = "auto"
) -> dict[str, float]:
    """One oracle over the first consecutive matrices. Building it and its first, cold solve are timed apart."""
    start = time.perf_counter()
    oracle = Oracle(tunnels, objective, solver)
    oracle.optimum(trace.take(np.arange(1))[0])
    first_matrix_s = time.perf_counter() - start
    indices, seconds, gap = np.arange(1, min(len(trace), matrices + 1)), 0.0, 0.0
    for block in trace.blocks(indices):
        demand_bps = trace.take(block)
        start = time.perf_counter()
        optima = [oracle.optimum(matrix) for matrix in demand_bps]
        seconds += time.perf_counter() - start
        gap = max(gap, *(abs(bound / value - 1) for value, bound in optima))
    return {
        "matrices": len(indices),
        "first_matrix_s": first_matrix_s,
        "seconds_per_matrix": seconds / len(indices),
        "largest_gap": gap,
    }


def two_actors_against_one(
    trace: Trace,
    tunnels: Tunnels,
    matrices: int = 10_000,
    objective: Objective = "mlu",
    solver: SolverName = "auto",
) -> dict[str, float]:
    """The same runs of matrices on one actor and on two, at one thread each, with no cache.

    An actor's start-up ends with its first solve. Work is timed from when the last actor has started.
    """
    indices = np.arange(min(len(trace), matrices))
    runs = consecutive_runs(indices, tunnels, workers=2)
    make_worker = partial(_warm_worker, replace(tunnels), objective, solver, trace.take(indices[:1]))
    figures: dict[str, float] = {"matrices": len(indices)}
    start = time.perf_counter()
    with ray_runtime(ClusterSettings(cpus=2)):
        figures["ray_start_s"] = time.perf_counter() - start
        import ray

        # Actors cannot import this module, so its functions travel whole.
        ray.cloudpickle.register_pickle_by_value(sys.modules[__name__])
        for actors, name in (1, "one_actor"), (2, "two_actors"):
            start = time.time()
            # With an address, even one worker is an actor.
            cluster = ClusterSettings(address="auto")
            tasks = map(trace.take, runs)
            results = [
                (len(runs[place]), *result)
                for place, result in run_tasks(make_worker, tasks, len(runs), workers=actors, cluster=cluster)
            ]
            end = time.time()
            sizes, ready, began, ended = np.array(results).T
            if len(set(ready)) < actors:
                raise RuntimeError("the work was over before the second actor had started; use more matrices")
            # A run that was under way at that moment counts for the part that came after it.
            timed = sizes @ np.clip((ended - ready.max()) / (ended - began), 0, 1)
            figures[f"{name}_start_s"] = float(ready.max() - start)
            figures[f"{name}_seconds_per_matrix"] = float((end - ready.max()) / timed)
    figures["speedup"] = figures["one_actor_seconds_per_matrix"] / figures["two_actors_seconds_per_matrix"]
    return figures


def _warm_worker(
    tunnels: Tunnels, objective: Objective, solver: SolverName, first_bps: Floats
) -> Callable[[Floats], tuple[float, float, float]]:
    """A worker whose results are clock times: when it was ready, and when the task began and ended."""
    worker = OracleWorker(tunnels, objective, solver)
    worker(first_bps)
    ready = time.time()

    def timed(demand_bps: Floats) -> tuple[float, float, float]:
        began = time.time()
        worker(demand_bps)
        return ready, began, time.time()

    return timed
