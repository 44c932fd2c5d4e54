"""The routings that are allowed and how they are scored, whatever the traffic."""

from __future__ import annotations

from dataclasses import dataclass

from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.objective import HasObjective, Objective
from dote.solvers.settings import SolverName


@dataclass(frozen=True, eq=False)
class RoutingProblem(HasObjective):
    """The tunnels, objective, solver and pinned shares that the optimum and every scheme share."""

    tunnels: Tunnels
    objective: Objective
    solver: SolverName = "auto"
    pinned_share: Floats | None = None
