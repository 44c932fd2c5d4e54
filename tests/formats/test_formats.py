"""Every format gives the same network and the same trace."""

import gzip
import io
import json
import pickle
import shutil

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from dote.core.errors import InputError
from dote.formats.read import read_demands, read_topology, read_tunnels
from dote.formats.settings import ReadSettings
from support import both_ways

LINKS = {("Zürich", "Bern"): 1e10, ("Bern", "Zürich"): 1e10, ("Bern", "Genève"): 2.5e9, ("Genève", "Bern"): 2.5e9}
TRACE = {
    "2024-01-13T23:50:00": {"Zürich>Bern": 1.5e6, "Bern>Genève": 2.5e5},
    "2024-01-13T23:55:00": {"Zürich>Bern": 2e6, "Genève>Zürich": 4e6},
    "2024-01-14T00:00:00": {"Bern>Genève": 1.25e5, "Genève>Zürich": 3e6},
}
START = "2024-01-13T23:50:00Z"
# Rows and columns are Zürich, Bern and Genève.
CUBE = np.zeros((3, 3, 3))
CUBE[:, 0, 1], CUBE[:, 1, 2], CUBE[:, 2, 0] = [1.5e6, 2e6, 0], [2.5e5, 0, 1.25e5], [0, 4e6, 3e6]


def numpy_bytes(save, *array, **arrays):
    save(buffer := io.BytesIO(), *array, **arrays)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "name",
    [
        "links.csv",
        "zoo.gml",
        "zoo.graphml",
        "node-link.json",
        "repetita.graph",
        "sndlib-native",
        "sndlib-xml",
        "totem",
        "zhang",
    ],
)
def test_topology(fixtures, name):
    assert read_topology(str(fixtures / name), ReadSettings()).capacities() == LINKS


@pytest.mark.parametrize("name", ["wide.csv", "long.csv", "long.json", "sndlib-native", "sndlib-xml", "totem"])
def test_trace(fixtures, swiss, trace_at, name):
    assert trace_at(fixtures / name, swiss) == TRACE


@pytest.mark.parametrize("name", ["wide.csv", "long.csv"])
def test_parquet_keeps_float32(fixtures, swiss, trace_at, tmp_path, name):
    table = pyarrow.csv.read_csv(fixtures / name)
    narrow = [field.with_type(pa.float32()) if field.type == pa.int64() else field for field in table.schema]
    pyarrow.parquet.write_table(table.cast(pa.schema(narrow)), path := str(tmp_path / "no suffix"))
    assert trace_at(path, swiss) == TRACE
    assert read_demands(path, swiss, ReadSettings(unit="kbps")).demand_bps.dtype == np.float32


def test_json_lines_and_columns(fixtures, swiss, trace_at, saved):
    rows = json.loads((fixtures / "long.json").read_bytes())
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    for text in "\n".join(map(json.dumps, rows)), json.dumps(columns), json.dumps({"version": 1, "data": rows}):
        assert trace_at(saved(text), swiss) == TRACE


def test_zhang_takes_order_from_its_list_of_pairs_and_times_from_the_week(fixtures, swiss, trace_at):
    trace = trace_at(fixtures / "zhang", swiss)
    assert list(trace) == ["2004-04-02T00:00:00", "2004-04-02T00:05:00", "2004-04-02T00:10:00"]
    assert list(trace.values()) == [pytest.approx(matrix) for matrix in TRACE.values()]
    assert list(trace_at(fixtures / "zhang", swiss, start=START)) == list(TRACE)


@pytest.mark.parametrize("name", ["dote", "dote/three_int.txt", "dote/three_int.pickle.nnet"])
def test_dote_topology(fixtures, name):
    links = {("0", "1"): 2.5e9, ("1", "0"): 2.5e9, ("0", "2"): 1e10, ("2", "0"): 1e10}
    assert read_topology(str(fixtures / name), ReadSettings()).capacities() == links


def test_dote_folder_has_2_before_10_and_train_before_test(fixtures, trace_at, caplog):
    topology = read_topology(folder := str(fixtures / "dote"), ReadSettings())
    assert trace_at(folder, topology, start="2024-03-01", interval="1h") == {
        "2024-03-01T00:00:00": {"2>0": 1.5e6, "0>1": 2.5e5},
        "2024-03-01T01:00:00": {"2>0": 2e6, "1>2": 4e6},
        "2024-03-01T02:00:00": {"0>1": 1.25e5, "1>2": 3e6},
    }
    assert not caplog.text
    assert read_demands(folder, topology, ReadSettings()).interval_s == 300
    assert "has no times" in caplog.text
    assert read_tunnels(folder, topology).labels["path"].to_pylist() == ["0>1", "1>0>2", "2>0"]


def test_what_else_lies_in_a_dote_folder_adds_no_matrices(fixtures, trace_at, tmp_path):
    folder = shutil.copytree(fixtures / "dote", tmp_path / "dote")
    topology = read_topology(str(folder), ReadSettings())
    (folder / "train/3.hist").write_text("0 1 0 0 0 0 0 0 0\n0 2 0 0 0 0 0 0 0\n")
    expected = trace_at(folder, topology)
    (folder / "train/3.hist.gz").write_bytes(gzip.compress((folder / "train/3.hist").read_bytes()))
    shutil.copy(folder / "train/2.hist", folder / "train/2.hist~")
    (folder / "link_failure").mkdir()
    np.save(folder / "link_failure/1.npy", np.ones((4, 6)))
    np.save(folder / "weights.npy", np.ones((4, 5)))
    assert trace_at(folder, topology) == expected
    shutil.copy(folder / "train/3.hist", folder / "test/3.hist")  # the same traffic, at other times
    assert len(trace_at(folder, topology)) == len(expected) + 2


