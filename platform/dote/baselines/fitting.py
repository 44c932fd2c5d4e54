"""What a rival may be fitted on, and what comes of fitting it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dote.baselines.scheme import Baseline
from dote.baselines.settings import BaselineSettings
from dote.core.arrays import Floats, Ints, fingerprint
from dote.core.cache import Cache
from dote.network.tunnels import Tunnels
from dote.routing.objective import HasObjective, Objective
from dote.solvers.settings import SolverName
from dote.traffic.trace import Trace
from dote.traffic.windows import TimeSplit


@dataclass(frozen=True, eq=False)
class FitInputs(HasObjective):
    trace: Trace  # on the tunnels, and scaled
    split: TimeSplit  # for this history; no later matrix is read
    tunnels: Tunnels
    objective: Objective
    history: int
    solver: SolverName
    seed: int
    options: BaselineSettings
    optima: Callable[[Ints], Floats]  # of the matrices at these indices
    racke_tunnels: Callable[[], Tunnels]
    cache: Cache | Path
    pinned_share: Floats | None = None
    settings: Any = None  # the scheme's own, where its record has a class for them

    @property
    def routes_key(self) -> str:
        """Of the routings that a scheme may choose from."""
        own = self.tunnels.fingerprint
        return own if self.pinned_share is None else fingerprint(own, self.pinned_share)

    def unscaled_optima(self, indices: Ints) -> Floats:
        """For mlu, whose optimum is in proportion to the scale."""
        return self.optima(indices) / self.trace.scale


@dataclass(frozen=True, eq=False)
class FittedBaseline:
    scheme: Baseline
    preparation_s: float = 0.0  # of the original fit, where that came from the cache
    solves_lp: bool = False  # for every decision
    note: str = ""  # for the report
    holds_pinned: bool = False  # if not, its routings are for the traffic that is not pinned
