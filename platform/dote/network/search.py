"""Find the tunnels of every pair of a topology."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from dote.core.arrays import Ints, starts_of
from dote.core.errors import InputError
from dote.core.machine import local_cpus
from dote.core.progress import progress
from dote.network.compiled import Search
from dote.network.lengths import is_within, whole_lengths
from dote.network.racke import racke_search
from dote.network.settings import Length, TunnelSettings
from dote.network.shortest import NO_PATH, disjoint_search, shortest_search
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels, by_pair

DEFAULT_K = 8
MOST_HOPS = 500_000_000  # of all tunnels together: 2 GB as int32
_HOPS_PER_CALL = 2**18
_TARGETS_PER_BLOCK = 64


def find_tunnels(topology: Topology, options: TunnelSettings, length: Length = "hops") -> Tunnels:
    """Find tunnels for all of `topology.pairs`, each pair's shortest first. The result is repeatable."""
    if options.kind in ("file", "learned"):
        raise ValueError(f"tunnels={options.kind} are not searched for")
    most_out, most_in = (np.bincount(ends, minlength=len(topology.nodes)) for ends in topology.links.T)
    if options.kind == "disjoint":
        k = min(options.k or len(topology.nodes), int(most_out.max()))
        most_out, most_in = np.minimum(most_out, k), np.minimum(most_in, k)
    else:
        k = options.k or DEFAULT_K
        most_out = most_in = np.full(len(topology.nodes), k)
    lengths = whole_lengths(topology.link_lengths(length))[0]
    hops_to = _hop_table(topology, options, most_out, most_in)

    def found_by(search: Search) -> Tunnels:
        return replace(_from_all_sources(topology, options, partial(_from_source, search, hops_to, k)), length=length)

    every = np.arange(len(topology.nodes))
    # Where all links are equally long, the quicker search by hops finds the same paths.
    guide = (hops_to, None) if lengths.min() == lengths.max() else (_least_to(topology, lengths, every), lengths)
    if options.kind != "racke":
        search = (shortest_search if options.kind == "ksp" else disjoint_search)(topology, guide[0], k, guide[1])
        return found_by(search).within_stretch(options.max_stretch)
    found = found_by(racke_search(topology, k))
    found = found.take(np.lexsort((found.lengths, found.pair_of)))
    if options.max_stretch is None:
        return found
    return _near_shortest(found, found_by(shortest_search(topology, guide[0], 1, guide[1])), options.max_stretch)


def _near_shortest(found: Tunnels, shortest: Tunnels, max_stretch: float) -> Tunnels:
    """Bound tunnels by each pair's shortest path, which need not be among them. A pair that keeps none gets it."""
    kept = is_within(found.lengths, max_stretch, shortest.lengths[found.pair_of])
    near, added = found.keep(kept), shortest.keep(~kept[found.pair_start[:-1]])
    return by_pair(found.topology, np.append(near.links, added.links), np.append(near.hops, added.hops), found.length)[
        0
    ]


def _least_to(topology: Topology, lengths: Ints, targets: Ints) -> Ints:
    """targets × nodes: the least length to each target, or NO_PATH."""
    nodes = len(topology.nodes)
    backward = csr_array((lengths.astype(np.float64), tuple(topology.links.T[::-1])), shape=(nodes, nodes))
    return np.asarray(np.minimum(dijkstra(backward, indices=targets), NO_PATH), dtype=np.int64)


def _hop_table(topology: Topology, options: TunnelSettings, most_out: Ints, most_in: Ints) -> Ints:
    """targets × nodes: the fewest hops to each target. Built in blocks, to refuse a vast network early.

    The tunnels' size is estimated as the most that each pair can get, times the hops of its shortest.
    """
    nodes = len(topology.nodes)
    blocks, estimate = [], 0
    for first in range(0, nodes, _TARGETS_PER_BLOCK):
        targets = np.arange(first, min(first + _TARGETS_PER_BLOCK, nodes))
        hops = _least_to(topology, np.ones(len(topology.links), dtype=np.int64), targets)
        estimate += int((np.minimum(most_out, most_in[targets, None]) * hops).sum(where=hops < NO_PATH))
        if estimate > MOST_HOPS:
            raise _too_large(topology, options, estimate * nodes / (targets[-1] + 1))
        blocks.append(hops)
    return np.concatenate(blocks)


def _from_source(search: Search, hops_to: Ints, k: int, source: int) -> list[tuple[Ints, Ints]]:
    """The links and hops of one source's tunnels, in pieces."""
    fewest = hops_to[:, source]
    targets = np.flatnonzero((fewest > 0) & (fewest < NO_PATH))
    links, hops = np.empty((2, _HOPS_PER_CALL + k * len(hops_to)), dtype=np.int32)
    pieces = []
    while len(targets):
        done, tunnels = search(source, targets, links, hops)
        pieces.append((links[: hops[:tunnels].sum()].copy(), hops[:tunnels].copy()))
        targets = targets[done:]
    return pieces


def _from_all_sources(
    topology: Topology, options: TunnelSettings, from_source: partial[list[tuple[Ints, Ints]]]
) -> Tunnels:
    nodes = len(topology.nodes)
    pieces: list[tuple[Ints, Ints]] = []
    total_hops = 0
    threads = ThreadPoolExecutor(local_cpus())
    try:
        with progress("Finding tunnels", nodes) as advance:
            for done, found in enumerate(threads.map(from_source, range(nodes)), start=1):
                pieces += found
                total_hops += sum(len(links) for links, _ in found)
                if total_hops > MOST_HOPS:  # long detours can outgrow the estimate
                    raise _too_large(topology, options, total_hops * nodes / done)
                advance(1)
    finally:
        threads.shutdown(cancel_futures=True)
    links, hops = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    return Tunnels(topology, links, starts_of(hops))


def _too_large(topology: Topology, options: TunnelSettings, hops: float) -> InputError:
    other_kinds = "tunnels=file" if options.kind == "disjoint" else "tunnels=disjoint or tunnels=file"
    return InputError(
        f"tunnels={options.kind} on {len(topology.nodes):,} nodes would hold about {hops:,.0f} hops in all, "
        f"and the limit is {MOST_HOPS:,}; lower tunnels.k, or use {other_kinds}"
    )
