import json

import pytest

from dote.core.errors import InputError
from dote.formats.files import limits
from dote.formats.read import read_capacities, read_topology
from dote.formats.settings import ReadSettings
from support import both_ways

HEADER = "source,target,capacity\n"


def gml(labels, edges):
    nodes = "".join(f'node [ id {i} label "{label}" ]\n' for i, label in enumerate(labels))
    return "graph [\n" + nodes + "".join(f"edge [ source {a} target {b} {rest} ]\n" for a, b, rest in edges) + "]"


def test_a_link_list_is_directed_as_written(links_in, caplog):
    text = HEADER + "A,B,1\nB,A,2\nB,C,3\n"
    assert links_in(text) == {("A", "B"): 1, ("B", "A"): 2, ("B", "C"): 3}
    assert "one-way (B>C). mirror=true" in caplog.text
    assert links_in(text, mirror=True) == {("A", "B"): 1, ("B", "A"): 2, ("B", "C"): 3, ("C", "B"): 3}
    assert "lists A:B in both directions, so those rows do not add up" in caplog.text


def test_parallel_links_add_up_and_loops_are_dropped(links_in, caplog):
    assert links_in(HEADER + "A,B,10G\nA,B,2.5Gbps\nA,A,\nB,A,9920 Mbit/s\n") == {
        ("A", "B"): 12.5e9,
        ("B", "A"): 9.92e9,
    }
    assert "added up: A>B" in caplog.text
    assert "1 self-loops are dropped, at A" in caplog.text


def test_a_capacity_is_never_invented(links_in):
    for text in HEADER + "A,B,\n", "source,target\nA,B\n", "source,target,weight\nA,B,5\n":
        with pytest.raises(InputError, match=r"line 2: 1 of 1 links state no capacity \(A>B\). Set capacity="):
            links_in(text)
        assert links_in(text, capacity="10G") == {("A", "B"): 1e10}
    assert links_in(HEADER + "A,B,\nB,A,7\n", capacity="1e3") == {("A", "B"): 1e3, ("B", "A"): 7}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Src;Dst;Capacity (Gbit/s)\nA;B;2,5\n", {}),
        ("from,to,bandwidth_mbps\nA,B,2500\n", {"capacity_unit": "G"}),
        ("A-End\tZ-End\tGbps\nA\tB\t2.5\n", {}),
        ("source,target,capacity,unit\nA,B,2.5,Gbps\n", {}),
        ("source,target,capacity,unit\nA,B,2.5G,0\n", {}),
        ("source,target,capacityGbps\nA,B,2.5\n", {}),
        ('source,target,"Port speed\n(Gbps)"\nA,B,2.5\n', {}),
        ("Links, in Gbit/s\n" + HEADER + "A,B,2.5\n", {}),
        (HEADER + "A,B,2 x 1.25GigE\n", {}),
        (HEADER + "A,B,1G\n" + HEADER + "A,B,1.5G\n", {}),
        ('{"directed": 1, "nodes": ["A", "B"], "edges": [{"from": "A", "to": "B", "bw": 2.5, "unit": "Gbps"}]}', {}),
        ('{"directed": 1, "nodes": [{"id": "B"}, {"id": "A"}], "links": [{"source": 1, "target": 0, "bw": 25e8}]}', {}),
        (HEADER + ",,[Gbit/s]\nA,B,2.5\n", {}),
        (HEADER + "A,B,2.5\n", {"capacity_unit": "Gbit/s", "unit": "kbps"}),
        (HEADER + 'A,B,"2,500,000,000"\n', {}),
        ('[{"src": "A", "dst": "B", "capacity": "2.5G"}]', {}),
    ],
)
def test_units_and_column_names(links_in, text, options):
    assert links_in(text, **options) == {("A", "B"): 2.5e9}


def test_a_capacity_without_its_unit_draws_a_warning(links_in, saved, caplog):
    links_in(HEADER + "A,B,10G\nB,A,2M\n")
    read_capacities(saved(HEADER + "A,B,0\nB,A,100G\n"), both_ways(["AB"], 1e10), ReadSettings())
    assert not caplog.text
    links_in(HEADER + "A,B,10G\nB,A,10000\n")
    assert "B>A has 10000 bit/s, and A>B has 1e+10" in caplog.text
    read_capacities(saved(HEADER + "A,B,5G\nB,A,5\n"), both_ways(["AB"], 1e10), ReadSettings())
    assert "the capacity of B>A changes by a factor of 1000 or more" in caplog.text


def test_json_that_lists_both_directions_is_directed_unless_it_says_otherwise(links_in, caplog):
    links = [{"source": "A", "target": "B", "capacity": 1}, {"source": "B", "target": "A", "capacity": 2}]
    content = {"nodes": ["A", "B"], "links": links}
    assert links_in(json.dumps(content)) == {("A", "B"): 1, ("B", "A"): 2}
    assert links_in(json.dumps(content | {"links": links[:1]})) == {("A", "B"): 1, ("B", "A"): 1}
    assert not caplog.text
    assert links_in(json.dumps(content | {"directed": False})) == {("A", "B"): 3, ("B", "A"): 3}
    assert "each capacity counts twice" in caplog.text


