"""Python callers get the command line's checks and defaults."""

import numpy as np
import pyarrow as pa
import pytest

import dote as package
from dote import InputError
from dote.baselines.catalogue import unsupported_reason
from dote.baselines.equal import Equal
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.core.storage import Location
from dote.evaluation.results import TestTimes
from dote.evaluation.scoring import Summary
from dote.models.built_in.mlp import MlpSettings
from dote.models.factory import build_model, footprint
from dote.network.tunnels import Tunnels
from dote.routing.limits import restrict
from dote.routing.pinning import pinned
from dote.routing.routing import Routing
from dote.routing.scores import score
from dote.routing.settings import RouterLimits
from dote.solvers.lp import LinearProgram
from dote.solvers.oracle import Oracle
from dote.traffic.ingestion import create_dataset
from dote.traffic.trace import Matrices, Trace
from dote.traffic.windows import TimeSplit
from support import ROOT, figure_2, times_of, trace_of

TUNNELS = figure_2()
TRACE, EVEN, ONES = trace_of(TUNNELS, np.ones((40, 2))), Routing.from_weights(TUNNELS, np.ones(4)), np.ones(2)
ELSEWHERE = Routing.from_weights(Tunnels.from_paths(TUNNELS.topology, ["AC", "ACD", "BC", "BCD"]), np.ones(4))
POLICY = ROOT / "tests" / "fixtures" / "stored" / "format-1" / "mlp-mlu"
WINDOW = np.arange(36.0).reshape(3, 12) * 1e7


def in_memory(times, value=1.0, pairs=5):
    return Trace.in_memory(TUNNELS.topology, Matrices(times, np.full((len(times), pairs), value)))


def route(*arguments, **keywords):
    return package.load_policy(POLICY).route(*arguments, **keywords)


REFUSALS = {
    "objective='MLU': objective is one of mlu, flow, concurrent. Did you mean 'mlu'": lambda: Oracle(TUNNELS, "MLU"),
    "objective='Flow'": lambda: score("Flow", EVEN, ONES),
    "objective='max'": lambda: Summary.of("max", ONES),
    "objective='throughput'": lambda: build_model(TUNNELS, "throughput", 3, MlpSettings()),
    "objective=''": lambda: footprint(2, 4, "", 3, MlpSettings()),
    "objective='cap'": lambda: Equal(TUNNELS, "cap").decide(ONES[None, None]),
    "solver='HiGHS'": lambda: Oracle(TUNNELS, "mlu", "HiGHS"),
    "solver='cplex'": lambda: LinearProgram("cplex"),
    "no scheme 'ECMP'. Did you mean 'ecmp'": lambda: unsupported_reason("ECMP", TUNNELS, "mlu"),
    "history is 0": lambda: build_model(TUNNELS, "mlu", 0, MlpSettings()),
    "history is -1": lambda: TimeSplit.of(TRACE, -1, 0.1),
    "validation_share is 1.5": lambda: TimeSplit.of(TRACE, 3, 1.5),
    "every is -1": lambda: TestTimes.of(TRACE, 3, -1),
    "scale is -1": lambda: TRACE.on(TUNNELS, -1),
    "scale is nan": lambda: TRACE.on(TUNNELS, np.nan),
    "count is 0": lambda: TUNNELS.first(0),
    r"pinned_share\[0\] is 2": lambda: build_model(TUNNELS, "mlu", 3, MlpSettings(), pinned_share=2 * ONES),
    r"pinned_share\[0\] is 3": lambda: pinned(EVEN, 3 * ONES),
    r"demand_bps\[0\] is -1": lambda: restrict(EVEN, RouterLimits(weights=4), -ONES),
    "previous is a routing of other tunnels": lambda: restrict(EVEN, RouterLimits(max_churn=0.1), ONES, ELSEWHERE),
    "pair A>C: -1.0 is not a finite demand": lambda: in_memory(times_of(3), -1.0),
    "00:05:00Z: it is not after the time before it": lambda: in_memory(times_of(3)[::-1]),
    r"shape \(3, 2\)": lambda: in_memory(times_of(3), pairs=2),
    "capacity of A>B is 10G": lambda: route(WINDOW, capacities={("A", "B"): "10G"}),
    "row 2, pair D>C: nan": lambda: route(np.ma.masked_equal(WINDOW, WINDOW.max())),
    "complex": lambda: route(WINDOW + 1j),
    "no column for A>C": lambda: route(pa.table({"A>B": ONES})),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_bad_argument_is_refused(message):
    with pytest.raises(InputError, match=message):
        REFUSALS[message]()


def test_bad_matrices_are_not_stored(tmp_path):
    matrices = Matrices(times_of(3), np.full((3, 5), -1.0))
    with pytest.raises(InputError, match=r"pair A>C: -1\.0 is not a finite demand"):
        create_dataset(Location.of(tmp_path), "net", TUNNELS.topology, [matrices], "mine")
    assert not list(tmp_path.iterdir())


def test_a_workspace_may_be_a_path(tmp_path):
    assert package.load_policy(POLICY, workspace=tmp_path).history == 3


def test_named_columns_are_read_by_name():
    import pandas as pd

    pairs = package.load_policy(POLICY).pairs
    named, by_pair = pd.DataFrame(WINDOW, columns=list(map(">".join, pairs))), pd.DataFrame(WINDOW, columns=pairs)
    for frame in named.iloc[:, ::-1], by_pair.iloc[:, ::-1], pa.table(named.iloc[:, ::-1]), pd.DataFrame(WINDOW):
        assert route(frame).split == pytest.approx(route(WINDOW).split)


@pytest.mark.parametrize(
    ("command", "keywords", "words"),
    [
        *[(name, {}, "") for name in ("train", "run")],
        ("train", {"training": {"steps": 5}, "model": {"width": 8}}, "training.steps=5 model.width=8"),
        ("train", {"model": MlpSettings()}, "model=mlp"),
        ("run", {"model": {"kind": "mlp"}, "training": {"lr": 0.1}}, "model=mlp training.lr=0.1"),
        ("retrain", {"name": "wan", "tunnels": {"k": 3}}, "name=wan tunnels.k=3"),
        ("sweep", {"sweep": {"space": {"history": [2, 4]}}}, "sweep.space.history=[2,4]"),
        ("evaluate", {"policy": "p"}, "policy=p"),
    ],
)
def test_a_config_takes_the_defaults_of_the_command_line(command, keywords, words):
    assert COMMANDS[command].config(**keywords) == compose(COMMANDS[command], words.split())
