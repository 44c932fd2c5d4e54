"""`columns.*`, `where.*` and `node_map=`, in every kind of table."""

import csv
import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from dote.core.errors import InputError
from dote.formats.in_memory import read_inputs
from dote.formats.read import read_capacities, read_tunnels
from dote.formats.readers.routing_table import read_shares, read_splits
from dote.formats.settings import ReadSettings, TableSettings
from support import both_ways, figure_2

ABC = both_ways(["AB", "BC"], 1e9)
T0, T1 = "2024-03-01T00:00:00", "2024-03-01T00:05:00"
LINKS = [
    {"near": "A", "far": "B", "size": 10, "state": "Up"},
    {"near": "B", "far": "A", "size": 20, "state": "up"},
    {"near": "A", "far": "Z", "size": 30, "state": "planned"},
]
FLOWS = [
    {"seen": T0, "near": "A", "far": "B", "amount": 3, "vrf": 10},
    {"seen": T0, "near": "A", "far": "Z", "amount": 4, "vrf": 20},
    {"seen": T1, "near": "B", "far": "A", "amount": 5, "vrf": 30},
]
COLUMNS = {"source": "near", "target": "far", "capacity": "size", "time": "seen", "demand": "amount"}
WHERE = {"state": "up", "vrf": [10, 30]}
NODES = "address,node\n10.0.0.1,A\n10.0.0.2,A\n10.1.0.0/16,B\n10.1.7.0/24,C\n2001:db8::/32,C\nxe-0/0/1,B\n0.0.0.0/0,\n"


def as_csv(records):
    writer = csv.DictWriter(text := io.StringIO(), records[0])
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def as_parquet(records):
    pyarrow.parquet.write_table(pa.Table.from_pylist(records), data := io.BytesIO())
    return data.getvalue()


FILES = {"csv": as_csv, "json": json.dumps, "parquet": as_parquet}
FRAMES = {"arrow": pa.Table.from_pylist, "pandas": pd.DataFrame}


def read(topology, demands=None, **keys):
    """The capacities, and each matrix's demands that are not zero."""
    network, matrices = read_inputs(topology, demands, ReadSettings(**keys))
    pairs = list(map("".join, network.named(network.pairs)))
    rows = [] if demands is None else matrices.demand_bps.tolist()
    trace = [{pair: bps for pair, bps in zip(pairs, row, strict=True) if bps} for row in rows]
    return {"".join(link): bps for link, bps in network.capacities().items()}, trace


@pytest.mark.parametrize("kind", [*FILES, *FRAMES])
def test_the_keys_apply_to_each_kind_of_table(saved, kind):
    def table(records, name):
        return saved(FILES[kind](records), name) if kind in FILES else FRAMES[kind](records)

    found = read(table(LINKS, "links"), table(FLOWS, "flows"), columns=COLUMNS, where=WHERE)
    assert found == ({"AB": 10, "BA": 20}, [{"AB": 3}, {"BA": 5}])


def test_the_keys_tell_links_from_demands_in_one_folder(saved, tmp_path):
    saved(as_csv(LINKS), "links.csv")
    saved(as_csv(FLOWS), "flows.csv")
    assert read(tmp_path, tmp_path, columns=COLUMNS, where=WHERE) == ({"AB": 10, "BA": 20}, [{"AB": 3}, {"BA": 5}])


def test_a_key_beats_the_usual_name_and_spares_tables_that_lack_its_column(saved):
    links = saved("source,target,capacity\nA,B,1\nB,A,1", "links.csv")
    flows = saved(f"time,source,Exporter Name,target,demand\n{T0},192.0.2.9,B,A,2", "flows.csv")
    assert read(links, flows, columns={"source": "exporter_name"})[1] == [{"BA": 2}]


def test_a_key_for_pairs_beats_columns_for_the_ends(saved):
    flows = saved(f"time,src,dst,lsp,demand\n{T0},192.0.2.1,192.0.2.2,C to A,2")
    assert read(ABC, flows, columns={"pair": "lsp"})[1] == [{"CA": 2}]


