"""Latency, IGP metric and distance, as each format states them."""

import json
import math
from datetime import timedelta

import networkx as nx
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from dote.core.errors import InputError
from dote.formats.in_memory import read_inputs
from dote.formats.settings import ReadSettings
from support import real_data

AB, BA, BC, CB = ("A", "B"), ("B", "A"), ("B", "C"), ("C", "B")
# Nashville to Los Angeles, the worked example of the haversine formula: 2887.26 km for a radius of 6372.8 km.
BNA, LAX, BNA_LAX_KM = (36.12, -86.67), (33.94, -118.40), 2887.26 * 6371.0088 / 6372.8


def topology_of(given, **options):
    return read_inputs(given, None, ReadSettings(**options))[0]


@pytest.fixture
def read(saved):
    return lambda content, **options: topology_of(saved(content), **options)


def one_link(header, cells):
    return f"source,target,capacity,{header}\nA,B,1G,{cells}\n"


def gml(nodes, edges="edge [ source 0 target 1 ]"):
    listed = " ".join(f'node [ id {i} label "{"ABC"[i]}" {node} ]' for i, node in enumerate(nodes))
    return f"graph [ {listed} {edges} ]"


def at(place):
    return "Latitude {} Longitude {}".format(*place)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("latency_ms", "4.1", {"latency": 4.1}),
        ("Delay (µs)", "4100", {"latency": 4.1}),
        ("delayUs", "4100", {"latency": 4.1}),
        ("LATENCY_S", "0.0041", {"latency": 4.1}),
        ("One-way delay in microseconds", "4100", {"latency": 4.1}),
        ("latency", "4100000ns", {"latency": 4.1}),
        ("latency_ms", "4100 µs", {"latency": 4.1}),
        ("latency,latency_unit", "4100,us", {"latency": 4.1}),
        ("latency,unit", "4100,us", {"latency": 4.1}),
        ("latency_ms,delay_us", "4.1,4100", {"latency": 4.1}),
        ("rtt_ms", "8.2", {"latency": 4.1}),
        ('"latency (round trip, us)"', "8200", {"latency": 4.1}),
        ("latency_rtt_ms", "8.2", {"latency": 4.1}),
        ("rtt_ms,latency_ms", "9,4.1", {"latency": 4.1}),
        ("latency_ms,rtt_ms", ",8.2", {"latency": 4.1}),
        ("weight", "20", {"metric": 20}),
        ("cost,IS-IS metric", "9000,20", {"metric": 20}),
        ("weight,ospf_cost", "3,20", {"metric": 20}),
        ("distance,unit", "120,M", {"distance": 120}),
        ("km", "120", {"distance": 120}),
        ("distance_m", "1500", {"distance": 1.5}),
        ("Length [miles]", "100", {"distance": 160.9344}),
        ("delay_ms,metric,fiber_km", "0,7,3", {"latency": 0, "metric": 7, "distance": 3}),
        ("delay_variation,cost (USD),cost ($),delays,mtu", "1,2,3,4,5", {}),
    ],
)
def test_columns_are_known_by_name_and_keep_their_units(read, header, cells, expected):
    assert read(one_link(header, cells)).stated_lengths() == {name: {AB: value} for name, value in expected.items()}


@pytest.mark.parametrize(
    "content",
    [
        "source,target,capacity,delay\n,,Gbit/s,us\nA,B,1,4100\n",
        "source,target,capacity,delay\n,,,[s]\nA,B,1G,0.0041\n",
        "Backbone, delays in µs\nsource,target,capacity,delay\nA,B,1G,4100\n",
        "source;target;capacity;delay_ms\nA;B;1G;4,1\n",
        "source;target;capacity;delay_us\nA;B;2,5G;4.100\n",
        '{"unit": "us", "links": [{"source": "A", "target": "B", "capacity": 1e9, "delay": 4100}]}',
    ],
)
def test_a_unit_or_a_decimal_mark_may_be_shown_elsewhere_in_a_table(read, content):
    assert read(content).stated_lengths() == {"latency": {AB: 4.1}}


def test_an_assumed_unit_and_a_halved_round_trip_are_told(read, caplog):
    assert read(one_link("rtt", "8"), mirror=True).stated_lengths() == {"latency": {AB: 4, BA: 4}}
    assert "'rtt' states no unit, and is read in ms" in caplog.text
    assert "the latency is half of it" in caplog.text
    caplog.clear()
    topology = read(one_link("delay,distance_km", "8,5"), mirror=True, latency_unit="s", distance_unit="miles")
    assert (topology.lengths["latency"][0], topology.lengths["distance"][0], caplog.text) == (8000, 5, "")


