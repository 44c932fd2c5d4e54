"""A network and its traffic read back the same from any layout, unit, encoding and spelling of times."""

import os
import tempfile
from contextlib import chdir, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import combinations, pairwise, permutations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, note, settings
from hypothesis import strategies as st

from dote.formats.read import read_demands, read_topology
from dote.formats.settings import ReadSettings
from dote.network.topology import Topology
from writers.containers import CONTAINERS
from writers.documents import DEMAND_DOCUMENTS, GRAPH_DOCUMENTS
from writers.export import Export, Network, Traffic
from writers.servers import ANSWERS
from writers.tables import DEMAND_TABLES, link_list

seeded = settings(
    max_examples=int(os.environ.get("DOTE_EXAMPLES", "8")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
NAMES = [
    ["Ash", "Elm", "Oak", "Yew"],
    ["Zürich", "Genève", "St. Gallen", "Biel/Bienne"],
    ["Москва", "Омск", "Тверь", "Уфа"],
    ["東京", "大阪", "札幌", "那覇"],
    ["r10", "r2", "core-1.fra", "edge_2"],
    ["NA", "007", "1e3", "R&D"],
    ["0", "1", "2", "10"],
]
# The end of a year, a leap day, and just before the clocks change in Paris and New York.
_EDGES = ["2023-12-31T23:50", "2024-02-28T23:55", "2024-03-31T00:50", "2024-10-27T00:50", "2024-11-03T05:50"]
node_lists = st.builds(lambda names, count: names[:count], st.sampled_from(NAMES), st.integers(2, 4))
rates_bps = st.builds(lambda digits, zeros: digits * 10**zeros, st.integers(1, 99_999), st.integers(0, 7))


@st.composite
def networks(draw):
    nodes = draw(node_lists)
    circuits = [*pairwise(nodes), *draw(st.sets(st.sampled_from(list(combinations(nodes, 2)))))]
    return Network(nodes, {circuit: draw(rates_bps) for circuit in sorted(circuits)})


@st.composite
def traces(draw):
    nodes, interval_s = draw(node_lists), draw(st.sampled_from([300, 60, 900, 3600]))
    first, *others = draw(st.lists(st.sampled_from(list(permutations(nodes, 2))), min_size=1, max_size=4, unique=True))
    matrix = st.fixed_dictionaries({first: rates_bps} | dict.fromkeys(others, st.just(0) | rates_bps))
    matrices = [
        {pair: each[pair] for pair in (first, *others)} for each in draw(st.lists(matrix, min_size=2, max_size=4))
    ]
    # From 2030 on, some epoch times also read as YYYYMMDDHH.
    moments = st.sampled_from(_EDGES).map(datetime.fromisoformat) | st.datetimes(
        datetime(2001, 1, 1), datetime(2030, 1, 1)
    )
    start = draw(moments).replace(tzinfo=UTC, microsecond=0)
    return Traffic(nodes, start - timedelta(seconds=start.timestamp() % interval_s), interval_s, matrices)


@contextmanager
def written(data, write, *arguments):
    """Write into a new working folder, with Hypothesis making each choice, and give the keys."""
    export = Export(lambda choices: data.draw(st.sampled_from(choices)))
    write(export, *arguments)
    note(export)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        export.save(Path(folder))
        yield ReadSettings(**export.keys)


def assert_same_traffic(traffic, options):
    topology = Topology.from_links(dict.fromkeys(permutations(traffic.nodes, 2), 1e12))
    matrices = read_demands("demands", topology, options)
    assert matrices.times.tolist() == [time.replace(tzinfo=None) for time in traffic.times]
    expected = [[matrix.get(pair, 0) for pair in topology.named(topology.pairs)] for matrix in traffic.matrices]
    np.testing.assert_allclose(matrices.demand_bps, expected, rtol=1e-12)


def assert_same_network(network, options):
    assert read_topology("topology", options).capacities() == pytest.approx(network.links, rel=1e-12)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("layout", DEMAND_TABLES)
@seeded
@given(traces(), st.data())
def test_traffic_in_a_table(layout, container, traffic, data):
    with written(data, layout, CONTAINERS[container], traffic) as options:
        assert_same_traffic(traffic, options)


@pytest.mark.parametrize("write", DEMAND_DOCUMENTS + ANSWERS)
@seeded
@given(traces(), st.data())
def test_traffic_in_a_document(write, traffic, data):
    with written(data, write, traffic) as options:
        assert_same_traffic(traffic, options)


@pytest.mark.parametrize("container", CONTAINERS)
@seeded
@given(networks(), st.data())
def test_links_in_a_table(container, network, data):
    with written(data, link_list, CONTAINERS[container], network) as options:
        assert_same_network(network, options)


@pytest.mark.parametrize("write", GRAPH_DOCUMENTS)
@seeded
@given(networks(), st.data())
def test_links_in_a_graph(write, network, data):
    with written(data, write, network) as options:
        assert_same_network(network, options)
