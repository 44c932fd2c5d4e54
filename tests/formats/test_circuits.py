"""Topologies as operators keep them: circuits, with a direction or none, a status, and several speeds."""

import networkx as nx

from dote.formats.in_memory import read_inputs
from dote.formats.read import read_capacities
from dote.formats.settings import ReadSettings
from support import both_ways

HEADER = "source,target,capacity\n"


def both(**rates):
    return {way: rate for link, rate in rates.items() for way in (tuple(link), tuple(link[::-1]))}


def test_undirected_rows_add_up_from_either_end(links_in, saved, caplog):
    text = HEADER + "A,B,1\nB,A,2\nB,C,4\n"
    assert links_in(text, directed=False) == links_in(text, directed=False, mirror=True) == both(AB=3, BC=4)
    assert "directed=" not in caplog.text
    assert read_capacities(saved(text), both_ways(["AB", "BC"]), ReadSettings(directed=False)) == both(AB=3, BC=4)


def test_mirroring_circuits_from_opposite_ends_names_the_key(links_in, caplog):
    text = HEADER + "A,B,1\nB,A,1\n"
    links_in(text, mirror=True, directed=True)
    assert not caplog.text
    assert links_in(text, mirror=True) == both(AB=1)
    assert "If each row is an undirected circuit, set directed=false" in caplog.text


def test_a_file_that_is_undirected_by_its_format_can_be_read_as_directed(links_in, caplog):
    lines = ["?SNDlib native format", "NODES (", "A", "B", "C", ")", "LINKS ("]
    lines += ["L1 ( A B ) 1 0 0 0 ( )", "L2 ( B A ) 2 0 0 0 ( )"]
    assert links_in("\n".join([*lines, ")"]), directed=True) == {("A", "B"): 1e6, ("B", "A"): 2e6}
    assert not caplog.text
    assert links_in("\n".join([*lines, ")"])) == both(AB=3e6)
    assert "counts twice. If each is one direction of a link, set directed=true" in caplog.text
    links_in("\n".join([*lines, "L3 ( B C ) 2 0 0 0 ( )", ")"]))
    assert "is undirected, and lists A:B in both directions" in caplog.text


def test_directed_overrides_a_graph_object_and_a_format_that_mirrors(links_in):
    graph = nx.DiGraph([("A", "B", {"capacity": 1})])
    assert read_inputs(graph, None, ReadSettings(directed=False))[0].capacities() == both(AB=1)
    assert links_in("0,1,5\n", directed=True) == {("0", "1"): 5}