@pytest.mark.parametrize(
    ("content", "length", "cause"),
    [
        (one_link("latency_ms", "slow"), "latency", "line 2: 'slow' in 'latency_ms' is not a latency"),
        (one_link("latency_ms", "-1"), "latency", "'-1' in 'latency_ms' is not a latency of 0 or more"),
        (one_link("latency_ms", "inf"), "latency", "'inf' in"),
        (one_link("latency_ms", "5 km"), "latency", "'5 km' in"),
        (one_link("latency (ticks)", "5"), "latency", "'ticks' is not a unit of latency. Set latency_unit="),
        (one_link("latency_ms,latency_ms", "5,6"), "latency", "give different values"),
        (one_link("latency", "5\nB,A,1G,5000us"), "latency", "have a unit, and others have none"),
        (one_link("weight,cost", "5,6"), "metric", "'weight' and 'cost' give different values. Choose with columns"),
        (one_link("weight", "50%"), "metric", "'50%' in 'weight'"),
        ("source;target;capacity;km\nA;B;1G;1.234\n", "distance", "line 2, column 'km': in '1.234' the mark may be"),
        (gml([at((120, 340)), at((10, 20))]), "distance", "not degrees: A is at latitude 120"),
        (gml([at((0, 0)), at((0, 0))]), "distance", "0, 0 is taken to stand for no place"),
        (gml(["x 1 y 2", "x 3 y 4"]), "distance", "may not be degrees"),
        (gml([at(BNA), ""]), "distance", "no latitude and longitude in degrees for B"),
    ],
)
def test_what_cannot_be_read_is_missing_and_refused_only_when_asked_for(read, content, length, cause):
    topology = read(content, capacity="1G")
    assert topology.capacities()[AB] == 1e9
    with pytest.raises(InputError, match=r"have none: A>B.*Give the topology") as error:
        topology.link_lengths(length)
    assert cause in str(error.value)


def test_keys_name_a_column_and_are_checked(read):
    content = one_link("weight,cost,p99_us", "5,6,4100")
    chosen = read(content, columns={"metric": "cost", "latency": "p99_us"})
    assert chosen.stated_lengths() == {"latency": {AB: 4.1}, "metric": {AB: 6}}
    with pytest.raises(InputError, match=r"no link has a value for columns\.metric=costs"):
        read(content, columns={"metric": "costs"})
    with pytest.raises(InputError, match="latency_unit=km is not a unit such as ms"):
        read(content, latency_unit="km")


@pytest.mark.parametrize(
    ("name", "latency_ms"), [("port_to_port_us", 8), ("latencyus", 8), ("delay_us_p99", 8), ("p99 RTT (us)", 4)]
)
def test_a_named_column_keeps_its_unit_and_is_halved_only_if_it_is_a_round_trip(read, name, latency_ms):
    assert read(one_link(name, "8000"), columns={"latency": name}).stated_lengths() == {"latency": {AB: latency_ms}}


def test_parallel_links_take_the_largest_latency_and_the_least_metric(caplog):
    graph = nx.MultiGraph()
    graph.add_edges_from([(*AB, {"latency_ms": 2, "metric": 10}), (*BA, {"latency_ms": 3, "metric": 20})])
    graph.add_edges_from([(*BC, {"latency_ms": 1, "metric": 5}), (*BC, {"metric": 5})])
    lengths = topology_of(graph, capacity="1G").stated_lengths()
    assert lengths == {"latency": {AB: 3, BA: 3}, "metric": {AB: 10, BA: 10, BC: 5, CB: 5}}
    assert "parallel links differ, and the largest counts: A>B, B>A" in caplog.text
    assert "only some of the parallel links have one, so these have none: B>C, C>B" in caplog.text


def test_a_listed_direction_keeps_its_own_length_and_a_mirrored_one_copies(read):
    topology = read(one_link("metric", "1\nB,A,1G,2\nB,C,1G,3"), mirror=True)
    assert topology.stated_lengths() == {"metric": {AB: 1, BA: 2, BC: 3, CB: 3}}


@pytest.mark.parametrize(
    "write",
    [nx.write_gml, nx.write_graphml, lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))), None],
)
def test_graph_formats_give_attributes_and_fill_in_distances_from_places(tmp_path, write):
    graph = nx.Graph(delay_unit="us")
    graph.add_nodes_from([("A", {"lat": BNA[0], "lon": BNA[1]}), ("B", {"Latitude": LAX[0], "Longitude": LAX[1]})])
    graph.add_edges_from([(*AB, {"delay": 1500, "weight": 7}), (*BC, {"delay": "2ms", "distance_km": 12.5})])
    if write:
        write(graph, tmp_path / "graph")
    topology = topology_of(tmp_path / "graph" if write else graph, capacity="1G")
    lengths = topology.stated_lengths()
    assert lengths.pop("distance") == pytest.approx({AB: BNA_LAX_KM, BA: BNA_LAX_KM, BC: 12.5, CB: 12.5}, rel=1e-6)
    assert lengths == {"latency": {AB: 1.5, BA: 1.5, BC: 2, CB: 2}, "metric": {AB: 7, BA: 7}}
    for again in (topology.to_networkx(), topology.to_arrow(), topology.to_arrow().to_pandas(), topology):
        assert topology_of(again).stated_lengths() == topology.stated_lengths()


