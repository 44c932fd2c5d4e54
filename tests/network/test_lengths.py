"""Tunnels, shortest paths and pinned traffic under lengths other than hops."""

from dataclasses import replace
from itertools import islice, pairwise, permutations

import networkx as nx
import numpy as np
import pytest
import torch

from dote.baselines.hops import HopByHop
from dote.core.errors import InputError
from dote.models.tunnel_ops import TunnelOps
from dote.network.failures import link_capacities
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.routing.pinning import pinned_splits
from dote.solvers.commodities import Commodities
from support import both_ways, random_topology


def measured(topology, values, length="latency"):
    return topology.with_lengths({length: dict(zip(topology.link_index, values, strict=True))})


def cables(**latency_ms):
    topology = both_ways(list(latency_ms))
    return measured(topology, [latency_ms.get(a + b, latency_ms.get(b + a)) for a, b in topology.link_index])


def random_case(seed):
    """One-way links and an island. Even seeds have few different lengths, and so many ties."""
    rng = np.random.default_rng(seed)
    links = [(f"n{a}", f"n{b}") for a, b in permutations(range(9), 2) if rng.random() < 0.3]
    topology = Topology.from_links({link: 10 ** rng.random() for link in [*links, ("x", "y")]})
    topology = measured(topology, rng.integers(1, 2**24 if seed % 2 else 4, len(topology.links)).tolist(), "metric")
    return topology, topology.to_networkx()


def paths_of(tunnels):
    paths = {}
    for row in tunnels.labels.to_pylist():
        paths.setdefault((row["source"], row["target"]), []).append(row["path"].split(">"))
    return paths


def find(topology, length="metric", **options):
    return find_tunnels(topology, TunnelSettings(**options), length)


@pytest.mark.parametrize("seed", range(6))
def test_ksp_finds_the_lengths_that_networkx_does(seed):
    topology, graph = random_case(seed)
    tunnels, expected = find(topology, k=7), []
    for pair, paths in paths_of(tunnels).items():
        theirs = islice(nx.shortest_simple_paths(graph, *pair, "metric"), 7)
        expected += [nx.path_weight(graph, path, "metric") for path in theirs]
        assert len({tuple(path) for path in paths if nx.is_simple_path(graph, path)}) == len(paths)
    assert np.array_equal(tunnels.pairs, topology.pairs)
    assert tunnels.lengths.tolist() == expected


@pytest.mark.parametrize("seed", range(4))
def test_each_disjoint_tunnel_is_the_shortest_of_what_is_left(seed):
    topology, whole = random_case(seed)
    for pair, paths in paths_of(find(topology, kind="disjoint")).items():
        graph = whole.copy()
        for path in paths:
            assert nx.path_weight(graph, path, "metric") == nx.shortest_path_length(graph, *pair, "metric")
            graph.remove_edges_from([*pairwise(path), *pairwise(path[::-1])])
        assert not nx.has_path(graph, *pair)


@pytest.mark.parametrize("kind", ["ksp", "disjoint", "racke"])
@pytest.mark.parametrize("length", ["hops", "metric"])
def test_max_stretch_drops_only_what_is_too_long_and_leaves_each_pair_a_tunnel(kind, length):
    topology, graph = random_case(1)
    nx.set_edge_attributes(graph, 1, "hops")
    bounded, free = (paths_of(find(topology, length, kind=kind, max_stretch=most)) for most in (1.3, None))
    assert bounded != free
    for pair, paths in free.items():
        lengths = [nx.path_weight(graph, path, length) for path in paths]
        least = nx.shortest_path_length(graph, *pair, length)
        assert lengths == sorted(lengths)
        near = [path for path, each in zip(paths, lengths, strict=True) if each <= 1.3 * least]
        assert bounded[pair] == (near or [nx.shortest_path(graph, *pair, length)])


def test_a_tunnel_exactly_at_the_bound_stays():
    tunnels = Tunnels.from_paths(cables(AB=100, AC=100, CB=15), ["AB", "ACB"], "latency")
    assert [len(tunnels.within_stretch(most)) for most in (1.15, 1.1499)] == [2, 1]


