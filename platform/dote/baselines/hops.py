"""Hop-by-hop routing on shortest paths, as an IGP does it, written out as tunnels."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from dote.baselines.equal import Fixed
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.kind import BaselineKind
from dote.core.arrays import Floats, Ints, starts_of
from dote.core.errors import InputError
from dote.network.lengths import whole_lengths
from dote.network.settings import Length
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels, by_pair
from dote.routing.objective import Objective
from dote.routing.routing import Routing

MOST_HOPS = 100_000_000


class HopByHop:
    """Shortest-path routing. With `multipath` a node splits evenly over its next hops; without, it takes the widest.

    After a failure it reconverges, so its routing then has other tunnels than `tunnels`, for the same pairs.
    """

    history = 1

    def __init__(
        self, topology: Topology, pairs: Ints, objective: Objective, *, multipath: bool, length: Length = "hops"
    ) -> None:
        self.objective, self.multipath = objective, multipath
        self.tunnels, share = _NextHops.of(topology, topology.capacity_bps, multipath, length).paths(pairs)
        self._usual = self._latest = Fixed(self.tunnels, objective, share)
        self._latest_alive = topology.capacity_bps > 0

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        if capacity_bps is None or capacity_bps.all():
            return self._usual.decide(windows_bps, capacity_bps)
        if not np.array_equal(capacity_bps > 0, self._latest_alive):
            self._latest, self._latest_alive = self._reconverged(capacity_bps), capacity_bps > 0
        return self._latest.decide(windows_bps, capacity_bps)

    def _reconverged(self, capacity_bps: Floats) -> Fixed:
        topology, pairs, length = self.tunnels.topology, self.tunnels.pairs, self.tunnels.length
        next_hops = _NextHops.of(topology, np.where(capacity_bps > 0, topology.capacity_bps, 0), self.multipath, length)
        is_cut_off = np.isinf(next_hops.distance[pairs[:, 1], pairs[:, 0]])
        # A pair that is cut off keeps its dead tunnels, so that it keeps its place.
        dead = self.tunnels.keep(is_cut_off[self.tunnels.pair_of])
        live, share = next_hops.paths(pairs[~is_cut_off])
        tunnels, order = by_pair(topology, np.append(live.links, dead.links), np.append(live.hops, dead.hops), length)
        return Fixed(tunnels, self.objective, np.append(share, np.zeros(len(dead)))[order])


def size_reason(topology: Topology, pairs: Ints, *, multipath: bool, length: Length = "hops") -> str | None:
    return _NextHops.of(topology, topology.capacity_bps, multipath, length).size_reason(pairs)


class _NextHops(NamedTuple):
    """Each node's next hops to each target. A place is a target and a node, numbered target × nodes + node."""

    topology: Topology
    length: Length
    distance: Floats  # targets × nodes, infinite where there is no path
    start: Ints  # places + 1: place i has the next hops link[start[i] : start[i + 1]]
    link: Ints

    @classmethod
    def of(cls, topology: Topology, capacity_bps: Floats, multipath: bool, length: Length) -> _NextHops:
        nodes, alive = len(topology.nodes), np.flatnonzero(capacity_bps > 0)
        alive = alive[np.lexsort((-capacity_bps[alive], topology.links[alive, 0]))]
        tail, head = topology.links[alive].T
        step = whole_lengths(topology.link_lengths(length))[0][alive].astype(np.float64)
        distance = shortest_path(csr_array((step, (head, tail)), shape=(nodes, nodes)), "D")
        target, which = np.nonzero((distance[:, head] + step == distance[:, tail]) & np.isfinite(distance)[:, head])
        place = target * nodes + tail[which]
        if not multipath:
            place, first = np.unique(place, return_index=True)
            which = which[first]
        return cls(topology, length, distance, starts_of(np.bincount(place, minlength=nodes**2)), alive[which])

    def size_reason(self, pairs: Ints) -> str | None:
        nodes = len(self.topology.nodes)
        place = np.repeat(np.arange(nodes**2), np.diff(self.start))
        onward = place - place % nodes + self.topology.links[self.link, 1]
        step = csr_array((np.ones(len(place)), onward, self.start), shape=(nodes**2,) * 2)
        asked = pairs[:, 1].astype(np.int64) * nodes + pairs[:, 0]
        paths, hops, length = np.eye(nodes).ravel(), 0.0, 0
        while paths.any():
            paths, length = step @ paths, length + 1
            hops += length * paths[asked].sum()
        if hops > MOST_HOPS:
            return f"takes at most {MOST_HOPS:,} hops in all shortest paths, and this network has {hops:,.0f}"
        return None

    def paths(self, pairs: Ints) -> tuple[Tunnels, Floats]:
        """Return all the paths that these pairs take, and the share of its pair's traffic on each."""
        if reason := self.size_reason(pairs):
            raise InputError(f"hop-by-hop routing {reason}")
        nodes = len(self.topology.nodes)
        node, target = pairs.T.astype(np.int64)
        share, walked = np.ones(len(pairs)), np.empty((len(pairs), 0), dtype=np.int32)
        links, hops, shares = [walked.ravel()], [node[:0]], [share[:0]]
        while len(node):
            place = target * nodes + node
            ways = self.start[place + 1] - self.start[place]
            parent = np.repeat(np.arange(len(node)), ways)
            link = self.link[(self.start[place] - starts_of(ways)[:-1])[parent] + np.arange(len(parent))]
            walked = np.column_stack([walked[parent], link.astype(np.int32)])
            node, target, share = self.topology.links[link, 1], target[parent], (share / ways)[parent]
            arrived = node == target
            links.append(walked[arrived].ravel())
            hops.append(np.full(arrived.sum(), walked.shape[1]))
            shares.append(share[arrived])
            node, target, share, walked = node[~arrived], target[~arrived], share[~arrived], walked[~arrived]
        tunnels, order = by_pair(self.topology, np.concatenate(links), np.concatenate(hops), self.length)
        return tunnels, np.concatenate(shares)[order]


def _kind(name: str, *, multipath: bool) -> BaselineKind:
    def fit(inputs: FitInputs) -> FittedBaseline:
        start, tunnels = time.perf_counter(), inputs.tunnels
        scheme = HopByHop(tunnels.topology, tunnels.pairs, inputs.objective, multipath=multipath, length=tunnels.length)
        note = f"{len(scheme.tunnels):,} shortest paths of its own"
        return FittedBaseline(scheme, time.perf_counter() - start, note=note)

    return BaselineKind(
        name,
        fit,
        learns=False,
        reacts_to_failures=True,
        size_reason=lambda tunnels, *_: size_reason(
            tunnels.topology, tunnels.pairs, multipath=multipath, length=tunnels.length
        ),
    )


SHORTEST = _kind("shortest", multipath=False)
ECMP = _kind("ecmp", multipath=True)
