from typing import Literal

SolverName = Literal["auto", "gurobi", "highs"]
