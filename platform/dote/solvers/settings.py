"""The names of the LP solvers."""

from typing import Literal

SolverName = Literal["auto", "gurobi", "highs"]