def test_hist_of_another_network(saved):
    with pytest.raises(InputError, match="line 1: has 4 values, and a matrix of the topology's 3 nodes has 9"):
        read_demands(saved("0 1 2 0\n"), both_ways(["01", "12"]), ReadSettings())
    with pytest.raises(InputError, match="line 2: has 3 values, and the first line has 4"):
        read_demands(saved("0 1 2 0\n0 1 2"), both_ways(["01"]), ReadSettings())


def test_sndlib_without_demands_is_a_gap_and_cut_short_is_an_error(fixtures, swiss, trace_at, tmp_path):
    folder = shutil.copytree(fixtures / "sndlib-native", tmp_path / "trace")
    text = (path := folder / "matrix-20240113-2355.txt").read_bytes()
    path.write_bytes(text[: text.index(b"DEMANDS")] + b"DEMANDS (\n)\n")
    assert trace_at(folder, swiss) == TRACE | {"2024-01-13T23:55:00": {}}
    for cut in text[: text.index(b"DEMANDS")], text[:-2]:
        path.write_bytes(cut)
        with pytest.raises(InputError, match=r"2355.*cut short"):
            trace_at(folder, swiss)


def test_sndlib_capacity_of_zero_is_none_stated(fixtures, links_in):
    text = (fixtures / "sndlib-native/three.txt").read_text("utf-8").replace("2500.00", "0.00")
    with pytest.raises(InputError, match="capacity="):
        links_in(text)
    assert links_in(text, capacity="2.5G") == LINKS


def test_sndlib_capacities_have_the_stated_unit(links_in):
    text = "?SNDlib native format\nMETA (\nunit = GBITPERSEC\n)\nNODES (\nA\nB\n)\nLINKS (\nL ( A B ) 10 0 0 0 ( )\n)"
    assert links_in(text) == {("A", "B"): 1e10, ("B", "A"): 1e10}


@pytest.mark.parametrize("array", [CUBE, CUBE.reshape(3, 9), CUBE[:, ~np.eye(3, dtype=bool)], np.asfortranarray(CUBE)])
def test_npy(fixtures, swiss, trace_at, saved, array):
    path = saved(numpy_bytes(np.save, array))
    assert trace_at(path, swiss, start=START, node_order=str(fixtures / "zoo.gml")) == TRACE
    assert trace_at(path, swiss, start=START, node_order=saved("Zürich\nBern\nGenève\n", "order")) == TRACE
    assert trace_at(path, swiss, start=START, node_order="sorted")[START[:-1]]["Bern>Genève"] == 1.5e6
    with pytest.raises(InputError, match="node_order="):
        trace_at(path, swiss)


def test_npz_with_times_and_nodes(swiss, trace_at, saved):
    times = np.array(list(TRACE), dtype="datetime64[ns]")[::-1]
    for stored in times, times.astype("datetime64[s]").astype(np.int64):
        data = numpy_bytes(np.savez_compressed, x=CUBE[::-1] / 1e3, times=stored, nodes=["Zürich", "Bern", "Genève"])
        assert trace_at(saved(data), swiss, unit="kbit/s") == TRACE


def test_npz_has_its_unit_read_and_other_arrays_reported(swiss, trace_at, saved, caplog):
    data = numpy_bytes(np.savez, tm=CUBE / 1e3, unit="kbps", nodes=["Zürich", "Bern", "Genève"], when=[1, 2, 3])
    assert trace_at(saved(data), swiss, start=START) == TRACE
    assert "these arrays are not read: 'when'\n" in caplog.text


def test_a_zip_of_numbered_arrays_is_a_series(fixtures, swiss, trace_at, saved):
    path = saved(numpy_bytes(np.savez, tm10=CUBE[2], tm1=CUBE[0], tm2=CUBE[1]))
    assert trace_at(path, swiss, start=START, node_order=str(fixtures / "zoo.gml")) == TRACE
    with pytest.raises(InputError, match="Name the one with the matrices"):
        trace_at(saved(numpy_bytes(np.savez, CUBE, CUBE)), swiss)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


def test_pickles_are_refused_unopened(swiss, saved):
    objects = np.array([Tripwire()])
    pickles = [pickle.dumps([Tripwire()], protocol) for protocol in range(6)]
    for data in [*pickles, numpy_bytes(np.save, objects), numpy_bytes(np.savez, demands=objects)]:
        with pytest.raises(InputError, match=r"is a pickle.*numpy\.save"):
            read_demands(saved(data), swiss, ReadSettings())


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_what_networkx_writes(links_in, kind):
    graph, expected = kind(), {}
    names, rng = ["NA", "007", "1e3", "a>b", "R&D <i>", 'Malmö "S"'], np.random.default_rng(0)
    for _ in range(20):
        link, capacity = tuple(map(str, rng.choice(names, 2, replace=False))), float(rng.integers(1, 99))
        graph.add_edge(*link, capacity=capacity)
        for way in [link] if graph.is_directed() else [link, link[::-1]]:
            expected[way] = expected.get(way, 0) + capacity
    assert links_in("\n".join(nx.generate_gml(graph))) == expected
    assert links_in("\n".join(nx.generate_graphml(graph))) == expected
    for key in "links", "edges":
        assert links_in(json.dumps(nx.node_link_data(graph, edges=key))) == expected
