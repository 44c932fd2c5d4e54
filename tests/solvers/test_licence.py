"""The real Gurobi behind a mock of a licence server, which counts its tokens and can refuse."""

import gc
import sys
from dataclasses import dataclass, field

import gurobipy
import numpy as np
import pytest

from dote.core.errors import InputError
from dote.solvers.lp import LinearProgram
from dote.solvers.oracle import Oracle
from support import figure_2


@dataclass
class Server:
    held: set = field(default_factory=set)
    refuses: str | None = None

    def ask(self, request):
        if request == self.refuses:
            raise gurobipy.GurobiError(gurobipy.GRB.Error.NO_LICENSE, "No token is free")


@pytest.fixture
def server(monkeypatch):
    server = Server()

    class Env(gurobipy.Env):
        def start(self):
            server.ask("start")
            server.held.add(id(self))
            return super().start()

        def dispose(self):
            server.held.discard(id(self))
            super().dispose()

    class Model(gurobipy.Model):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            server.ask("model")

        def optimize(self):
            server.ask("optimize")
            super().optimize()

    monkeypatch.setattr(gurobipy, "Env", Env)
    monkeypatch.setattr(gurobipy, "Model", Model)
    # A fresh import of the back end knows nothing of the licence, and the usual one comes back afterwards.
    __import__("dote.solvers.gurobi")
    monkeypatch.delitem(sys.modules, "dote.solvers.gurobi")
    monkeypatch.delattr("dote.solvers.gurobi")
    return server


def solved(solver, presolve=True):
    """The most of x + 2y, where x + y ≤ 3 and y ≤ 1, is 4."""
    lp = LinearProgram(solver, presolve=presolve)
    lp.load(np.array([-1.0, -2]), np.array([[1.0, 1], [0, 1]]), np.array([3.0, 1]))
    assert lp.solve().objective == pytest.approx(-4)
    return lp


def test_a_process_holds_one_token_and_only_while_it_has_an_lp(server):
    gc.disable()  # a token must not wait for the collection of cycles
    try:
        lps, oracle = [solved("gurobi", presolve) for presolve in (True, False)], Oracle(figure_2(), "mlu", "gurobi")
        assert oracle.optimum(np.array([1.5, 1.5])).value == pytest.approx(1)
        assert len(server.held) == 1
        del lps
        assert len(server.held) == 1
        del oracle
        assert not server.held
    finally:
        gc.enable()


@pytest.mark.parametrize("request_", ["start", "model", "optimize"])
def test_a_late_refusal_falls_back_to_highs_unless_gurobi_was_asked_for(server, request_):
    assert solved("auto", presolve=False).solver == "gurobi"
    server.refuses = request_
    assert solved("auto").solver == "highs"
    with pytest.raises(InputError, match=r"No token is free.*solver=highs"):
        solved("gurobi")


@pytest.mark.parametrize("changes_before", [0, 300])
def test_an_lp_whose_server_is_lost_goes_on_in_highs(server, changes_before):
    class Lost:
        def dispose(self):
            pass

        def __getattr__(self, name):
            raise gurobipy.GurobiError(gurobipy.GRB.Error.NETWORK, "The server is gone")

    lp, rhs = solved("auto"), np.array([3.0, 1])
    for _ in range(changes_before):
        lp.set_rhs(rhs)
    rhs[0] = 5
    lp.set_rhs(rhs)
    rhs[0] = 99  # the caller's array is its own
    lp._backend._model = Lost()
    lp.add_rows(np.array([[1.0, 0]]), np.array([10.0]))
    assert (lp.solve().objective, lp.solver) == (pytest.approx(-6), "highs")
