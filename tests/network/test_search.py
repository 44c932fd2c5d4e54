import csv
from itertools import islice, pairwise, permutations

import networkx as nx
import numpy as np
import pytest

from dote.core.errors import InputError
from dote.network import racke, search
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology
from support import both_ways, figure_2, random_topology, real_data

KINDS = ["ksp", "disjoint", "racke"]


def find(topology, kind, k=None):
    return search.find_tunnels(topology, TunnelSettings(kind=kind, k=k))


def by_pair(rows):
    paths = {}
    for row in rows:
        paths.setdefault((row["source"], row["target"]), []).append(row["path"].split(">"))
    return paths


def paths_of(topology, kind, k=None):
    return by_pair(find(topology, kind, k).labels.to_pylist())


def spelled(paths):
    return ["".join(path) for path in paths]


def awkward_topology(seed):
    """One-way links and unequal capacities; beside them an island, and a node with no link."""
    rng = np.random.default_rng(seed)
    links = [(f"n{a}", f"n{b}") for a, b in permutations(range(10), 2) if rng.random() < 0.12 + 0.03 * seed]
    return Topology.from_links({link: 100 ** rng.random() for link in [*links, ("x", "y")]}, nodes=["alone"])


TOPOLOGIES = [*map(awkward_topology, range(6)), random_topology(0, 16, 5), random_topology(1, 9, 12), both_ways(["AB"])]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_every_pair_gets_distinct_loop_free_paths_shortest_first(topology, kind):
    tunnels = find(topology, kind, k=3)
    assert np.array_equal(tunnels.pairs, topology.pairs)
    assert (tunnels.links.dtype, tunnels.link_start.dtype) == (np.int32, np.int64)
    for links in np.split(tunnels.links, tunnels.link_start[1:-1]):
        assert np.array_equal(topology.links[links[1:], 0], topology.links[links[:-1], 1])
    for paths in by_pair(tunnels.labels.to_pylist()).values():
        assert len(set(map(tuple, paths))) == len(paths) <= 3
        assert all(len(set(path)) == len(path) for path in paths)
        assert paths == sorted(paths, key=len)


@pytest.mark.parametrize("k", [1, 8, 20])
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_ksp_lengths_match_networkx(topology, k):
    graph = nx.DiGraph(list(topology.link_index))
    for pair, paths in paths_of(topology, "ksp", k).items():
        assert list(map(len, paths)) == list(map(len, islice(nx.shortest_simple_paths(graph, *pair), k)))


def test_ksp_finds_all_65_paths_of_a_complete_graph_of_six():
    paths = paths_of(both_ways(permutations("ABCDEF", 2)), "ksp", k=256)["A", "F"]
    expected = ["A" + "".join(middle) + "F" for stops in range(5) for middle in permutations("BCDE", stops)]
    assert sorted(spelled(paths)) == sorted(expected)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_each_disjoint_tunnel_is_the_shortest_left_until_none_is(topology):
    for pair, paths in paths_of(topology, "disjoint").items():
        graph = nx.DiGraph(list(topology.link_index))
        for path in paths:
            assert nx.is_path(graph, path)
            assert len(path) - 1 == nx.shortest_path_length(graph, *pair)
            graph.remove_edges_from([*pairwise(path), *pairwise(path[::-1])])
        assert not nx.has_path(graph, *pair)


def test_a_disjoint_tunnel_never_runs_backward_over_another():
    trap = both_ways(["SA", "AB", "BT", "SC", "CD", "DB", "AE", "EF", "FT"])
    assert spelled(paths_of(trap, "disjoint")["S", "T"]) == ["SABT"]


def test_k_defaults_to_8_and_to_no_limit_for_disjoint():
    complete = both_ways(permutations("ABCDEFGHIJK", 2))
    assert set(np.diff(find(complete, "ksp").pair_start)) == {8}
    assert set(np.diff(find(complete, "disjoint").pair_start)) == {10}
    assert np.diff(find(random_topology(0, 30, 30, 1), "racke").pair_start).max() == 8


@pytest.mark.parametrize("kind", ["ksp", "disjoint"])
def test_figure_2(kind):
    paths = paths_of(figure_2().topology, kind)
    assert spelled(paths["A", "D"] + paths["B", "D"]) == ["AD", "ACD", "BD", "BCD"]