def test_names_stay_text(links_in, saved):
    names = ["NA", "007", "7", "1e3", "null", "=1+1", "a:b", "<b>x</b>", "a>b", "#1"]
    assert links_in(HEADER + "".join(f"{name},hub,1\n" for name in names)) == {(name, "hub"): 1 for name in names}


def test_repeated_and_missing_labels(links_in, caplog):
    text = gml(["X", "X", "", "X_0"], [(0, 1, "capacity 1"), (2, 3, "capacity 1")])
    assert {node for link in links_in(text) for node in link} == {"X_0_0", "X_1", "2", "X_0"}
    assert "2 nodes share labels" in caplog.text
    assert "without a label" in caplog.text
    assert {node for link in links_in(text, node_names="id") for node in link} == set("0123")


def test_names_that_look_alike_are_reported(links_in, caplog):
    assert len(links_in(HEADER + "Bern,X,1\nX,BERN,1\n")) == 2
    assert "look alike: 'Bern', 'BERN'" in caplog.text
    links_in(HEADER + "Bern,X,1\n# Bern,Y,1\n")
    assert "look alike: 'Bern', '# Bern'" in caplog.text


def test_a_disconnected_topology_keeps_its_lone_nodes(saved):
    topology = read_topology(saved(gml("ABC", [(0, 1, 'LinkLabel "155Mb/s"')])), ReadSettings())
    assert topology.nodes == ("A", "B", "C")
    assert topology.capacity_bps.tolist() == [155e6, 155e6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("\ufeff\r\n", "is empty"),
        ("\n<!DOCTYPE html>\n<html><body>source,target,capacity</body></html>", "is a web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save the sheet as CSV"),
        (HEADER, "has no links"),
        ("A,B,1\nB,A,1\n", "no header with the columns source, target and capacity"),
        ("node1,node2,1\nnode2,node1,1\n", "no header"),
        (HEADER + "A,B,1\n\nB,A,-1\n", "line 4: the capacity -1 is negative"),
        (HEADER + "A,B,0\n", "line 2: the capacity is 0"),
        (HEADER + "A,B,fast\n", "line 2, column 'capacity': 'fast' is not a number"),
        (HEADER + "A,B,10GB\n", "'10GB' is not a number or a rate"),
        (HEADER + "A,B,1\nA,C,1,000\n", "line 3: the header has 3 columns, and this row has 4"),
        (HEADER + "A,B,1\nB,", "line 3: the header has 3 columns"),
        (HEADER + '"A\n1",B,1\n,B,1\n', "line 4: the source has no name"),
        ('source,target,capacity,note\nA,B,1,"open\nB,A,1,x\n', "line 2: a quote is opened and never closed"),
        ("source,target,capacity,capacity\nA,B,1,2\n", "both give the capacity"),
        ("source,target,capacity (lanes)\nA,B,1\n", "capacity_unit="),
        (gml("AB", [(0, 5, "capacity 1")]), "line 4: the node '5' is not among the nodes"),
        (gml("AB", [(0, 1, "capacity 1")])[:-1], "cut short"),
        (gml("AB", [(0, 1, 'LinkLabel "2-34 Mbit/s"')]), "capacity="),
        ("NODES 2\nlabel x y\nA 0 0\nB 0 0\nEDGES 2\nheader\ne 0 1 1 5 1\n", "says 'EDGES 2', and 1 lines follow"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]><graphml><graph><node id="&a;"/></graph></graphml>', "entities"),
        ("<graphml>" + "<a>" * 100 + "</a>" * 100 + "</graphml>", "nested deeper"),
        ("[" * 100 + "]" * 100, "nested deeper"),
        ("[" * 100_000, "nested deeper"),
        ("graph [" + " a [" * 100, "nested deeper"),
        (HEADER + "".join(f"n{i},hub,1\n" for i in range(limits.MAX_NODES)), "more nodes than the limit"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_refusals(links_in, text, message):
    with pytest.raises(InputError, match=rf"data\.txt.*{message}"):
        links_in(text)


def test_changed_capacities(saved, caplog):
    topology = both_ways(["AB", "BC"])
    path = saved(HEADER + "A,B,0\nC,B,5G\nB,C,4G\n")
    assert read_capacities(path, topology, ReadSettings()) == {("A", "B"): 0, ("C", "B"): 5e9, ("B", "C"): 4e9}
    assert "B>A keep their capacity" in caplog.text
    assert read_capacities(path, topology, ReadSettings(mirror=True))["B", "A"] == 0
    respelled = saved(HEADER + "a,b,1\nB,A,2\n")
    assert read_capacities(respelled, topology, ReadSettings(mirror=True)) == {("A", "B"): 1, ("B", "A"): 2}
    graph = saved(gml("AB", [(0, 1, "capacity 3")]))
    assert read_capacities(graph, topology, ReadSettings()) == {("A", "B"): 3, ("B", "A"): 3}
    with pytest.raises(InputError, match="line 3: the topology has no link from 'A' to 'C'"):
        read_capacities(saved(HEADER + "A,B,1\nA,C,1\n"), topology, ReadSettings())
