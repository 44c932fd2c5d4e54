"""The schemes that solve an LP for a forecast of the next matrix."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dote.baselines import linear, nonlinear
from dote.baselines.cache import cached
from dote.baselines.costed import CostedLp
from dote.baselines.fit_data import FitData
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.kind import BaselineKind
from dote.baselines.lp import ForecastLp, LastMatrixLp
from dote.baselines.scheme import Forecasting
from dote.baselines.settings import ForecastName
from dote.core.arrays import fingerprint
from dote.core.cache import Arrays
from dote.network.racke import MOST_NODES
from dote.network.tunnels import Tunnels
from dote.solvers.settings import SolverName

_FORECASTERS: dict[ForecastName, tuple[Callable[[FitData, int], Arrays], Callable[..., Forecasting]]] = {
    "linear": (linear.fit_linear, linear.PairLinear),
    "ridge": (linear.fit_ridge, linear.PairLinear),
    "autoregressive": (linear.fit_autoregressive, linear.Autoregressive),
    "forest": (nonlinear.fit_forest, nonlinear.Forest),
    "dnn": (nonlinear.fit_dnn, nonlinear.Dnn),
}


def _forecast_lp(name: ForecastName, inputs: FitInputs, tunnels: Tunnels) -> FittedBaseline:
    problem, costed = (tunnels, inputs.objective, inputs.solver), CostedLp.of(inputs, tunnels)
    if name == "last":
        return FittedBaseline(LastMatrixLp(*problem, inputs.pinned_share, costed), solves_lp=True, holds_pinned=True)
    (fit, forecaster), data = _FORECASTERS[name], FitData.of(inputs, inputs.history).latest()
    key = fingerprint(data.fingerprint, str(inputs.seed))
    arrays, preparation_s = cached(inputs.cache, name, key, lambda: fit(data, inputs.seed))
    scheme = ForecastLp(*problem, forecaster(**arrays), inputs.history, inputs.pinned_share, costed)
    return FittedBaseline(scheme, preparation_s, solves_lp=True, holds_pinned=True)


def _kind(name: ForecastName) -> BaselineKind:
    return BaselineKind(name, lambda inputs: _forecast_lp(name, inputs, inputs.tunnels), reacts_to_failures=True)


def _linear_kind(name: ForecastName, *, whole_matrix: bool) -> BaselineKind:
    def size_reason(tunnels: Tunnels, solver: SolverName, history: int) -> str | None:
        return linear.size_reason(len(tunnels.pairs), history, whole_matrix=whole_matrix)

    return replace(_kind(name), size_reason=size_reason)


def _fit_smore(inputs: FitInputs) -> FittedBaseline:
    start = time.perf_counter()
    found, index = inputs.racke_tunnels(), inputs.tunnels.topology.pair_index
    tunnels = found.keep(np.isin(index[tuple(found.ends.T)], index[tuple(inputs.tunnels.pairs.T)]))
    search_s, forecast = time.perf_counter() - start, inputs.options.smore_forecast
    fitted = _forecast_lp(forecast, inputs, tunnels)
    note = f"the {forecast} forecast on {len(tunnels):,} Räcke tunnels"
    return replace(fitted, preparation_s=search_s + fitted.preparation_s, note=note)


def _smore_size_reason(tunnels: Tunnels, solver: SolverName, history: int) -> str | None:
    nodes = len(tunnels.topology.nodes)
    return f"takes at most {MOST_NODES:,} nodes, and there are {nodes:,}" if nodes > MOST_NODES else None


LAST = replace(_kind("last"), learns=False)
LINEAR = _linear_kind("linear", whole_matrix=False)
RIDGE = _linear_kind("ridge", whole_matrix=False)
AUTOREGRESSIVE = _linear_kind("autoregressive", whole_matrix=True)
FOREST = _kind("forest")
DNN = _kind("dnn")
SMORE = BaselineKind("smore", _fit_smore, reacts_to_failures=True, size_reason=_smore_size_reason)
