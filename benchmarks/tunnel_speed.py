"""The k shortest paths of all pairs: the compiled search against NetworkX."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import islice

import networkx as nx
import numpy as np

from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology

_FIRST_SEARCH = """
import time
from dote.network.search import Topology, TunnelSettings, find_tunnels

topology = Topology.from_links({("A", "B"): 1.0})
started = time.process_time()
find_tunnels(topology, TunnelSettings())
print(time.process_time() - started)
"""


def tunnel_speed(topology: Topology, k: int = 8, sample: int = 300, seed: int = 0) -> dict[str, float]:
    """`speedup` is a ratio of CPU times, so threads do not count toward it. NetworkX's is scaled up from the sample."""
    options = TunnelSettings(kind="ksp", k=k)
    find_tunnels(Topology.from_links({("A", "B"): 1.0}), options)
    started_wall, started_cpu = time.perf_counter(), time.process_time()
    tunnels = find_tunnels(topology, options)
    wall_s, cpu_s = time.perf_counter() - started_wall, time.process_time() - started_cpu

    pairs = len(topology.pairs)
    sampled = np.random.default_rng(seed).permutation(pairs)[:sample]
    graph = nx.DiGraph(topology.links.tolist())
    started_cpu = time.process_time()
    theirs = [list(islice(nx.shortest_simple_paths(graph, *pair), k)) for pair in topology.pairs[sampled].tolist()]
    networkx_cpu_s = (time.process_time() - started_cpu) * pairs / len(sampled)

    for pair, paths in zip(sampled, theirs, strict=True):
        hops = tunnels.hops[tunnels.pair_start[pair] : tunnels.pair_start[pair + 1]]
        if hops.tolist() != [len(path) - 1 for path in paths]:
            raise AssertionError(f"the searches disagree on {topology.named(topology.pairs)[pair]}")
    return {
        "pairs": pairs,
        "tunnels": len(tunnels),
        "wall_s": wall_s,
        "cpu_s": cpu_s,
        "compile_cpu_s": _compile_cpu_s(),
        "sampled_pairs": len(sampled),
        "networkx_cpu_s": networkx_cpu_s,
        "speedup": networkx_cpu_s / cpu_s,
    }


def _compile_cpu_s() -> float:
    """The first search of a new process, with an empty compiler cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", _FIRST_SEARCH], env=environment))
