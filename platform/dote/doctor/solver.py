"""Whether a node can solve LPs, and under what licence."""

from __future__ import annotations

import numpy as np

from dote.doctor.check import Check
from dote.solvers.lp import LinearProgram, gurobi_refusal
from dote.solvers.settings import SolverName

_LARGE = 10**6
_LICENCE_REMEDY = "Put a licence in ~/gurobi.lic or $GRB_LICENSE_FILE on this node, or set solver=highs"


def solver_check(place: str, solver: SolverName) -> Check:
    """Ask for Gurobi's licence where `solver` would, and solve an LP whose optimum is known."""
    if solver == "gurobi" and (refusal := gurobi_refusal(1, 1)):
        return Check("solver", place, "failed", refusal, _LICENCE_REMEDY)
    program = LinearProgram(solver)
    program.load(np.array([-3.0, -2.0]), np.array([[1.0, 1.0], [1.0, 0.0]]), np.array([4.0, 1.0]))
    if abs((objective := program.solve().objective) + 9) > 1e-6:
        detail = f"{program.solver} gives {objective:g} for an LP whose optimum is -9"
        return Check("solver", place, "failed", detail, "Install the solver again")
    if solver == "highs":
        return Check("solver", place, "ok", "HiGHS, which needs no licence")
    if not (limit := gurobi_refusal(_LARGE, _LARGE)):
        return Check("solver", place, "ok", "Gurobi, with a licence for any size")
    if solver == "gurobi":
        return Check("solver", place, "warning", limit, _LICENCE_REMEDY)
    if program.solver == "gurobi":
        return Check("solver", place, "ok", f"{limit}, so larger ones go to HiGHS")
    return Check("solver", place, "warning", f"{limit}, so HiGHS is used", _LICENCE_REMEDY)
