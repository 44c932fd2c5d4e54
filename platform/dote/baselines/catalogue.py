"""Every rival scheme by name: whether it applies, and how it is fitted."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from dote.baselines import headroom, hops, linear, nonlinear, oblivious, rl, window
from dote.baselines.cache import cached
from dote.baselines.equal import Equal
from dote.baselines.fit_data import FitData
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.guarantees import fit_cope, fit_oblivious
from dote.baselines.lp import ForecastLp, LastMatrixLp
from dote.baselines.scheme import Forecasting
from dote.baselines.settings import BaselineName, ForecastName
from dote.core.arguments import checked_choice
from dote.core.arrays import fingerprint
from dote.core.cache import Arrays
from dote.core.errors import InputError
from dote.network.racke import MOST_NODES
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.solvers.settings import SolverName

__all__ = ["STRONGEST", "fit_baseline", "unsupported_reason"]

STRONGEST: dict[Objective, BaselineName] = {
    Objective.MLU: "window",
    Objective.FLOW: "window",
    Objective.CONCURRENT: "headroom",
}

_FORECASTERS: dict[ForecastName, tuple[Callable[[FitData, int], Arrays], Callable[..., Forecasting]]] = {
    "linear": (linear.fit_linear, linear.PairLinear),
    "ridge": (linear.fit_ridge, linear.PairLinear),
    "autoregressive": (linear.fit_autoregressive, linear.Autoregressive),
    "forest": (nonlinear.fit_forest, nonlinear.Forest),
    "dnn": (nonlinear.fit_dnn, nonlinear.Dnn),
}


def unsupported_reason(
    name: BaselineName, tunnels: Tunnels, objective: Objective, solver: SolverName = "auto", history: int = 12
) -> str | None:
    """Why the scheme does not apply, as a sentence that names it, or None if it does. It fits nothing."""
    checked_choice("scheme", name, BaselineName)
    Objective(objective)
    reason, nodes = None, len(tunnels.topology.nodes)
    if name in ("oblivious", "cope", "rl") and objective != Objective.MLU:
        reason = f"is defined for objective=mlu only, and here objective={objective}"
    elif name in ("oblivious", "cope"):
        reason = oblivious.size_reason(tunnels, solver)
    elif name == "rl":
        reason = rl.size_reason(tunnels, history)
    elif name in ("shortest", "ecmp"):
        reason = hops.size_reason(tunnels.topology, tunnels.pairs, multipath=name == "ecmp")
    elif name in ("linear", "ridge", "autoregressive"):
        reason = linear.size_reason(len(tunnels.pairs), history, whole_matrix=name == "autoregressive")
    elif name == "window":
        reason = window.unsupported_reason(tunnels, objective)
    elif name == "headroom":
        reason = headroom.size_reason(tunnels)
    elif name == "smore" and nodes > MOST_NODES:
        reason = f"takes at most {MOST_NODES:,} nodes, and there are {nodes:,}"
    return reason and f"{name} {reason}"


def fit_baseline(name: BaselineName, inputs: FitInputs) -> FittedBaseline:
    """Raises InputError where there is an objection."""
    if reason := unsupported_reason(name, inputs.tunnels, inputs.objective, inputs.solver, inputs.history):
        raise InputError(reason)
    fits: dict[BaselineName, Callable[[FitInputs], FittedBaseline]] = {
        "equal": _equal,
        "oblivious": fit_oblivious,
        "cope": fit_cope,
        "smore": _smore,
        "rl": _rl,
        "shortest": partial(_hop_by_hop, multipath=False),
        "ecmp": partial(_hop_by_hop, multipath=True),
        "window": window.fit_window,
        "headroom": headroom.fit_headroom,
    }
    return fits[name](inputs) if name in fits else _forecast_lp(cast(ForecastName, name), inputs, inputs.tunnels)


def _forecast_lp(name: ForecastName, inputs: FitInputs, tunnels: Tunnels) -> FittedBaseline:
    problem = tunnels, inputs.objective, inputs.solver
    if name == "last":
        return FittedBaseline(LastMatrixLp(*problem, inputs.pinned_share), 0.0, True, "", holds_pinned=True)
    (fit, forecaster), data = _FORECASTERS[name], FitData.of(inputs, inputs.history).latest()
    key = fingerprint(data.fingerprint, str(inputs.seed))
    arrays, preparation_s = cached(inputs.cache, name, key, lambda: fit(data, inputs.seed))
    scheme = ForecastLp(*problem, forecaster(**arrays), inputs.history, inputs.pinned_share)
    return FittedBaseline(scheme, preparation_s, True, "", holds_pinned=True)


def _equal(inputs: FitInputs) -> FittedBaseline:
    return FittedBaseline(Equal(inputs.tunnels, inputs.objective), 0.0, False, "")


def _smore(inputs: FitInputs) -> FittedBaseline:
    start = time.perf_counter()
    found, index = inputs.racke_tunnels(), inputs.tunnels.topology.pair_index
    tunnels = found.keep(np.isin(index[tuple(found.ends.T)], index[tuple(inputs.tunnels.pairs.T)]))
    search_s, forecast = time.perf_counter() - start, inputs.options.smore_forecast
    fitted = _forecast_lp(forecast, inputs, tunnels)
    note = f"the {forecast} forecast on {len(tunnels):,} Räcke tunnels"
    return replace(fitted, preparation_s=search_s + fitted.preparation_s, note=note)


def _hop_by_hop(inputs: FitInputs, *, multipath: bool) -> FittedBaseline:
    start = time.perf_counter()
    scheme = hops.HopByHop(inputs.tunnels.topology, inputs.tunnels.pairs, inputs.objective, multipath=multipath)
    return FittedBaseline(
        scheme, time.perf_counter() - start, False, f"{len(scheme.tunnels):,} shortest paths of its own"
    )


def _rl(inputs: FitInputs) -> FittedBaseline:
    data, steps = FitData.of(inputs, inputs.history), inputs.options.rl_steps

    def fit() -> Arrays:
        from dote.baselines.ppo import train_agent

        return train_agent(data, inputs.tunnels, inputs.unscaled_optima, steps, inputs.seed, inputs.pinned_share)

    key = fingerprint(data.fingerprint, inputs.routes_key, str(steps), str(inputs.seed))
    layers, preparation_s = cached(inputs.cache, "rl", key, fit)
    return FittedBaseline(
        rl.Agent(inputs.tunnels, inputs.history, layers), preparation_s, False, f"{steps:,} steps of PPO"
    )
