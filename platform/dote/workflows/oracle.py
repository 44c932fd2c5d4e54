"""`dote oracle`: the optimum of each matrix of a trace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dote.config.data import OracleConfig
from dote.core.storage import Location
from dote.formats.write import check_table_path, write_table
from dote.pipeline.problem import TraceProblem
from dote.pipeline.side_files import check_keys
from dote.traffic.shards import TIME_TYPE
from dote.workspace.workspace import Workspace


@dataclass(frozen=True)
class OracleResult:
    """How many optima were solved or were in the cache, their median, and the file that holds them."""

    solved: int
    cached: int
    median_optimum: float
    out: str


def oracle(config: OracleConfig) -> OracleResult:
    check_table_path(config.out, [config.tunnels.path, config.pinned.path])
    check_keys(config)
    workspace = Workspace.of(config)
    problem = TraceProblem.from_settings(config, workspace.dataset(config.dataset), workspace.runtime.cache)
    indices = np.arange(0, len(problem.trace), config.every)
    optima = problem.solve(indices, workspace.runtime)
    times = pa.array(problem.trace.times[indices], TIME_TYPE)
    write_table(pa.table({"time": times, "optimum": optima.value, "bound": optima.bound}), config.out)
    return OracleResult(optima.solved, optima.cached, float(np.median(optima.value)), str(Location.of(config.out)))
