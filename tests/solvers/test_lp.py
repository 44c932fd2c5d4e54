"""One suite of known optima, on both solvers."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from dote.core.errors import InputError
from dote.solvers.backend import SolverError
from dote.solvers.lp import LinearProgram, gurobi_refusal

needs_limited_licence = pytest.mark.skipif(
    "2,000" not in (gurobi_refusal(1, 2001) or ""), reason="needs the size-limited licence that comes with gurobipy"
)


@pytest.fixture(params=["gurobi", "highs"])
def lp(request):
    if request.param == "gurobi" and (reason := gurobi_refusal(1, 1)):
        pytest.skip(reason)
    return LinearProgram(request.param)


def load_textbook(lp, form=np.array):
    """Maximise 3x + 5y with x ≤ 4, 2y ≤ 12 and 3x + 2y ≤ 18."""
    lp.load(np.array([-3.0, -5]), form([[1.0, 0], [0, 2], [3, 2]]), np.array([4.0, 12, 18]))
    return lp.solve()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.csc_array, sparse.coo_array])
def test_optimum_and_duals(lp, form):
    solution = load_textbook(lp, form)
    assert solution.objective == pytest.approx(-36)
    assert solution.x == pytest.approx([2, 6])
    assert solution.duals == pytest.approx([0, -1.5, -1])


def test_changes_add_up(lp):
    load_textbook(lp)
    lp.set_rhs(np.array([4.0, 6, 18]))
    assert lp.solve().x == pytest.approx([4, 3])
    lp.add_columns(np.array([-1.0, -100]), sparse.csc_array([[0.0, 0], [0, 1], [1, 0]]))
    assert lp.solve().objective == pytest.approx(-618)
    lp.drop_columns(np.array([3, 0]))
    lp.add_rows(np.array([[0.0, 1]]), np.array([14.0]), np.array([True]))
    assert lp.solve().x == pytest.approx([2, 14])
    lp.set_rhs(np.array([4.0, 6, 18, 16]))
    solution = lp.solve()
    assert solution.x == pytest.approx([1, 16])
    assert solution.duals == pytest.approx([0, 0, -2.5, 1.5])
    assert load_textbook(lp).objective == pytest.approx(-36)


@pytest.mark.parametrize(("coefficient", "rhs", "word"), [(1.0, -1.0, "inf"), (-1.0, 1.0, "unb")])
def test_no_optimum_is_an_error(lp, coefficient, rhs, word):
    lp.load(-np.ones(1), np.array([[coefficient]]), np.array([rhs]))
    with pytest.raises(SolverError, match=word):
        lp.solve()


def test_a_time_limit_is_not_an_optimum(lp):
    rng = np.random.default_rng(0)
    lp.load(-rng.random(100), rng.random((100, 100)), np.ones(100))
    with pytest.raises(SolverError, match="time limit"):
        lp.solve(time_limit_s=0)
    assert lp.solve().objective < 0


def test_a_wrong_shape_is_refused(lp):
    load_textbook(lp)
    with pytest.raises(ValueError, match="shape"):
        lp.add_rows(np.ones((1, 3)), np.ones(1))


@needs_limited_licence
def test_auto_moves_to_highs_when_the_lp_outgrows_the_licence():
    lp = LinearProgram("auto")
    load_textbook(lp)
    lp.add_rows(np.array([[1.0, 0]]), np.array([3.0]), np.array([True]))
    lp.add_columns(np.ones(1998), np.zeros((4, 1998)))
    assert (lp.solve().objective, lp.solver) == (pytest.approx(-31.5), "gurobi")
    lp.add_columns(np.array([-1.0]), np.array([[1.0], [0], [0], [0]]))
    assert (lp.solve().objective, lp.solver) == (pytest.approx(-32.5), "highs")


@needs_limited_licence
@pytest.mark.parametrize("shape", [(1, 2001), (2001, 1)])
def test_gurobi_past_its_licence_is_bad_input(shape):
    with pytest.raises(InputError, match=r"2,001.*licence.*solver=highs"):
        LinearProgram("gurobi").load(np.ones(shape[1]), np.ones(shape), np.ones(shape[0]))


def test_gurobi_that_is_not_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    monkeypatch.delitem(sys.modules, "dote.solvers.gurobi", raising=False)
    with pytest.raises(InputError, match="not installed"):
        load_textbook(LinearProgram("gurobi"))
    assert load_textbook(LinearProgram("auto")).objective == pytest.approx(-36)


@needs_limited_licence
def test_solvers_print_nothing_and_the_fall_back_is_said_once():
    program = """
import logging, numpy as np
from dote.solvers.lp import LinearProgram
logging.basicConfig(level="INFO")
for size in 2, 2001, 3000:
    lp = LinearProgram("auto")
    lp.load(-np.ones(size), np.ones((1, size)), np.ones(1))
    lp.solve(60)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout == ""
    assert ["Using HiGHS" in line for line in done.stderr.splitlines()] == [True]
