"""The record that adds a baseline scheme to dote. This module imports nothing heavy, because `--help` reads it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dote.core.plugins import Plugins
from dote.routing.objective import Objective
from dote.solvers.settings import SolverName

if TYPE_CHECKING:
    from dote.baselines.fitting import FitInputs, FittedBaseline
    from dote.network.tunnels import Tunnels

    SizeReason = Callable[[Tunnels, SolverName, int], str | None]


@dataclass(frozen=True)
class BaselineKind:
    """A scheme that `schemes=[NAME]` can choose. A package offers one under the entry-point group `dote.schemes`.

    Attributes:
        name: Its name in `schemes=`.
        fit: Makes the scheme from the training data.
        objectives: Those that it is defined for.
        learns: Whether it reads training data, or more than one matrix. If not, it runs on a trace of any length.
        reacts_to_failures: Whether it does more than rescale when it is given the links' capacities.
        size_reason: From the tunnels, the solver and the history to why the network is too large for it, or None.
        settings: A `@settings` class, whose keys are `scheme_settings.NAME.KEY`. `FitInputs.settings` is its instance.
        size_reason_under_limits: Takes the place of `size_reason` under mlu and a policy's limits, if that differs.
    """

    name: str
    fit: Callable[[FitInputs], FittedBaseline]
    objectives: Collection[Objective | str] = tuple(Objective)
    learns: bool = True
    reacts_to_failures: bool = False
    size_reason: SizeReason = lambda tunnels, solver, history: None
    settings: type | None = None
    size_reason_under_limits: SizeReason | None = None


_MODULES = {
    "last": "forecasts",
    "equal": "equal",
    **dict.fromkeys(["linear", "ridge", "forest", "dnn", "autoregressive"], "forecasts"),
    "oblivious": "guarantees",
    "cope": "guarantees",
    "smore": "forecasts",
    "rl": "ppo",
    "shortest": "hops",
    "ecmp": "hops",
    "window": "window",
    "headroom": "headroom",
}
BASELINES: Plugins[BaselineKind] = Plugins(
    "scheme",
    "dote.schemes",
    "dote.baselines.kind:BaselineKind",
    {name: f"dote.baselines.{module}:{name.upper()}" for name, module in _MODULES.items()},
)
# What `schemes=[auto]` takes beside ecmp.
STRONGEST = {Objective.MLU: "window", Objective.FLOW: "window", Objective.CONCURRENT: "headroom"}
