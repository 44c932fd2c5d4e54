"""Every rival scheme by name: whether it applies, and how it is fitted."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from dote.baselines import headroom, hops, linear, nonlinear, oblivious, rl, window
from dote.baselines.cache import Arrays, cached
from dote.baselines.equal import Equal
from dote.baselines.fit_data import Past
from dote.baselines.fitting import Fitted, Ground
from dote.baselines.guarantees import fit_cope, fit_oblivious
from dote.baselines.lp import ForecastLp, LastMatrixLp
from dote.baselines.scheme import Forecasting
from dote.baselines.settings import ForecastName, RivalName
from dote.core.arguments import checked_choice
from dote.core.arrays import fingerprint
from dote.core.errors import InputError
from dote.network.racke import MOST_NODES
from dote.network.tunnels import Tunnels
from dote.routing.settings import ObjectiveName, checked_objective
from dote.solvers.settings import SolverName

__all__ = ["STRONGEST", "Fitted", "Ground", "fit_rival", "objection"]

STRONGEST: dict[ObjectiveName, RivalName] = {"mlu": "window", "flow": "window", "concurrent": "headroom"}

_FORECASTERS: dict[ForecastName, tuple[Callable[[Past, int], Arrays], Callable[..., Forecasting]]] = {
    "linear": (linear.fit_linear, linear.PairLinear),
    "ridge": (linear.fit_ridge, linear.PairLinear),
    "autoregressive": (linear.fit_autoregressive, linear.Autoregressive),
    "forest": (nonlinear.fit_forest, nonlinear.Forest),
    "dnn": (nonlinear.fit_dnn, nonlinear.Dnn),
}


def objection(
    name: RivalName, tunnels: Tunnels, objective: ObjectiveName, solver: SolverName = "auto", history: int = 12
) -> str | None:
    """Why the scheme does not apply, as a sentence that names it, or None if it does. It fits nothing."""
    checked_choice("scheme", name, RivalName)
    checked_objective(objective)
    reason, nodes = None, len(tunnels.topology.nodes)
    if name in ("oblivious", "cope", "rl") and objective != "mlu":
        reason = f"is defined for objective=mlu only, and here objective={objective}"
    elif name in ("oblivious", "cope"):
        reason = oblivious.size_objection(tunnels, solver)
    elif name == "rl":
        reason = rl.size_objection(tunnels, history)
    elif name in ("shortest", "ecmp"):
        reason = hops.size_objection(tunnels.topology, tunnels.pairs, multipath=name == "ecmp")
    elif name in ("linear", "ridge", "autoregressive"):
        reason = linear.size_objection(len(tunnels.pairs), history, whole_matrix=name == "autoregressive")
    elif name == "window":
        reason = window.objection(tunnels, objective)
    elif name == "headroom":
        reason = headroom.size_objection(tunnels)
    elif name == "smore" and nodes > MOST_NODES:
        reason = f"takes at most {MOST_NODES:,} nodes, and there are {nodes:,}"
    return reason and f"{name} {reason}"


def fit_rival(name: RivalName, ground: Ground) -> Fitted:
    """Raises InputError where there is an objection."""
    if reason := objection(name, ground.tunnels, ground.objective, ground.solver, ground.history):
        raise InputError(reason)
    fits: dict[RivalName, Callable[[Ground], Fitted]] = {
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
    return fits[name](ground) if name in fits else _forecast_lp(cast(ForecastName, name), ground, ground.tunnels)


def _forecast_lp(name: ForecastName, ground: Ground, tunnels: Tunnels) -> Fitted:
    problem = tunnels, ground.objective, ground.solver
    if name == "last":
        return Fitted(LastMatrixLp(*problem, ground.pinned_share), 0.0, True, "", holds_pinned=True)
    (fit, forecaster), past = _FORECASTERS[name], Past.of(ground, ground.history).latest()
    key = fingerprint(past.fingerprint, str(ground.seed))
    arrays, preparation_s = cached(ground.cache, name, key, lambda: fit(past, ground.seed))
    scheme = ForecastLp(*problem, forecaster(**arrays), ground.history, ground.pinned_share)
    return Fitted(scheme, preparation_s, True, "", holds_pinned=True)


def _equal(ground: Ground) -> Fitted:
    return Fitted(Equal(ground.tunnels, ground.objective), 0.0, False, "")


def _smore(ground: Ground) -> Fitted:
    start = time.perf_counter()
    found, index = ground.racke_tunnels(), ground.tunnels.topology.pair_index
    tunnels = found.keep(np.isin(index[tuple(found.ends.T)], index[tuple(ground.tunnels.pairs.T)]))
    search_s, forecast = time.perf_counter() - start, ground.options.smore_forecast
    fitted = _forecast_lp(forecast, ground, tunnels)
    note = f"the {forecast} forecast on {len(tunnels):,} Räcke tunnels"
    return replace(fitted, preparation_s=search_s + fitted.preparation_s, note=note)


def _hop_by_hop(ground: Ground, *, multipath: bool) -> Fitted:
    start = time.perf_counter()
    scheme = hops.HopByHop(ground.tunnels.topology, ground.tunnels.pairs, ground.objective, multipath=multipath)
    return Fitted(scheme, time.perf_counter() - start, False, f"{len(scheme.tunnels):,} shortest paths of its own")


def _rl(ground: Ground) -> Fitted:
    past, steps = Past.of(ground, ground.history), ground.options.rl_steps

    def fit() -> Arrays:
        from dote.baselines.ppo import train_agent

        return train_agent(past, ground.tunnels, ground.unscaled_optima, steps, ground.seed, ground.pinned_share)

    key = fingerprint(past.fingerprint, ground.routes_key, str(steps), str(ground.seed))
    layers, preparation_s = cached(ground.cache, "rl", key, fit)
    return Fitted(rl.Agent(ground.tunnels, ground.history, layers), preparation_s, False, f"{steps:,} steps of PPO")