def test_dotted_paths(saved):
    def circuit(far, status):
        return {"a": {"name": "A"}, "z": {"name": far}, "speed": 5, "status": {"value": status, "label": "?"}}

    links = saved(json.dumps([circuit("B", "active"), circuit("C", "offline")]))
    for where in {"status": "active"}, {"status": {"value": "active"}}:
        assert read(links, columns={"source": "a.name", "target": "z.name"}, where=where)[0] == {"AB": 5}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"source": "scr"}}, r"(?s)columns\.source=scr: matches no column.*data\.txt has 'time', 'src'"),
        ({"columns": {"demand": "octets"}}, r"has no column for columns\.demand=octets\. Its columns are 'time'"),
        ({"columns": {"time": "when"}}, r"has no column for columns\.time=when"),
        ({"columns": {"capacity": "vrf"}}, r"columns\.capacity=vrf: .* not a key for that kind of table"),
        ({"where": {"vrff": "red"}}, r"where\.vrff: matches no column.* Did you mean '?vrf"),
        ({"where": {"vrf": "blue"}}, r"where\.vrf leaves no row, since none has 'blue'\. They have 'red'"),
    ],
)
def test_a_key_that_matches_nothing_is_an_error(saved, keys, message):
    with pytest.raises(InputError, match=message):
        read(ABC, saved(f"time,src,dst,demand,vrf\n{T0},A,B,1,red"), **keys)


@pytest.mark.parametrize("keys", [{"where": {"status": "up"}}, {"node_map": "nodes.csv"}, {"columns": {"time": "t"}}])
def test_a_key_with_no_table_to_apply_to_is_an_error(saved, monkeypatch, tmp_path, keys):
    monkeypatch.chdir(tmp_path)
    saved(NODES, "nodes.csv")
    with pytest.raises(InputError, match=r"(where\.status|node_map=nodes\.csv|columns\.time=t): no "):
        read(ABC, [[[0, 1, 1]] * 3], **keys)


def test_a_filter_keeps_line_numbers_and_may_empty_one_file_of_several(saved, tmp_path):
    saved(f"time,src,dst,demand,vrf\n{T0},A,B,1,blue", "1.csv")
    saved(f"time,src,dst,demand,vrf\n{T1},A,B,oops,blue\n{T1},A,B,2,red", "2.csv")
    assert read(ABC, tmp_path, where={"vrf": "red"})[1] == [{"AB": 2}]
    saved(f"time,src,dst,demand,vrf\n{T1},A,B,1,blue\n{T1},A,B,oops,red", "2.csv")
    with pytest.raises(InputError, match=r"2\.csv.*line 3.*'oops'"):
        read(ABC, tmp_path, where={"vrf": "red"})


@pytest.mark.parametrize("layout", ["long", "pairs", "wide", "a file for each"])
def test_names_of_one_node_add_up_and_the_longest_prefix_wins(saved, tmp_path, layout):
    flows = {
        "10.0.0.1>10.1.2.3": 1,
        "::ffff:10.0.0.2>10.1.2.3": 1,
        "XE-0/0/1>10.1.7.7": 4,
        "2001:DB8::5>A": 8,
        "10.0.0.1>203.0.113.1": 16,
    }
    lines = [f"{T0},{pair},{bps}" for pair, bps in flows.items()]
    files = {
        "long": ["\n".join(["time,src,dst,demand", *lines]).replace(">", ",")],
        "pairs": ["\n".join(["time,pair,demand", *lines])],
        "wide": [f"time,{','.join(flows)}\n{T0},{','.join(map(str, flows.values()))}"],
        "a file for each": [f"time,pair,demand\n{line}" for line in lines],
    }
    for number, text in enumerate(files[layout]):
        saved(text, f"flows/{number}.csv")
    assert read(ABC, tmp_path / "flows", node_map=saved(NODES, "nodes.csv"))[1] == [{"AB": 2, "BC": 4, "CA": 8}]


def test_a_row_that_is_repeated_under_a_map_counts_once(saved):
    flows = saved("time,src,dst,demand\n" + f"{T0},10.0.0.1,B,3\n" * 2)
    assert read(ABC, flows, node_map=saved(NODES, "nodes.csv"))[1] == [{"AB": 3}]


def test_a_map_applies_to_a_research_format(saved):
    sndlib = "?SNDlib native format; type: network; version: 1.0\nDEMANDS (\n%s)\n"
    lines = "".join(f" d{source} ( {source} B ) 1 2 UNLIMITED\n" for source in ("10.0.0.1", "10.0.0.2", "8.8.8.8"))
    assert read(ABC, saved(sndlib % lines), node_map=saved(NODES, "nodes"))[1] == [{"AB": 4e6}]


