"""Checking and fitting a baseline by its name."""

from __future__ import annotations

from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.kind import BASELINES
from dote.core.errors import InputError
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.solvers.settings import SolverName


def unsupported_reason(
    name: str, tunnels: Tunnels, objective: Objective, solver: SolverName = "auto", history: int = 12
) -> str | None:
    """Say why the scheme does not apply, in a sentence that names it, or return None if it does. Nothing is fitted."""
    kind = BASELINES[name]
    if Objective(objective) not in kind.objectives:
        supported = " and ".join(f"objective={each}" for each in kind.objectives)
        return f"{name} is defined for {supported} only, and here objective={objective}"
    reason = kind.size_reason(tunnels, solver, history)
    return reason and f"{name} {reason}"


def fit_baseline(name: str, inputs: FitInputs) -> FittedBaseline:
    """Fit the scheme, or raise InputError if it does not apply."""
    if reason := unsupported_reason(name, inputs.tunnels, inputs.objective, inputs.solver, inputs.history):
        raise InputError(reason)
    return BASELINES[name].fit(inputs)
