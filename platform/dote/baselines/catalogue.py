"""Checking and fitting a baseline by its name."""

from __future__ import annotations

from dataclasses import replace

from dote.baselines.equal import Equal, Fixed
from dote.baselines.fit_data import FitData
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.hops import HopByHop
from dote.baselines.kind import BASELINES
from dote.baselines.limited import Limited, LimitedFixed
from dote.core.arrays import spread
from dote.core.errors import InputError
from dote.core.machine import limit_threads
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.routing.settings import OperableSettings
from dote.solvers.settings import SolverName

_TYPICAL_TIMES = 64


def unsupported_reason(
    name: str,
    tunnels: Tunnels,
    objective: Objective,
    solver: SolverName = "auto",
    history: int = 12,
    operable: OperableSettings | None = None,
) -> str | None:
    """Say why the scheme does not apply, in a sentence that names it, or return None if it does. Nothing is fitted."""
    kind = BASELINES[name]
    if Objective(objective) not in kind.objectives:
        supported = " and ".join(f"objective={each}" for each in kind.objectives)
        return f"{name} is defined for {supported} only, and here objective={objective}"
    is_limited = objective == Objective.MLU and operable is not None and operable.is_set
    reason = ((is_limited and kind.size_reason_under_limits) or kind.size_reason)(tunnels, solver, history)
    return reason and f"{name} {reason}"


def fit_baseline(name: str, inputs: FitInputs) -> FittedBaseline:
    """Fit the scheme, or raise InputError if it does not apply.

    If `inputs.operable` sets anything, the scheme is a `Limited`, whose routings hold the pinned traffic.
    """
    problem = inputs.tunnels, inputs.objective, inputs.solver, inputs.history, inputs.operable
    if reason := unsupported_reason(name, *problem):
        raise InputError(reason)
    limit_threads()
    fitted = BASELINES[name].fit(inputs)
    return _held_to_limits(name, fitted, inputs) if inputs.operable.is_set else fitted


def _held_to_limits(name: str, fitted: FittedBaseline, inputs: FitInputs) -> FittedBaseline:
    own, note = fitted.scheme, fitted.note
    rest = inputs.pinned_share, fitted.holds_pinned, None if name in BASELINES.built_in else (name, inputs.objective)
    if isinstance(own, HopByHop):
        scheme = Limited(own, OperableSettings(), *rest)
        note += ", which routers find themselves, so that no limit applies"
    elif isinstance(own, Equal | Fixed):
        typical_bps = None
        if BASELINES[name].learns:
            typical_bps = inputs.trace.take(spread(FitData.of(inputs, 0).training, _TYPICAL_TIMES)).mean(axis=0)
        scheme = LimitedFixed(own, inputs.operable, *rest, typical_bps)
    else:
        scheme = Limited.of(own, inputs.operable, *rest)
    return replace(fitted, scheme=scheme, note=note, holds_pinned=True)
