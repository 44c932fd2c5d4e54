"""The rules for tables of links hold for the edges of GML, GraphML, JSON and NetworkX graphs too."""

import json

import networkx as nx
import pytest

from dote.core.errors import InputError
from dote.formats.in_memory import read_inputs
from dote.formats.read import read_topology
from dote.formats.reading import recording
from dote.formats.settings import ReadSettings

WRITERS = {
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "json": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
    "networkx": None,
}
NESTING = ["gml", "json", "networkx"]
LINK = {"source": "A", "target": "B", "capacity": 5}
GRAPHML = (
    '<graphml>{}<key id="c" attr.name="capacity" {}</key><graph edgedefault="directed"><node id="A"/><node id="B"/>'
    '<edge source="A" target="B"><data key="c" {}>5</data></edge></graph></graphml>'
)


@pytest.fixture(params=WRITERS)
def read(request, saved):
    """Reads directed edges, with the attributes of the whole graph, in one format."""

    def capacities(edges, whole=None, **options):
        graph, write = nx.DiGraph(edges, **whole or {}), WRITERS[request.param]
        return read_inputs(saved(write(graph)) if write else graph, None, ReadSettings(**options))[0].capacities()

    return capacities


@pytest.mark.parametrize(
    ("edge", "whole"),
    [
        ({"capacity": 5}, {"capacity_unit": "Mbps"}),
        ({"bw": 5}, {"Units": "Mbit/s", "delay_unit": "ms"}),
        ({"capacity": 5}, {"bandwidthUnit": "M"}),
        ({"capacity": 5}, {"comment": "capacities in Mbit/s"}),
        ({"capacity": 5}, {"scale": "Mbps", "demand_unit": "Gbps"}),
        ({"speed": 5, "speed_unit": "Mbps"}, {"unit": "Gbps"}),
        ({"capacity": "5k"}, {"unit": "kbit/s"}),
        ({"capacity": "5 Mbit/s"}, {"comment": "once in kbit/s, later in Gbit/s"}),
        ({"capacity": 5_000_000}, {"unit": "m", "community": "M", "traffic_unit": "Gbps"}),
    ],
)
def test_a_unit_applies_wherever_a_graph_states_it(read, edge, whole):
    assert read([("A", "B", edge)], whole) == {("A", "B"): 5e6}


@pytest.mark.parametrize(
    "text",
    [
        GRAPHML.format("<!-- capacity in Mbit/s -->", ">", ""),
        GRAPHML.format("", "><desc>in Mbit/s</desc>", ""),
        GRAPHML.format("", 'unit="Mbps">', ""),
        GRAPHML.format("", ">", 'unit="Mbps"'),
        '# in Mbit/s\ngraph [ directed 1 node [ id "A" ] node [ id "B" ] edge [ source "A" target "B" capacity 5 ] ]',
        json.dumps({"unit": "Mbit/s", "directed": True, "nodes": ["A", "B"], "links": [LINK]}),
        json.dumps({"graph": [["unit", "Mbps"]], "nodes": ["A", "B"], "links": [LINK | {"directed": True}]}),
        json.dumps({"units": {"capacities": "Mbps"}, "directed": "yes", "nodes": ["A", "B"], "links": [LINK]}),
        json.dumps({"meta": {"units": {"capacity": "Mbps", "delay": "us"}}, "directed": True, "links": [LINK]}),
        json.dumps({"unit": "Mbit/s", "topology": {"directed": True, "nodes": ["A", "B"], "edges": [LINK]}}),
    ],
)
def test_places_for_a_unit_that_one_format_has(links_in, text):
    assert links_in(text) == {("A", "B"): 5e6}


def test_an_sndlib_comment_gives_the_unit(links_in):
    text = "?SNDlib native format\n# capacities in Gbit/s\nNODES (\nA\nB\n)\nLINKS (\nL ( A B ) 5 0 0 0 ( )\n)\n"
    assert links_in(text, directed=True) == {("A", "B"): 5e9}


def test_a_comment_that_contradicts_repetita_draws_a_warning(links_in, caplog):
    text = "# bw in Mbit/s\nNODES 2\nlabel x y\nA 0 0\nB 0 0\nEDGES 1\nheader\ne 0 1 1 5 1\n"
    assert links_in(text) == {("A", "B"): 5e3}
    assert "names Mbit/s" in caplog.text


def test_the_decimal_comma_applies_to_graphs(read):
    assert read([("A", "B", {"capacity": "1,500 Gbps"})], decimal="comma") == {("A", "B"): 1.5e9}


def test_gml_with_two_capacities_for_an_edge_is_refused(links_in):
    with pytest.raises(InputError, match="'capacity' is given twice"):
        links_in("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 capacity 1 capacity 2 ] ]")


def test_a_stated_unit_that_is_no_rate_is_refused(read):
    with pytest.raises(InputError, match=r"'lambdas' is not a unit of rate. Set capacity_unit="):
        read([("A", "B", {"capacity": 5})], {"capacity_unit": "lambdas"})


@pytest.mark.parametrize("read", NESTING, indirect=True)
@pytest.mark.parametrize(
    "edge", [{"properties": {"capacity": 5e6}}, {"data": {"bw_mbps": 5}}, {"capacity": {"value": 5, "unit": "Mbps"}}]
)
def test_a_nested_capacity_wins_over_the_default(read, edge):
    assert read([("A", "B", edge)], capacity="1G") == {("A", "B"): 5e6}