@pytest.mark.parametrize(
    ("one", "other", "degrees"),
    [((0, 0), (0, 90), 90), ((90, 5), (-90, 7), 180), ((0, 179.5), (0, -179.5), 1), ((60, 10), (60, 190), 60)],
)
def test_great_circles_have_their_known_lengths(read, one, other, degrees):
    distances = read(gml([at(one), at(other)]), capacity="1G").lengths["distance"]
    assert distances.tolist() == pytest.approx([math.radians(degrees) * 6371.0088] * 2)


def test_distances_of_no_unit_are_not_mixed_with_great_circles(read):
    edges = "edge [ source 0 target 1 ] edge [ source 1 target 2 length 3 ]"
    topology = read(gml([at(BNA), at(LAX), at(LAX)], edges), capacity="1G")
    assert topology.stated_lengths() == {"distance": {BC: 3, CB: 3}}


def test_durations_keep_their_units(tmp_path):
    table = pa.table({"source": ["A"], "target": ["B"], "capacity": [1e9], "delay": [timedelta(microseconds=4100)]})
    pyarrow.parquet.write_table(table, tmp_path / "links.parquet")
    for given in (table, pd.DataFrame(table.to_pydict()), tmp_path / "links.parquet"):
        assert topology_of(given).stated_lengths() == {"latency": {AB: 4.1}}


def test_a_column_of_lists_does_not_refuse_the_table():
    table = pa.table({"source": ["A"], "target": ["B"], "capacity": [1e9], "delay": [[1, 2]]})
    assert "where single values are needed" in topology_of(table).length_notes["latency"]


_SNDLIB_XML = """<network><networkStructure><nodes coordinatesType="{}">
<node id="A"><coordinates><x>-86.67</x><y>36.12</y></coordinates></node>
<node id="B"><coordinates><x>-118.40</x><y>33.94</y></coordinates></node></nodes>
<links><link id="L"><source>A</source><target>B</target></link></links></networkStructure></network>"""
_RESEARCH_FILES = {
    "repetita": (
        "NODES 2\nlabel x y\nA -86.67 36.12\nB -118.40 33.94\n"
        "EDGES 1\nlabel src dest weight bw delay\ne 0 1 7 9 4100\n",
        {"latency": 4.1, "metric": 7, "distance": BNA_LAX_KM},
    ),
    "repetita, a node without a place": (
        "NODES 2\nlabel x y\nA 0.0 0.0\nB -118.40 33.94\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 7 9 x\n",
        {"metric": 7},
    ),
    "zhang": (
        "router\nA Nashville 36.12 -86.67\nB Los_Angeles 33.94 -118.40\nlink\nA B 9 7\n",
        {"metric": 7, "distance": BNA_LAX_KM},
    ),
    "totem": (
        """<domain><info><units><unit type="delay" value="µs"/></units></info><topology><nodes>
        <node id="A"><location latitude="36.12" longitude="-86.67"/></node>
        <node id="B"><location latitude="33.94" longitude="-118.40"/></node></nodes>
        <links><link id="L"><from node="A"/><to node="B"/><delay>4100</delay></link></links></topology>
        <igp><links><link id="L"><static><metric>7</metric><te-metric>1</te-metric></static></link></links></igp>
        </domain>""",
        {"latency": 4.1, "metric": 7, "distance": BNA_LAX_KM},
    ),
    "sndlib": (
        "?SNDlib native format\nNODES (\nA ( -86.67 36.12 )\nB ( -118.40 33.94 )\n)\n"
        "LINKS (\nL ( A B ) 9 1 2 3 ( )\n)\n",
        {"distance": BNA_LAX_KM},
    ),
    "sndlib xml": (_SNDLIB_XML.format("geographical"), {"distance": BNA_LAX_KM}),
    "sndlib xml, pixels": (_SNDLIB_XML.format("pixel"), {}),
}


@pytest.mark.parametrize("name", _RESEARCH_FILES)
def test_research_formats(read, name):
    content, expected = _RESEARCH_FILES[name]
    lengths = read(content, capacity="1G").stated_lengths()
    assert {length: values[AB] for length, values in lengths.items()} == pytest.approx(expected, rel=1e-6)


def test_files_of_one_network_join_their_lengths_unless_they_disagree(saved, tmp_path):
    saved(one_link("metric", "1"), "net/a.csv")
    saved(one_link("metric,km", "2,30"), "net/b.csv")
    topology = topology_of(tmp_path / "net")
    assert topology.stated_lengths() == {"distance": {AB: 30}}
    assert "give different values" in topology.length_notes["metric"]


def test_abilenes_weights_follow_its_distances():
    lengths = topology_of(real_data("samples/zhang/topo-2003-04-10.txt")).stated_lengths()
    assert lengths["metric"]["ATLAng", "HSTNng"] == 1176
    assert lengths["distance"]["ATLAng", "HSTNng"] == pytest.approx(1176, rel=0.05)
    assert lengths["distance"]["ATLAng", "ATLA-M5"] == 0
