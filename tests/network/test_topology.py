import numpy as np
import pytest

from dote.core.errors import InputError
from dote.network.failures import link_capacities, parse_link
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from support import both_ways, figure_2


def test_the_order_of_links_changes_nothing():
    links = {("r10", "r2"): 1.0, ("r2", "r1"): 2.0, ("r1", "r10"): 3.0}
    one, other = Topology.from_links(links), Topology.from_links(dict(reversed(links.items())))
    assert one.nodes == ("r1", "r2", "r10")
    assert one.fingerprint == other.fingerprint
    assert one.fingerprint != Topology.from_links(links | {("r1", "r10"): 4.0}).fingerprint


def test_pairs_are_those_with_a_path():
    topology = figure_2().topology
    assert ["".join(pair) for pair in topology.named(topology.pairs)] == ["AC", "AD", "BC", "BD", "CD"]


def test_changes_are_named():
    after = Topology.from_links({("A", "B"): 2.0, ("B", "C"): 1.0})
    assert both_ways(["AB"]).changes_to(after) == [
        "nodes added: C",
        "links added: B>C",
        "links removed: B>A",
        "capacities changed: A>B",
    ]


def test_tunnels_are_grouped_by_pair_and_keep_their_order():
    tunnels = Tunnels.from_paths(figure_2().topology, ["BCD", "ACD", "BD", "AD", "ACD"])
    assert tunnels.labels["path"].to_pylist() == ["A>C>D", "A>D", "B>C>D", "B>D"]
    assert tunnels.first(1).labels["path"].to_pylist() == ["A>C>D", "B>C>D"]
    assert Tunnels.from_arrow(tunnels.topology, tunnels.to_arrow()).fingerprint == tunnels.fingerprint


def test_a_failure_takes_both_directions_and_a_capacity_one():
    topology = both_ways(["AB", "BC"])
    capacity_bps = link_capacities(topology, failed=[("B", "A")], capacities={("B", "C"): 5})
    assert dict(zip(topology.link_index, capacity_bps, strict=True)) == {
        ("A", "B"): 0,
        ("B", "A"): 0,
        ("B", "C"): 5,
        ("C", "B"): 1,
    }


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"failed": [("A", "C")]}, "no link from 'A' to 'C'"),
        ({"failed": [("A", "Z")]}, "no node 'Z'"),
        ({"failed": ("A", "B")}, "pair of node names"),
        ({"capacities": {("A", "B"): np.nan}}, "finite"),
    ],
)
def test_a_state_that_the_network_cannot_have_is_refused(state, message):
    with pytest.raises(InputError, match=message):
        link_capacities(both_ways(["AB", "BC"]), **state)


def test_node_names_may_hold_colons():
    assert parse_link(both_ways([("fe80::1", "b")]), "fe80::1:b") == ("fe80::1", "b")
