import doctest
from datetime import UTC, datetime, timedelta, timezone
from importlib import import_module

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dote.core.errors import InputError
from dote.core.storage import Location
from dote.formats.in_memory import read_inputs
from dote.formats.settings import ReadSettings
from dote.network.topology import Topology
from dote.traffic.base_dataset import BaseDataset, MemoryDataset
from dote.traffic.ingestion import create_dataset
from dote.traffic.trace import Matrices

ORDER = ["Zug", "Bern", "Chur"]
TIMES = np.array(["2024-01-01T00:00", "2024-01-01T00:05"], "datetime64[s]")
CUBE = np.array([[[0, 1, 2], [3, 0, 4], [5, 6, 0]], [[0, 7, 8], [9, 0, 10], [11, 12, 0]]], dtype=float)
BY_PAIR = [[4, 3, 6, 5, 1, 2], [10, 9, 12, 11, 7, 8]]  # the same, over the sorted pairs


def triangle(nodes=ORDER):
    graph = nx.cycle_graph(nodes)
    nx.set_edge_attributes(graph, 1e9, "capacity")
    return graph


def read(topology, demands=None, times=None, known=None, **options):
    return read_inputs(topology, demands, ReadSettings(**options), times=times, known=known)


def long_frame():
    cells = [(TIMES[t], ORDER[i], ORDER[j], CUBE[t, i, j]) for t, i, j in np.argwhere(CUBE)]
    return pd.DataFrame(cells, columns=["time", "source", "target", "demand"])


def wide_frame():
    return long_frame().pivot(index="time", columns=["source", "target"], values="demand")


def changed(index, value):
    cube = CUBE.copy()
    cube[index] = value
    return cube


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (nx.Graph, {("1", "(0, 2)"): 1e10, ("(0, 2)", "1"): 1e10}),
        (nx.DiGraph, {("1", "(0, 2)"): 1e10}),
        (nx.MultiGraph, {("1", "(0, 2)"): 1.5e10, ("(0, 2)", "1"): 1.5e10}),
        (nx.MultiDiGraph, {("1", "(0, 2)"): 1.5e10}),
    ],
)
def test_each_class_of_graph(kind, expected):
    node = (np.int64(0), 2)
    graph = kind([(1, node, {"capacity": np.float32(5)}), (1, node, {"capacity": "10G"})])
    topology, matrices = read(graph, capacity_unit="Gbit/s")
    assert (topology.capacities(), matrices) == (expected, None)


def test_links_take_the_options_of_files():
    expected = {("a", "b"): 2e9, ("b", "a"): 2e9, ("b", "c"): 1e10, ("c", "b"): 1e10}
    frame = pd.DataFrame({"src": ["a", "b"], "dst": ["b", "c"], "capacity": [None, "10G"]})
    graph = nx.DiGraph([("a", "b"), ("b", "c", {"capacity": 1e10})])
    for given in frame, pa.Table.from_pandas(frame), frame.set_index(["src", "dst"]), graph:
        assert read(given, capacity="2G", mirror=True)[0].capacities() == expected


@pytest.mark.parametrize(
    "demands",
    [
        lambda: CUBE,
        lambda: CUBE.astype(np.float32),
        lambda: CUBE.astype(int).tolist(),
        lambda: np.asfortranarray(CUBE),
        lambda: CUBE.reshape(2, 9),
        lambda: changed((0, 1, 1), np.nan),
        long_frame,
        lambda: long_frame()[::-1].astype({"source": "category", "demand": "Int64"}),
        lambda: long_frame().set_index(["time", "source", "target"]),
        lambda: long_frame().set_index("time", drop=False),
        lambda: pa.Table.from_pandas(long_frame()),
        wide_frame,
        lambda: wide_frame().reset_index(),
        lambda: wide_frame().rename_axis(None).tz_localize("UTC").tz_convert("Asia/Tokyo"),
        lambda: wide_frame().set_axis(TIMES.astype(int)),
        lambda: wide_frame().reset_index(drop=True),
    ],
)
def test_every_form_of_demands_gives_the_same_matrices(demands):
    _, matrices = read(triangle(), demands(), unit="kbit/s", start="2024-01-01")
    assert (matrices.demand_bps / 1000).tolist() == BY_PAIR
    assert matrices.times.tolist() == TIMES.tolist()