@pytest.mark.parametrize("read", NESTING, indirect=True)
def test_a_capacity_under_an_unusual_path_is_named(read, caplog):
    edges = [("A", "B", {"te": {"max_bw": 5}})]
    with pytest.raises(InputError, match=r"If 'te.max_bw' holds it, name that with columns.capacity="):
        read(edges)
    assert read(edges, capacity="1G") == {("A", "B"): 1e9}
    assert "'te.max_bw'" in caplog.text
    assert read(edges, columns={"capacity": "te.max_bw"}) == {("A", "B"): 5}


def test_edges_are_filtered_and_checked_like_rows(read):
    edges = [("A", "B", {"capacity": 1, "status": "active"}), ("B", "A", {"capacity": 2, "status": "planned"})]
    with pytest.raises(InputError, match=r"'planned'. Set where.status=active"):
        read(edges)
    assert read(edges, where={"status": "active"}) == {("A", "B"): 1}
    assert read([("A", "B", {"ifSpeed": "4294967295", "ifHighSpeed": 40000})]) == {("A", "B"): 40e9}


def test_a_totem_link_has_a_status(links_in, caplog):
    links = "".join(
        f'<link><from node="{a}"/><to node="{b}"/><status>{status}</status><bw>5</bw></link>'
        for a, b, status in [("A", "B", "UP"), ("B", "A", "DOWN")]
    )
    text = f'<domain><topology><nodes><node id="A"/><node id="B"/></nodes><links>{links}</links></topology></domain>'
    assert len(links_in(text)) == 2
    assert "'DOWN'" in caplog.text
    assert links_in(text, where={"status": "up"}) == {("A", "B"): 5}


def test_a_node_map_joins_the_routers_of_a_graph(read, saved):
    edges = [
        (a, b, {"capacity": bps}) for a, b, bps in [("a1", "b", 1), ("a2", "b", 2), ("a1", "a2", 4), ("b", "x", 8)]
    ]
    sites = "router,node\na1,A\na2,A\nb,B\n"
    assert read(edges, node_map=saved(sites + "x,\n", "map.csv")) == {("A", "B"): 3}
    with pytest.raises(InputError, match="but not 'x'"):
        read(edges, node_map=saved(sites, "map.csv"))
    assert len(read(edges, node_map=saved("address,node\n192.0.2.1,a1\n", "map.csv"))) == 4


@pytest.mark.parametrize(
    "content",
    [
        {"Nodes": ["A", "B"], "Edges": [{"from": "A", "to": "B", "capacity": 5}]},
        {"graph": {"nodes": {"A": {}, "B": {}}, "edges": [LINK]}},
        {"elements": {"nodes": [{"data": {"id": "A"}}, {"data": {"id": "B"}}], "edges": [{"data": LINK}]}},
        {"elements": [{"data": {"id": "A"}}, {"data": {"id": "B"}}, {"data": LINK}]},
        {"nodes": [{"id": "A"}, {"id": "B"}], "links": [LINK | {"source": {"id": "A"}, "target": {"id": "B"}}]},
        {"nodes": [{"id": 0.0, "name": "A"}, {"id": 1, "name": "B"}], "links": [LINK | {"source": 0, "target": 1.0}]},
    ],
)
def test_dialects_of_node_link_json(links_in, content):
    assert links_in(json.dumps(content)) == {("A", "B"): 5, ("B", "A"): 5}


def test_float_ids_match_the_integers_of_demands(saved, trace_at):
    content = {"nodes": [{"id": 3.0}, {"id": 4.0}], "links": [LINK | {"source": 3.0, "target": 4.0}]}
    topology = read_topology(saved(json.dumps(content)), ReadSettings())
    assert list(trace_at(saved("source,target,demand\n3,4.0,7\n"), topology).values()) == [{"3>4": 7}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"nodes": [{"id": "A"}, {"id": "B"}]}, "nodes and no links"),
        ({"nodes": ["A", "B"], "links": []}, "has no links"),
        ({"nodes": ["A", "B"], "links": [["A", "B"]]}, "each link must be an object"),
        ({"nodes": ["A", "B"], "adjacency": [[{"id": "B"}], []]}, "adjacency form"),
        ({"nodes": [], "links": [LINK]}, "links and no nodes"),
        ({"nodes": ["A", "B"], "links": [{"u": "A", "v": "B"}]}, r"have 'u', 'v'.*columns.source= and columns.target="),
        ({"nodes": ["A", "B"], "links": [LINK, {"source": "B"}]}, r"links\[1\]: the link has no target"),
    ],
)
def test_a_refusal_names_what_a_graph_lacks(links_in, content, message):
    with pytest.raises(InputError, match=message):
        links_in(json.dumps(content))


def test_the_record_shows_how_a_graph_was_read(read):
    with recording() as record:
        read([("A", "B", {"bw": 5, "delay_ms": 1, "colour": "red"})], {"unit": "Mbps"})
    [reading] = record.summary()
    assert reading.columns == {"source": "source", "target": "target", "capacity": "bw", "latency": "delay_ms"}
    assert reading.units == {"capacity": "Mbps, from the graph's 'unit'"}
    assert reading.left_out == ["the link attributes 'colour'"]
    assert "links are directed" in reading.notes


@pytest.mark.parametrize(
    "name", ["links.csv", "zoo.gml", "zoo.graphml", "repetita.graph", "sndlib-native", "sndlib-xml", "totem", "zhang"]
)
def test_every_format_records_its_capacities(fixtures, name):
    with recording() as record:
        read_topology(str(fixtures / name), ReadSettings())
    assert all(reading.columns["capacity"] and reading.units["capacity"] for reading in record.summary())