@pytest.mark.parametrize(("kind", "file"), [("ksp", "tunnels-ksp8.csv"), ("disjoint", "tunnels-disjoint.csv")])
@pytest.mark.parametrize("network", ["abilene", "geant"])
def test_hop_counts_match_the_reference_tunnels(network, kind, file):
    def rows(name):
        return csv.DictReader(real_data(network, name).read_text().splitlines())

    topology = Topology.from_links({(row["source"], row["target"]): 1.0 for row in rows("links.csv")})
    ours, reference = paths_of(topology, kind), by_pair(rows(file))
    assert ours.keys() == reference.keys()
    for pair, paths in ours.items():
        for path, expected in zip(paths, reference[pair], strict=False):
            assert len(path) == len(expected)
            if kind == "disjoint" and path != expected:
                break  # after a tie that went the other way, different links are left
        else:
            assert len(paths) == len(reference[pair])


@pytest.mark.parametrize("kind", KINDS)
def test_the_result_does_not_depend_on_how_the_work_is_divided(kind, monkeypatch):
    topology = random_topology(2, 12, 8)
    whole = find(topology, kind)
    monkeypatch.setattr(search, "_HOPS_PER_CALL", 0)
    monkeypatch.setattr(search, "_TARGETS_PER_BLOCK", 5)
    assert find(topology, kind).fingerprint == whole.fingerprint


@pytest.mark.parametrize("kind", KINDS)
def test_a_vast_search_is_refused_before_it_starts(kind, monkeypatch):
    monkeypatch.setattr(search, "_from_all_sources", lambda *_: pytest.fail("the search started"))
    ring = both_ways([(f"n{i}", f"n{(i + 1) % 5000}") for i in range(5000)])
    with pytest.raises(InputError, match=r"on 5,000 nodes would hold about .* the limit is 500,000,000"):
        find(ring, kind)


def test_tunnels_that_outgrow_the_estimate_are_refused(monkeypatch):
    ring = both_ways(pairwise("ABCDEFGHA"))  # estimated at 256 hops; each of the 56 pairs has 8
    monkeypatch.setattr(search, "MOST_HOPS", 448)
    assert len(find(ring, "disjoint").links) == 448
    monkeypatch.setattr(search, "MOST_HOPS", 447)
    with pytest.raises(InputError, match="about 448 hops"):
        find(ring, "disjoint")


def test_a_racke_tree_edge_carries_the_capacity_of_its_cut():
    triangle = Topology.from_links({(a, b): 1.0 if "A" in (a, b) else 3.0 for a, b in permutations("ABC", 2)})
    direct = np.array([[-1, 0, 0], [1, -1, 1], [2, 2, -1]], dtype=np.int16)
    star_around_a = racke.DecompositionTree(np.array([[0, 0], [0, 1], [0, 2]], dtype=np.int16), direct)
    load = dict(zip(spelled(triangle.link_index), racke.relative_load(triangle, star_around_a), strict=True))
    assert load == {"AB": 4, "BA": 4, "AC": 4, "CA": 4, "BC": 0, "CB": 0}


def test_racke_keeps_the_heaviest_tree_paths():
    topology = random_topology(3, 14, 10)
    trees, weights = racke.weighted_trees(topology)
    assert weights.sum() == pytest.approx(1)
    for pair, paths in paths_of(topology, "racke", k=2).items():
        weight = {}
        for tree, share in zip(trees, weights, strict=True):
            path = tuple(topology.nodes[node] for node in tree_path(tree, *map(topology.node, pair)))
            weight[path] = weight.get(path, 0) + share
        assert sorted(weight[tuple(path)] for path in paths) == pytest.approx(sorted(weight.values())[-2:])


def tree_path(tree, source, target):
    up, down = tree.centres[source], tree.centres[target]
    parting = np.flatnonzero(up != down)[0]
    path = [source]
    for centre in [*up[parting - 1 :][::-1], *down[parting:]]:
        while path[-1] != centre:
            node = tree.toward[centre, path[-1]]
            path = path[: path.index(node) + 1] if node in path else [*path, node]
    return path


def test_racke_goes_around_a_thin_link():
    capacities = both_ways(["AC", "CD", "DB"], 1000.0).capacities() | both_ways(["AB"]).capacities()
    assert spelled(paths_of(Topology.from_links(capacities), "racke", k=1)["A", "B"]) == ["ACDB"]


def test_racke_limits(monkeypatch, caplog):
    topology = random_topology(0, 12, 8)
    monkeypatch.setattr(racke, "MOST_TREES", 2)
    assert np.diff(find(topology, "racke").pair_start).max() == 2
    assert "stopped at 2 trees" in caplog.text
    monkeypatch.setattr(racke, "MOST_NODES", 11)
    with pytest.raises(InputError, match="up to 11 nodes, and the topology has 12"):
        find(topology, "racke")