def test_a_frame_names_tuple_nodes_as_the_graph_does():
    frame = pd.DataFrame({"source": [(0, 1)], "target": [(0, 0)], "demand": [5]})
    assert read(nx.grid_2d_graph(1, 2), frame, capacity="1G")[1].demand_bps.tolist() == [[0, 5]]


def test_matrices_without_names_follow_the_graph_or_else_the_rule_of_files(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    assert read(triangle(), tmp_path / "cube.npy")[1].demand_bps.tolist() == BY_PAIR
    assert read(triangle([2, 0, 1]), CUBE)[1].demand_bps.tolist() == BY_PAIR
    topology, _ = read(triangle())
    with pytest.raises(InputError, match=r"demands: .* which row is which node"):
        read(None, CUBE, known=topology)
    for given in topology, triangle():
        assert read(given, CUBE, node_order="sorted")[1].demand_bps[0].tolist() == [1, 2, 3, 4, 5, 6]


def test_a_column_for_each_pair_is_read_only_where_the_order_is_certain():
    topology, _ = read(triangle())
    for given, options in (topology, {}), (triangle(sorted(ORDER)), {}), (triangle(), {"node_order": "sorted"}):
        assert read(given, BY_PAIR, **options)[1].demand_bps.tolist() == BY_PAIR
    with pytest.raises(InputError, match="given order or their sorted order"):
        read(triangle(), BY_PAIR)
    with pytest.raises(InputError, match="may be one matrix, or 2 rows"):
        read(nx.path_graph(2), [[0, 1], [2, 0]], capacity="1G")


@pytest.mark.parametrize(
    "times",
    [
        TIMES.astype("datetime64[ns]"),
        TIMES.tolist(),
        ["2024-01-01T01:00+01:00", "2024-01-01T00:05Z"],
        [datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 1, 1, 2, 5, tzinfo=timezone(timedelta(hours=2)))],
        pd.DatetimeIndex(TIMES, tz="UTC").tz_convert("America/Denver"),
    ],
)
def test_times_of_an_array(times):
    assert read(triangle(), CUBE, times)[1].times.tolist() == TIMES.tolist()


def test_empty_cells_and_duplicates_are_settled_as_in_files():
    masked = np.ma.masked_equal(CUBE, 7)
    assert read(triangle(), masked, empty_cells="gap")[1].demand_bps.tolist() == [BY_PAIR[0], [0] * 6]
    assert read(triangle(), CUBE, TIMES[[0, 0]], duplicates="max")[1].demand_bps.tolist() == BY_PAIR[1:]


