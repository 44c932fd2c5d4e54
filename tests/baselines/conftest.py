import numpy as np
import pytest

from dote.baselines.fitting import FitInputs
from dote.baselines.settings import BaselineSettings
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.solvers.oracle import Oracle
from dote.traffic.windows import TimeSplit
from support import trace_of


@pytest.fixture
def ground_of(tmp_path):
    """What rivals are fitted on, from times × the tunnels' pairs."""

    def make(tunnels, demand_bps, objective="mlu", history=3, scale=1.0, cache="cache", seed=0, **options):
        trace, oracle = trace_of(tunnels, demand_bps).on(tunnels, scale), Oracle(tunnels, objective, "highs")
        return FitInputs(
            trace=trace,
            split=TimeSplit.of(trace, history, 0.2),
            tunnels=tunnels,
            objective=objective,
            history=history,
            solver="highs",
            seed=seed,
            options=BaselineSettings(**{"rl_steps": 1000} | options),
            optima=lambda times: np.array([oracle.optimum(matrix).value for matrix in trace.take(times)]),
            racke_tunnels=lambda: find_tunnels(tunnels.topology, TunnelSettings(kind="racke")),
            cache=tmp_path / cache,
        )

    return make
