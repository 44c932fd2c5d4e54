from itertools import product

import networkx as nx
import numpy as np
import pytest

from dote.baselines.catalogue import unsupported_reason
from dote.baselines.hops import HopByHop
from dote.network.failures import link_capacities
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.routing.scores import score
from support import both_ways, random_topology


def splits(topology, pair, multipath, failed=()):
    scheme = HopByHop(topology, topology.pairs, "mlu", multipath=multipath)
    routing = scheme.decide(np.ones((1, 1, len(topology.pairs))), link_capacities(topology, failed))
    rows = routing.to_arrow().to_pylist()
    return {row["path"]: row["split"] for row in rows if (row["source"], row["target"]) == tuple(pair)}


def test_ecmp_splits_at_each_hop_and_not_by_path():
    topology = both_ways(["SA", "SB", "AC", "AD", "BE", "CT", "DT", "ET"])
    assert splits(topology, "ST", True) == {"S>A>C>T": 0.25, "S>A>D>T": 0.25, "S>B>E>T": 0.5}
    assert splits(topology, "ST", True, [("D", "T")]) == {"S>A>C>T": 0.5, "S>B>E>T": 0.5}


def test_shortest_takes_the_widest_of_equal_next_hops():
    topology = Topology.from_links({("S", "A"): 1, ("S", "B"): 2, ("A", "T"): 2, ("B", "T"): 2})
    assert splits(topology, "ST", False) == {"S>B>T": 1}


@pytest.mark.parametrize(("seed", "multipath"), list(product(range(3), [False, True])))
def test_paths_are_those_of_networkx_before_and_after_failures(seed, multipath):
    topology = random_topology(seed, nodes=9, chords=5)
    scheme = HopByHop(topology, topology.pairs, "mlu", multipath=multipath)
    for failed in ([], [("n0", "n1")], [("n4", "n5"), ("n5", "n6"), ("n0", "n8")], []):
        capacity_bps = link_capacities(topology, failed)
        graph = nx.DiGraph(topology.named(topology.links[capacity_bps > 0]))
        graph.add_nodes_from(topology.nodes)
        routing = scheme.decide(np.ones((1, 1, len(topology.pairs))), capacity_bps)
        joined = [pair for pair in topology.named(topology.pairs) if nx.has_path(graph, *pair)]
        expected = {">".join(path) for pair in joined for path in nx.all_shortest_paths(graph, *pair)}
        used = {row["path"] for row in routing.to_arrow().to_pylist() if row["split"]}
        assert used <= expected
        assert len(used) == len(expected if multipath else joined)
        assert np.array_equal(routing.tunnels.pairs, topology.pairs)


def test_a_pair_that_is_cut_off_keeps_its_place_and_carries_nothing():
    topology = both_ways(["AB", "BC"])
    scheme, demand_bps = HopByHop(topology, topology.pairs, "flow", multipath=True), np.full(6, 0.25)
    routing = scheme.decide(demand_bps[None, None], link_capacities(topology, [("B", "C")]))
    assert routing.unroutable == [("A", "C"), ("B", "C"), ("C", "A"), ("C", "B")]
    assert score("flow", routing, demand_bps) == pytest.approx(0.5)
    assert len(scheme.decide(demand_bps[None, None], np.zeros(4)).unroutable) == 6


def test_ecmp_refuses_a_network_with_too_many_shortest_paths():
    grid = nx.relabel_nodes(nx.grid_2d_graph(16, 16), str)
    corner_to_corner = nx.shortest_path(grid, "(0, 0)", "(15, 15)")
    tunnels = Tunnels.from_paths(both_ways(grid.edges), [corner_to_corner])
    # 30 choose 15 paths, of 30 hops each.
    assert "has 4,653,525,600" in unsupported_reason("ecmp", tunnels, "mlu")
    assert unsupported_reason("shortest", tunnels, "mlu") is None