def test_the_result_and_the_arguments_share_nothing():
    topology, _ = read(triangle())
    given = np.array(BY_PAIR, dtype=float)
    ours, matrices = read(topology, given, unit="kbit/s")
    assert given.tolist() == BY_PAIR
    given[:], topology.capacity_bps[:] = 0, 1
    assert ((matrices.demand_bps / 1000).tolist(), ours.capacity_bps.min()) == (BY_PAIR, 1e9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None,), "topology: must be a NetworkX graph, .* not None"),
        ((nx.Graph([(1, "1")]),), "topology: the nodes 1 and '1' would both be named '1'"),
        ((nx.path_graph(2),), r"topology, edge \(0, 1\): 1 of 1 links state no capacity"),
        ((nx.Graph([("a", "b", {"capacity": -1})]),), r"topology, edge \('a', 'b'\): the capacity -1 is negative"),
        ((pd.DataFrame({"x": [1]}),), "topology: has no header with the columns source, target and capacity"),
        ((triangle(), {"a": 1}), "demands: must be an array .* not dict"),
        ((triangle(), [pd.DataFrame(CUBE[0])]), "demands: must be an array"),
        ((triangle(), [[1, 2], [3]]), "demands: is not an array of numbers"),
        ((triangle(), [[10**400]]), "demands: holds a number that is too large"),
        ((nx.Graph([("\ud800", "a")]),), "topology, node .* has a control character"),
        ((triangle(), CUBE > 0), "demands: holds bool"),
        ((triangle(), np.ones((2, 4, 4))), r"demands: has the shape \(2, 4, 4\)"),
        ((triangle(), changed((1, 0, 2), -1)), r"demands, index 1, .*\[0, 2\], pair Zug>Chur: the demand is negative"),
        ((triangle(), changed((1, 0, 2), np.nan)), "pair Zug>Chur: the demand is empty or NaN"),
        ((nx.DiGraph([(0, 1, {"capacity": 1})]), np.ones((1, 2, 2))), "demand and no path for 1>0"),
        ((triangle(), long_frame().replace("Bern", "Born")), "demands, row 2, column 'source': .* no node 'Born'"),
        ((triangle(), wide_frame().set_axis(pd.to_timedelta([5, 10], "min"))), "demands, row 0, .* is not a time"),
        ((triangle(), CUBE, TIMES[:1]), "times: has 1 times, and there are 2 matrices"),
        ((triangle(), CUBE, [TIMES[0], np.datetime64("NaT")]), "times, index 1.* 'NaT' is not a time"),
        ((triangle(), CUBE, "2024-01-01"), "times: must be a list"),
        ((triangle(), long_frame(), TIMES), "times: applies only when demands is an array"),
    ],
)
def test_bad_input_is_refused_with_its_place(arguments, message):
    with pytest.raises(InputError, match=message):
        read(*arguments)


def test_outputs_read_back_to_the_same_dataset():
    topology = Topology.from_links({("a>b", "r10"): 1e9 / 3, ("r10", "r2"): 1e22}, ["alone"])
    data = MemoryDataset.of("x", topology, Matrices(TIMES, np.array([[1 / 3, 0, 2], [0, 0, 5]]), 60))
    for network in data.to_networkx(), topology.to_arrow():
        assert MemoryDataset.of("y", *read(network, data.to_arrow())).fingerprint == data.fingerprint


def test_a_dataset_in_memory_equals_the_stored_one(tmp_path):
    topology, _ = read(triangle())
    matrices = Matrices(TIMES[0] + np.arange(5) * 300, np.outer([1, 0, 2, 0, 3], BY_PAIR[0]).astype(float))
    stored = create_dataset(Location.of(str(tmp_path)), "x", topology, [matrices], "demands")
    data = MemoryDataset.of("x", topology, matrices)
    assert isinstance(stored, BaseDataset)
    assert (data.fingerprint, data.version, data.to_arrow()) == (stored.fingerprint, 1, stored.to_arrow())
    assert repr(stored) == "<Dataset 'x' version 1: 3 nodes, 6 links, 3 matrices, 600 s apart>"


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(("value", "interval_s"), [(0, None), (1e308, None), (-1, None), (1, 600)])
def test_a_dataset_in_memory_refuses_what_storing_refuses(tmp_path, value, interval_s):
    topology, matrices = read(triangle())[0], Matrices(TIMES, np.full((2, 6), float(value)), interval_s)
    with pytest.raises(InputError) as stored:
        create_dataset(Location.of(str(tmp_path)), "x", topology, [matrices], "demands")
    with pytest.raises(InputError) as in_memory:
        MemoryDataset.of("x", topology, matrices)
    assert str(in_memory.value) == str(stored.value)


@pytest.mark.parametrize("module", ["formats.in_memory", "network.topology", "traffic.trace", "traffic.base_dataset"])
def test_the_examples_in_docstrings_run(module):
    failed, attempted = doctest.testmod(import_module(f"dote.{module}"))
    assert attempted
    assert not failed