@pytest.mark.parametrize(
    "content",
    [
        "r1,A\nr2,B\n",
        "node;ifName\nA;r1\nB;r2\n",
        "site,loopback,vendor\nA,r1,x\nB,r2,y\n",
        "# from the inventory\nr1\tA\nr2\tB\n",
        '{"r1": "A", "r2": "B"}',
        '[{"address": "r1", "node": "A"}, {"address": "r2", "node": "B"}]',
    ],
)
def test_forms_of_a_map(saved, content):
    assert read(ABC, saved(f"time,r1>r2\n{T0},1"), node_map=saved(content, "nodes"))[1] == [{"AB": 1}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("r1,A\nr3,B", r"column 'dst': the topology has no node 'r2', and node_map=.*nodes does not list it"),
        ("r1,A\nr2,Q", r"gives 'r2' the node 'Q', which the topology does not have"),
        ("r1,A\nr2,B\nR1,C", r"nodes.*line 3: 'R1' is given to both 'A' and 'C'"),
        ("r1,A\n10.0.0.0/33,B", r"line 2: '10.0.0.0/33' is not a prefix"),
        ("address,node\nr1,A\nr2,", "leaves out an end of each of its pairs"),
        ("x,y,z\n1,2,3", "needs two columns"),
    ],
)
def test_faults_of_a_map(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(ABC, saved(f"time,src,dst,demand\n{T0},r1,r2,1"), node_map=saved(content, "nodes"))


def test_a_map_joins_the_interfaces_of_links_into_nodes(saved):
    nodes = saved("port,router\na:1,A\na:2,A\nb:1,B\nb:2,B\nlab,", "nodes.csv")
    links = "source,target,capacity\na:1,b:1,10\na:2,b:2,30\nB,A,5\nlab,a:1,1\n"
    assert read(saved(links), node_map=nodes)[0] == {"AB": 40, "BA": 5}
    with pytest.raises(InputError, match=r"line 6, column 'target'.*but not 'b:3'"):
        read(saved(links + "a:1,b:3,10"), node_map=nodes)


def test_new_capacities_may_mix_the_maps_names_with_the_topologys(saved):
    nodes = saved("port,router\na:1,A\na:2,A\nlab,", "nodes.csv")
    links = saved("source,target,capacity\na:1,B,1G\na:2,b,2G\nlab,B,4G")
    assert read_capacities(links, ABC, ReadSettings(node_map=nodes)) == {("A", "B"): 3e9}


def test_side_files_follow_the_keys(saved):
    tunnels = figure_2()
    keys = {
        "encoding": "cp1251",
        "decimal": "comma",
        "columns": {"source": "от", "target": "до"},
        "where": {"план": "да"},
        "node_map": saved("Юж,A\nШилд,D\n".encode("cp1251"), "nodes.csv"),
    }

    def side(name, value):
        return saved(f"от;до;{name};план\nЮж;Шилд;{value};да\nB;D;?;нет\n".encode("cp1251"))

    assert read_capacities(side("capacity", "1,500"), tunnels.topology, ReadSettings(**keys)) == {("A", "D"): 1.5}
    assert read_shares(side("share", "0,250"), tunnels, 0, TableSettings(**keys)).tolist() == [0.25, 0]
    found = read_tunnels(side("path", "Юж>C>Шилд"), tunnels.topology, TableSettings(**keys))
    assert found.labels["path"].to_pylist() == ["A>C>D"]
    routing = saved("path;split;план\nЮж>Шилд;1,000;да\nB>D;1;да\nB>C>D;1;нет".encode("cp1251"))
    assert read_splits(routing, tunnels, TableSettings(**keys)).tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("listed", ["10.1.7.1\n10.0.0.1\n10.1.0.1", "near,far\nC,A\nA,B"])
def test_the_order_of_nodes_follows_the_keys(saved, listed):
    keys = {"columns": {"source": "near", "target": "far"}} if "," in listed else {"node_map": saved(NODES, "nodes")}
    assert read(ABC, [[[0, 7, 0], [0, 0, 0], [0, 0, 0]]], node_order=saved(listed), **keys)[1] == [{"CA": 7}]
