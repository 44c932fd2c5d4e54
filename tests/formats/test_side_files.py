"""Tunnels, records, and the tables that dote writes."""

import csv
import json
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from dote.core.errors import InputError
from dote.formats.files import limits
from dote.formats.read import read_records, read_tunnels
from dote.formats.write import check_table_path, write_table
from dote.network.tunnels import Tunnels
from support import both_ways

SUFFIXES = [".csv", ".json", ".parquet"]
NAMES = ["=1+1", "'=x", "-a", "@b", "+c", "'t Zand", 'say "a,b"', "NA", "007", "a>b", "<b>é</b>", "\\"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_tunnels_with_awkward_names_come_back(tmp_path, suffix):
    topology = both_ways(pairwise(NAMES))
    tunnels = Tunnels.from_paths(topology, [NAMES[i:j] for j in range(len(NAMES) + 1) for i in range(j - 1)])
    write_table(tunnels.labels, path := str(tmp_path / f"tunnels{suffix}"))
    assert read_tunnels(path, topology).fingerprint == tunnels.fingerprint


def test_only_a_path_that_can_be_two_walks_is_ambiguous(saved):
    links = [("s", "a"), ("a", "b"), ("b", "t"), ("s", "a>b")]
    path = saved("source,target,path\ns,t,s>a>b>t\ns,b,s>a>b\ns,a>b,s>a>b\n")
    assert read_tunnels(path, both_ways(links)).hops.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"line 2: the path 's>a>b>t' may be"):
        read_tunnels(path, both_ways([*links, ("a>b", "t")]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,C,A>C", "no link from 'A' to 'C'"),
        ("A,C,A>X>C", "no node 'X'"),
        ("A,C,A>B", "ends at 'B', and not at 'C'"),
        ("A,B,A>B>A>B", "visits a node twice"),
        ("A,A,A", "fewer than two nodes"),
    ],
)
def test_bad_tunnels(saved, row, message):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read_tunnels(saved(f"source,target,path\nA,B,A -> B\n{row}\n"), both_ways(["AB", "BC"]))


@pytest.mark.parametrize("path", ["A-B-C", "a b c", "A, B, C", "['A', 'B', 'C']", "A => B => C", ["A", "B", "C"]])
def test_other_ways_to_write_a_path(tmp_path, path):
    pyarrow.parquet.write_table(pa.table({"path": [path]}), file := str(tmp_path / "tunnels.parquet"))
    assert read_tunnels(file, both_ways(["AB", "BC"])).labels["path"].to_pylist() == ["A>B>C"]


def test_a_mark_that_a_name_holds_joins_no_path(saved):
    with pytest.raises(InputError, match="no node 'A-B-C'"):
        read_tunnels(saved("path\nA-B-C\n"), both_ways(["AB", "BC", ("A-B", "C")]))


def test_the_limit_on_tunnels(fixtures, swiss, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TUNNELS", 2)
    for name in "tunnels.csv", "dote/tunnels.txt":
        with pytest.raises(InputError, match="has 3 tunnels, and the limit is 2"):
            read_tunnels(str(fixtures / name), swiss)


def test_records(saved):
    path = saved("Shares\n\nSrc;Share;Weight\n007;0,25;3\n\nNA;1;\n")
    records = read_records(path, {"source": str, "share": float}, {"weight": int, "group": str})
    assert records.values == {"source": ["007", "NA"], "share": [0.25, 1], "weight": [3, None], "group": [None, None]}
    assert ("weight" in records, "group" in records, len(records)) == (True, False, 2)
    assert str(records.error(1, "is wrong")) == f"{path}, line 6: is wrong"
    for columns, message in [
        ({"weight": int}, "line 6, column 'Weight': has no value"),
        ({"share": int}, "line 4, column 'Share': 0.25 is not a whole number"),
        ({"source": str, "split": float}, "no header with the columns source, split"),
    ]:
        with pytest.raises(InputError, match=message):
            read_records(path, columns)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_written_values_are_exact(tmp_path, suffix):
    values = (np.random.default_rng(0).normal(size=12) * 10.0 ** np.arange(-20, 28, 4)).tolist()
    write_table(pa.table({"=name": NAMES, "value": values}), path := str(tmp_path / f"new folder/out{suffix.upper()}"))
    assert read_records(path, {"=name": str, "value": float}).values == {"=name": NAMES, "value": values}


def test_what_other_programs_see(tmp_path):
    times = pa.array([0, 1_500_000_000_000], pa.timestamp("ms", "Asia/Tokyo"))
    table = pa.table(
        {"time": times, "node": pa.array(["=A1", "b"]).dictionary_encode(), "x": [-1.5, np.nan], "n": [None, 2]}
    )
    for suffix in SUFFIXES:
        write_table(table, str(tmp_path / f"out{suffix}"))
    assert (
        tmp_path / "out.csv"
    ).read_text() == "time,node,x,n\n1970-01-01T00:00:00Z,'=A1,-1.5,\n2017-07-14T02:40:00Z,b,nan,2\n"
    assert json.loads((tmp_path / "out.json").read_text()) == [
        {"time": "1970-01-01T00:00:00Z", "node": "=A1", "x": -1.5, "n": None},
        {"time": "2017-07-14T02:40:00Z", "node": "b", "x": None, "n": 2},
    ]
    assert pyarrow.parquet.read_schema(tmp_path / "out.parquet").field("time").type.tz == "UTC"
    write_table(pa.table({"node": NAMES}), str(tmp_path / "out.csv"))
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        assert not [cell for (cell,) in csv.reader(file) if cell[0] in "=+-@"]


@pytest.mark.parametrize("rows", [0, 70_000])
def test_json_of_any_length(tmp_path, rows):
    write_table(pa.table({"n": np.arange(rows)}), str(tmp_path / "out.json"))
    assert json.loads((tmp_path / "out.json").read_text()) == [{"n": n} for n in range(rows)]


def test_paths_are_checked_before_the_work(tmp_path, saved):
    (tmp_path / "folder.csv").mkdir()
    check_table_path(str(tmp_path / "new" / "out.csv"))
    for path, message in [
        ("out.xlsx", "must end in"),
        ("folder.csv", "is a folder"),
        (saved("") + "/a.csv", "not a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            check_table_path(str(tmp_path / path))
