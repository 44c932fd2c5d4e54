import networkx as nx
import pytest

from dote.core.errors import InputError
from dote.evaluation.scenarios.outages import outages_of
from dote.evaluation.settings import FailureSettings
from dote.network.topology import Topology
from support import both_ways, random_topology

RING_WITH_TAIL = both_ways(["AB", "BC", "CD", "DA", "DE"])


def failed(topology, seed=0, **options):
    """The name of each case, and the links that are down in it."""
    return {
        outage.name: {"".join(link) for link in topology.named(topology.links[outage.capacity_bps == 0])}
        for outage in outages_of(topology, FailureSettings(**options), seed)
    }


def test_by_default_each_link_fails_once_in_both_directions():
    assert failed(RING_WITH_TAIL) == {f"{a}:{b}": {a + b, b + a} for a, b in ["AB", "AD", "BC", "CD", "DE"]}


def test_named_links_fail_together_and_nodes_in_turn():
    assert failed(RING_WITH_TAIL, links=["B:A", "D:E"], nodes=["E", "B"]) == {
        "B:A, D:E": {"AB", "BA", "DE", "ED"},
        "E": {"DE", "ED"},
        "B": {"AB", "BA", "BC", "CB"},
    }


@pytest.mark.parametrize("count", [1, 2, 4])
def test_random_failures_are_distinct_and_leave_the_network_connected(count):
    topology = random_topology(3, nodes=12, chords=6)
    outages = outages_of(topology, FailureSettings(random=[count], cases=10), 0)
    assert len({outage.name for outage in outages}) == len(outages) == 10
    for outage in outages:
        assert (outage.capacity_bps == 0).sum() == 2 * count
        graph = nx.DiGraph(topology.links[outage.capacity_bps > 0].tolist())
        assert len(graph) == 12
        assert nx.is_strongly_connected(graph)


def test_random_failures_follow_the_seed():
    topology = random_topology(3, nodes=12, chords=6)
    first, again, other = (failed(topology, seed, random=[2], cases=5) for seed in (1, 1, 2))
    assert first == again != other


def test_a_small_network_gives_every_case_that_it_has():
    assert set(failed(RING_WITH_TAIL, random=[1])) == {"A:B", "A:D", "B:C", "C:D"}


def test_one_way_links_are_kept_where_nothing_else_leads_their_way():
    topology = Topology.from_links(dict.fromkeys(map(tuple, ["AB", "BC", "CA", "AD", "DB"]), 1.0))
    assert failed(topology, random=[1]) == {"A:B": {"AB"}}


def test_groups_come_from_a_file_whose_faults_are_named(tmp_path):
    file = tmp_path / "risks.csv"
    file.write_text("group,source,target\nduct 1,A,B\nbridge,E,D\nduct 1,c,b\n")
    assert failed(RING_WITH_TAIL, groups=str(file)) == {"duct 1": {"AB", "BA", "BC", "CB"}, "bridge": {"DE", "ED"}}
    file.write_text("group,source,target\nduct 1,A,B\nduct 1,A,C\n")
    with pytest.raises(InputError, match=r"risks\.csv, line 3.*no link from 'A' to 'C'"):
        failed(RING_WITH_TAIL, groups=str(file))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"random": [2]}, "no 2 links"), ({"nodes": ["F"]}, "no node 'F'"), ({"links": ["A:E"]}, "no link from 'A'")],
)
def test_failures_that_cannot_happen_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        failed(RING_WITH_TAIL, **options)
