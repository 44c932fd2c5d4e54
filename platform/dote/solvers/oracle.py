"""The optimum: the best score that any routing on a set of tunnels can reach for a known matrix."""

from __future__ import annotations

import logging
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dote.core.arguments import checked_choice
from dote.core.arrays import Floats, checked_array
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.routing.routing import Routing
from dote.solvers.backend import SolverError
from dote.solvers.commodities import CERTIFIED_GAP, Answer, Commodities
from dote.solvers.direct import DirectLp
from dote.solvers.generation import ColumnGeneration
from dote.solvers.settings import SolverName

log = logging.getLogger(__name__)


class Optimum(NamedTuple):
    """An optimal score and its certificate, in the objective's unit.

    Some routing scores `value`, none is better than `bound`, and they differ by a relative 1e-6 at most.
    """

    value: float
    bound: float


class Oracle:
    """Solves the optimum for one matrix at a time. Demands are in bit/s, over `tunnels.pairs`.

    `capacity_bps` is the state of the links, 0 where one has failed. The demand of a pair with no live tunnel is left
    out for mlu, is not carried for flow, and makes concurrent 0. `pinned_share` is, for each pair, the share of its
    demand that may use only its shortest live tunnel (the first, on a tie).
    """

    def __init__(
        self,
        tunnels: Tunnels,
        objective: Objective,
        solver: SolverName = "auto",
        capacity_bps: Floats | None = None,
        pinned_share: Floats | None = None,
    ) -> None:
        self.tunnels, self.objective = tunnels, Objective(objective)
        self.solver = checked_choice("solver", solver, SolverName)
        usual_bps = tunnels.topology.capacity_bps
        self.capacity_bps = checked_array(
            "capacity_bps", usual_bps if capacity_bps is None else capacity_bps, len(usual_bps)
        )
        if pinned_share is not None:
            pinned_share = checked_array("pinned_share", pinned_share, len(tunnels.pairs), most=1)
        self._commodities = Commodities.of(tunnels, self.capacity_bps, pinned_share)
        self._cut_off = np.setdiff1d(np.arange(len(tunnels.pairs)), self._commodities.pair)

    def optimum(self, demand_bps: Floats) -> Optimum:
        """Solve the optimal score. It starts from the last solution, so it is fastest on consecutive matrices."""
        demand_bps = checked_array("demand_bps", demand_bps, len(self.tunnels.pairs))
        if self.objective == Objective.CONCURRENT and demand_bps[self._cut_off].any():
            return Optimum(0.0, 0.0)
        answer = self._solve(self._offered(demand_bps), warm=True)
        if self.objective == Objective.FLOW:
            return Optimum(answer.value, max(answer.value, answer.bound))
        mlu = Optimum(answer.value, min(answer.value, answer.bound))
        return mlu if self.objective == Objective.MLU else Optimum(1 / max(1, mlu.value), 1 / max(1, mlu.bound))

    def routing(self, demand_bps: Floats, *, warm: bool = False) -> Routing:
        """Return an optimal routing. Its caps, if any, are the optimal flows.

        It does not depend on earlier calls, unless `warm` starts from the last warm solution, which is faster.
        Where a pair is cut off, `concurrent` gives the others the largest share that they can all get.
        """
        commodities = self._commodities
        offered_bps = self._offered(checked_array("demand_bps", demand_bps, len(self.tunnels.pairs)))
        answer = self._solve(offered_bps, warm=warm)
        if not self.objective.has_caps:
            weights = commodities.per_tunnel(answer.shares() * commodities.portion[commodities.commodity_of])
            return Routing.from_weights(self.tunnels, weights, self.capacity_bps)
        flow_bps = commodities.per_tunnel(answer.shares() * offered_bps[commodities.commodity_of])
        if self.objective == Objective.CONCURRENT:
            flow_bps = flow_bps / max(1, answer.value)
        return Routing.from_caps(self.tunnels, flow_bps, self.capacity_bps)

    def _offered(self, demand_bps: Floats) -> Floats:
        """Convert pairs' demands to commodities'. For flow, drop what can never fit, which only costs precision."""
        commodities = self._commodities
        offered_bps = demand_bps[commodities.pair] * commodities.portion
        return np.minimum(offered_bps, commodities.most_bps) if self.objective == Objective.FLOW else offered_bps

    def _solve(self, offered_bps: Floats, *, warm: bool) -> Answer:
        if not offered_bps.any():
            shortest = np.zeros(len(self._commodities.tunnel))
            shortest[self._commodities.option_start[:-1]] = 1
            return Answer(0.0, 0.0, lambda: shortest)
        try:
            return _certified(self._generation.solve(offered_bps, warm=warm))
        except SolverError as error:
            log.info("Solving one matrix as a direct LP, which is slower. In column generation, %s.", error)
        return _certified(self._direct.solve(offered_bps, warm=warm))

    @cached_property
    def _generation(self) -> ColumnGeneration:
        return ColumnGeneration(self._commodities, self.objective == Objective.FLOW, self.solver)

    @cached_property
    def _direct(self) -> DirectLp:
        return DirectLp(self._commodities, self.objective == Objective.FLOW, self.solver)


def _certified(answer: Answer) -> Answer:
    if not answer.gap <= CERTIFIED_GAP:
        raise SolverError(
            f"the answer {answer.value:.9g} is too far from its bound {answer.bound:.9g} to be an optimum"
        )
    return answer
