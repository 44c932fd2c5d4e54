"""Small networks and data that many tests share."""

import os
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.traffic.trace import Matrices, Trace

ROOT = Path(__file__).parents[1]


def real_data(*parts):
    """A path under the folder of third-party data (`DOTE_DATA`), or a skipped test where that is absent."""
    path = Path(os.environ.get("DOTE_DATA") or ROOT.parent / "shared" / "data").joinpath(*parts)
    if not path.exists():
        pytest.skip(f"third-party data is not at {path}; set DOTE_DATA")
    return path


def both_ways(links, capacity_bps=1.0):
    """A topology from strings such as "AB"."""
    return Topology.from_links({(a, b): capacity_bps for link in links for a, b in (link, link[::-1])})


def figure_2():
    """The paper's Figure 2: A and B each reach D directly or through C."""
    topology = Topology.from_links(dict.fromkeys(map(tuple, ["AD", "BD", "AC", "BC", "CD"]), 1.0))
    return Tunnels.from_paths(topology, ["AD", "ACD", "BD", "BCD"])


def random_topology(seed, nodes=6, chords=4, capacity_spread=4.0):
    """A ring with random chords. Capacities differ between links and directions."""
    rng = np.random.default_rng(seed)
    edges = [(i, (i + 1) % nodes) for i in range(nodes)] + [rng.choice(nodes, 2, replace=False) for _ in range(chords)]
    links = sorted({(f"n{a}", f"n{b}") for edge in edges for a, b in permutations(edge)})
    return Topology.from_links({link: 1e9 * capacity_spread ** rng.random() for link in links})


def times_of(count, interval_s=300):
    return np.datetime64("2024-01-01T00:00:00", "s") + np.arange(count) * interval_s


def trace_of(tunnels, demand_bps):
    """A trace of consecutive matrices, given as times × the tunnels' pairs."""
    topology = tunnels.topology
    whole = np.zeros((len(demand_bps), len(topology.pairs)))
    whole[:, topology.pair_index[tuple(tunnels.pairs.T)]] = demand_bps
    return Trace.in_memory(topology, Matrices(times_of(len(whole)), whole)).on(tunnels)
