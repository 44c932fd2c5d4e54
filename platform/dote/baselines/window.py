"""One routing for all the matrices of the window, with the later ones weighing more."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dote.baselines import costed
from dote.baselines.costed import CostedLp
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.kind import BaselineKind
from dote.baselines.lp import floored, with_spare_capacity
from dote.baselines.tuning import Choice, tuned
from dote.core.arrays import Floats, fingerprint
from dote.network.tunnels import Tunnels
from dote.routing.objective import HasObjective, Objective
from dote.routing.routing import Routing
from dote.solvers.commodities import Commodities
from dote.solvers.settings import SolverName
from dote.solvers.window_flow import WindowFlow
from dote.solvers.window_mlu import WindowMlu

MOST_TUNNELS = 25_000
MOST_PAIR_LINKS = 2_000_000

_MOST_MATRICES = 24
_LEAST_WEIGHT = 0.05  # beside the latest matrix's 1
# Closer to the optimum for the window is slower, and no better for the next matrix.
_MLU_GAP, _FLOW_GAP = 1e-2, 1e-3
# Neighbouring settings differ by about 0.002 in the mean ratio, which is less than the noise of a hundred times.
_VALIDATION_TIMES = 512
_DECAY = Choice((0.25, 0.4, 0.55, 0.7, 0.85, 1), 0.7)
_LP_SHARE = Choice((0.25, 0.5, 0.75, 1), 0.5)
# In closed loop no two candidates share a solve, and their results are closer. A longer memory moves less traffic.
_TIMES_IN_LOOP = 256
_DECAY_IN_LOOP = Choice(_DECAY.values, 0.85)


@dataclass(eq=False)
class WindowLp(HasObjective):
    """The scheme `window`: an LP over a window's weighted matrices. No decision depends on an earlier one."""

    tunnels: Tunnels
    objective: Objective  # mlu or flow
    solver: SolverName
    weight: Floats  # the matrices that it reads, oldest first
    pinned_share: Floats | None = None
    lp_share: float = 1.0  # under mlu: how far the splits go from the smoothed start to the LP's solution
    solved: dict[str, Floats] | None = None  # while tuning: the solves that candidates with one `weight` share
    _kept: tuple[Floats, Commodities, WindowMlu | WindowFlow] | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the solver, which cannot be sent to an actor."""
        return vars(self) | {"_kept": None}

    @property
    def history(self) -> int:
        return len(self.weight)

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        tunnels = self.tunnels
        limit_bps = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        solved = [self._solve(window_bps, limit_bps) for window_bps in floored(windows_bps[:, -self.history :])]
        if not self.objective.has_caps:
            return Routing.from_weights(tunnels, np.stack(solved), capacity_bps)
        return with_spare_capacity(tunnels, solved, capacity_bps, self.pinned_share)

    def _solve(self, window_bps: Floats, capacity_bps: Floats) -> Floats:
        """tunnels: the splits under mlu, and the caps under flow."""
        if not self.tunnels.alive(capacity_bps).any():
            return np.zeros(len(self.tunnels))
        commodities, lp = self._lp_for(capacity_bps)
        # A matrix with no demand says nothing about where demand will be, so it stands for even demand.
        window_bps = np.where(window_bps.any(axis=1, keepdims=True), window_bps, 1)
        offered_bps = window_bps[:, commodities.pair] * commodities.portion
        if isinstance(lp, WindowFlow):
            shares = lp.solve(offered_bps, self.weight, _FLOW_GAP).shares()
            return commodities.per_tunnel(shares * offered_bps.max(axis=0)[commodities.commodity_of])
        demand = offered_bps / offered_bps.mean(axis=1, keepdims=True)
        solved, key = {} if self.solved is None else self.solved, fingerprint(demand, self.weight, capacity_bps)
        if key not in solved:
            start = lp.smoothed(demand, self.weight)
            solved[key] = np.stack([start, lp.solve(demand, self.weight, start, _MLU_GAP).shares()])
        start, solution = solved[key]
        shares = start + self.lp_share * (solution - start)
        return commodities.per_tunnel(shares * commodities.portion[commodities.commodity_of])

    def _lp_for(self, capacity_bps: Floats) -> tuple[Commodities, WindowMlu | WindowFlow]:
        if self._kept is None or not np.array_equal(self._kept[0], capacity_bps):
            commodities = Commodities.of(self.tunnels, capacity_bps, self.pinned_share)
            lp = (
                WindowMlu(commodities, self.solver)
                if self.objective == Objective.MLU
                else WindowFlow(commodities, self.solver)
            )
            self._kept = capacity_bps.copy(), commodities, lp
        return self._kept[1:]


@dataclass(frozen=True, eq=False)
class CostedWindow:
    """The scheme `window` under a policy's limits and the objective mlu."""

    lp: CostedLp
    weight: Floats  # the matrices that it reads, oldest first

    @property
    def tunnels(self) -> Tunnels:
        return self.lp.tunnels

    @property
    def history(self) -> int:
        return len(self.weight)

    @property
    def reads_previous(self) -> bool:
        return self.lp.operable.reads_previous

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        return self.lp.routing(floored(windows_bps[:, -self.history :]), self.weight, capacity_bps, previous)


def fit_window(inputs: FitInputs) -> FittedBaseline:
    solved: dict[str, Floats] = {}

    def build(decay: float, lp_share: float = 1.0) -> WindowLp | CostedWindow:
        weight = float(decay) ** np.arange(min(inputs.history, _MOST_MATRICES))[::-1]
        weight = weight[weight >= _LEAST_WEIGHT]
        if lp := CostedLp.of(inputs, inputs.tunnels, lp_share):
            return CostedWindow(lp, weight)
        return WindowLp(inputs.tunnels, inputs.objective, inputs.solver, weight, inputs.pinned_share, lp_share, solved)

    decay, times = (_DECAY_IN_LOOP, _TIMES_IN_LOOP) if inputs.operable.reads_previous else (_DECAY, _VALIDATION_TIMES)
    choices = {"decay": decay, "lp_share": _LP_SHARE} if inputs.objective == Objective.MLU else {"decay": decay}
    fitted = tuned("window", inputs, choices, build, times)
    if isinstance(fitted.scheme, WindowLp):
        fitted.scheme.solved = None
    return fitted


def _size_reason(tunnels: Tunnels, solver: SolverName, history: int) -> str | None:
    if reason := _too_many(tunnels, MOST_TUNNELS):
        return reason
    if (size := len(tunnels.pairs) * len(tunnels.topology.links)) > MOST_PAIR_LINKS:
        return f"takes at most {MOST_PAIR_LINKS:,} pairs × links, and there are {size:,}"
    return None


def _too_many(tunnels: Tunnels, most: int) -> str | None:
    return f"takes at most {most:,} tunnels, and there are {len(tunnels):,}" if len(tunnels) > most else None


WINDOW = BaselineKind(
    "window",
    fit_window,
    [Objective.MLU, Objective.FLOW],
    reacts_to_failures=True,
    size_reason=_size_reason,
    size_reason_under_limits=lambda tunnels, *_: _too_many(tunnels, costed.MOST_TUNNELS),
)