@pytest.mark.parametrize("multipath", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_shortest_and_ecmp_follow_networkx_before_and_after_a_failure(seed, multipath):
    topology, graph = random_case(seed)
    scheme = HopByHop(topology, topology.pairs, "mlu", multipath=multipath, length="metric")
    for failed in ([], list(topology.link_index)[:2]):
        graph.remove_edges_from([*failed, *(link[::-1] for link in failed)])
        routing = scheme.decide(np.ones((1, 1, len(topology.pairs))), link_capacities(topology, failed))
        assert routing.tunnels.length == "metric"
        for pair, paths in paths_of(routing.tunnels).items():
            if nx.has_path(graph, *pair):
                theirs = sorted(nx.all_shortest_paths(graph, *pair, "metric"))
                assert sorted(paths) == theirs if multipath else len(paths) == 1 and paths[0] in theirs


def test_decimal_lengths_tie_as_they_do_on_paper():
    topology = cables(AB=0.3, AC=0.1, CB=0.2)
    assert paths_of(HopByHop(topology, topology.pairs, "mlu", multipath=True, length="latency").tunnels)["A", "B"] == [
        ["A", "B"],
        ["A", "C", "B"],
    ]


def test_links_of_no_length_make_no_loops_and_no_tunnel_of_no_length():
    topology = cables(AB=0, BC=0, AC=0, CD=5)
    tunnels = HopByHop(topology, topology.pairs, "mlu", multipath=True, length="latency").tunnels
    assert paths_of(tunnels)["A", "D"] == [["A", "C", "D"]]
    assert tunnels.lengths.min() == 0.005
    with pytest.raises(InputError, match="the latency of every link is 0"):
        find(cables(AB=0), "latency")


@pytest.mark.parametrize(
    ("failed", "shortest"), [([], "AEB"), (["AE"], "ACB"), (["AE", "AC"], "AB"), (["AE", "AC", "AB"], "ADB")]
)
def test_every_form_pins_to_the_shortest_live_tunnel_and_the_first_on_a_tie(failed, shortest):
    # In float32, the detour of ADB equals those of ACB and AB.
    topology = cables(AD=100, DB=200.000001, AC=100.1, CB=199.9, AB=300, AE=1, EB=1)
    paths = ["ADB", "ACB", "AB", "AEB"]
    tunnels, share = Tunnels.from_paths(topology, paths, "latency"), np.array([0.25])
    capacity_bps = link_capacities(topology, map(tuple, failed))
    expected = [0.25 * (path == shortest) for path in paths]
    assert pinned_splits(tunnels, share, capacity_bps).tolist() == expected
    assert TunnelOps(tunnels, share).floors(torch.tensor(capacity_bps[:, None]).float())[:, 0].tolist() == expected
    assert paths[Commodities.of(tunnels, capacity_bps, share).tunnel[0]] == shortest


def test_detours_have_no_unit_and_equal_lengths_give_what_hops_do():
    topology = random_topology(0)
    by_hops = find(topology, "hops")
    even = find(measured(topology, [7.3] * len(topology.links)), "latency")
    assert even.labels == by_hops.labels
    assert TunnelOps(by_hops).detour.tolist() == (by_hops.hops - by_hops.least_hops).tolist()
    assert TunnelOps(even).detour.tolist() == pytest.approx(TunnelOps(by_hops).detour.tolist())


def test_only_the_lengths_in_use_are_in_a_fingerprint_and_subsets_keep_them():
    plain = Tunnels.from_paths(both_ways(["AB", "AC", "CB"]), ["AB", "ACB"])
    one, other = (replace(plain, topology=cables(AB=ms, AC=1, CB=1)) for ms in (5, 6))
    assert plain.fingerprint == one.fingerprint == other.fingerprint
    one, other = replace(one, length="latency"), replace(other, length="latency")
    assert len({plain.fingerprint, one.fingerprint, other.fingerprint}) == 3
    assert (one.least_lengths.tolist(), one.first(1).least_lengths.tolist()) == ([2, 2], [5])
