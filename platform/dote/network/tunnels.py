"""The tunnels of a network, as flat arrays whose size is the tunnels' total length."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arguments import require_count
from dote.core.arrays import Bools, Floats, Ints, fingerprint, starts_of
from dote.core.errors import InputError
from dote.network.lengths import is_within, whole_lengths
from dote.network.settings import Length
from dote.network.topology import Topology

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Tunnels:
    """Distinct loop-free paths, grouped by pair. Pairs are sorted, and each has one tunnel or more."""

    topology: Topology
    links: Ints  # int32: the link indices of every tunnel, one tunnel after another
    link_start: Ints  # int64, tunnels + 1: tunnel p crosses links[link_start[p] : link_start[p + 1]]
    length: Length = "hops"  # what they are measured by

    @classmethod
    def from_paths(cls, topology: Topology, paths: Iterable[Sequence[str]], length: Length = "hops") -> Tunnels:
        """Build tunnels from node sequences. A pair's tunnels keep their order, and a repeated one counts once."""
        distinct = dict.fromkeys(tuple(path) for path in paths)
        if not distinct:
            raise InputError("there are no tunnels")
        links = {path: links_of_path(topology, path) for path in distinct}
        ordered = sorted(links, key=lambda path: (topology.node(path[0]), topology.node(path[-1])))
        flat = np.array([link for path in ordered for link in links[path]], dtype=np.int32)
        return cls(topology, flat, starts_of(np.array([len(path) - 1 for path in ordered])), length)

    @classmethod
    def from_arrow(cls, topology: Topology, table: pa.Table, length: Length = "hops") -> Tunnels:
        column = table["links"].combine_chunks()
        return cls(topology, np.array(column.values, dtype=np.int32), np.array(column.offsets, dtype=np.int64), length)

    def to_arrow(self) -> pa.Table:
        return pa.table({"links": pa.LargeListArray.from_arrays(self.link_start, self.links)})

    def __len__(self) -> int:
        return len(self.link_start) - 1

    @cached_property
    def hops(self) -> Ints:
        return np.diff(self.link_start)

    @cached_property
    def least_hops(self) -> Ints:
        """tunnels: the hops of the shortest tunnel of each one's pair."""
        return np.minimum.reduceat(self.hops, self.pair_start[:-1])[self.pair_of]

    @cached_property
    def link_lengths(self) -> Floats:
        """links: the length of each, above 0: 1 under hops, or else its latency in ms, metric or distance in km."""
        return self.topology.link_lengths(self.length)

    @cached_property
    def lengths(self) -> Floats:
        """tunnels: the length of each, above 0. Those of equal length compare equal, with no rounding error."""
        if self.length == "hops":
            return self.hops.astype(np.float64)
        whole, factor = whole_lengths(self.link_lengths)
        return np.add.reduceat(whole[self.links], self.link_start[:-1]) / factor

    @cached_property
    def least_lengths(self) -> Floats:
        """tunnels: the length of the shortest tunnel of each one's pair."""
        return np.minimum.reduceat(self.lengths, self.pair_start[:-1])[self.pair_of]

    @cached_property
    def ends(self) -> Ints:
        """tunnels × 2: the source and target node of each."""
        first, last = self.links[self.link_start[:-1]], self.links[self.link_start[1:] - 1]
        return np.stack([self.topology.links[first, 0], self.topology.links[last, 1]], axis=1)

    @cached_property
    def pair_start(self) -> Ints:
        """pairs + 1: pair q has the tunnels pair_start[q] up to pair_start[q + 1]."""
        changes = np.flatnonzero((self.ends[1:] != self.ends[:-1]).any(axis=1)) + 1
        return np.concatenate([[0], changes, [len(self)]]).astype(np.int64)

    @cached_property
    def pairs(self) -> Ints:
        """pairs × 2: the pairs that have tunnels."""
        return self.ends[self.pair_start[:-1]]

    @cached_property
    def pair_of(self) -> Ints:
        """tunnels: each tunnel's place in `pairs`."""
        return np.repeat(np.arange(len(self.pairs)), np.diff(self.pair_start))

    @cached_property
    def incidence(self) -> csr_array:
        """tunnels × links: 1 where a tunnel crosses a link."""
        from scipy.sparse import csr_array

        # SciPy may sort indices in place, and the order of `links` is the path.
        arrays = np.ones(len(self.links)), self.links.copy(), self.link_start.astype(np.int32)
        return csr_array(arrays, shape=(len(self), len(self.topology.links)))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the tunnels and their topology, and of the lengths that they are measured by."""
        return fingerprint(self.topology.fingerprint, self.links, self.link_start, *measure(self.topology, self.length))

    @cached_property
    def labels(self) -> pa.Table:
        """The columns source, target and path ("A>C>B"), with a row for each tunnel."""
        names = pa.array(self.topology.nodes, pa.string())
        nodes = np.insert(self.topology.links[self.links, 1], self.link_start[:-1], self.ends[:, 0])
        paths = pa.ListArray.from_arrays(self.link_start + np.arange(len(self) + 1), names.take(nodes))
        source, target = names.take(self.ends[:, 0]), names.take(self.ends[:, 1])
        return pa.table({"source": source, "target": target, "path": pc.binary_join(paths, ">")})

    def pair_sum(self, per_tunnel: Floats) -> Floats:
        """Sum over each pair's tunnels, from ... × tunnels to ... × pairs."""
        return np.add.reduceat(per_tunnel, self.pair_start[:-1], axis=-1)

    def path_max(self, per_link: Floats) -> Floats:
        """... × links to ... × tunnels: the largest value along each tunnel."""
        return np.maximum.reduceat(per_link[..., self.links], self.link_start[:-1], axis=-1)

    def link_sum(self, per_tunnel: Floats) -> Floats:
        """[batch ×] tunnels to [batch ×] links: the total over the tunnels that cross each link."""
        return np.asarray(per_tunnel @ self.incidence)

    def ranks(self, values: Floats) -> Ints:
        """tunnels: each one's place within its pair, from 0 for the largest value. The earlier one wins a tie."""
        ranks = np.empty(len(self), dtype=np.int64)
        ranks[np.lexsort((-values, self.pair_of))] = np.arange(len(self)) - self.pair_start[self.pair_of]
        return ranks

    def alive(self, capacity_bps: Floats) -> Bools:
        """tunnels: whether all of a tunnel's links have capacity. A failed link has none."""
        return np.logical_and.reduceat((capacity_bps > 0)[self.links], self.link_start[:-1])

    def keep(self, kept: Bools) -> Tunnels:
        """Return only these tunnels. A pair that keeps none drops out of `pairs`."""
        return replace(self, links=self.links[np.repeat(kept, self.hops)], link_start=starts_of(self.hops[kept]))

    def take(self, order: Ints) -> Tunnels:
        """Return the tunnels of these indices, which must be in the order of their pairs."""
        link_start = starts_of(self.hops[order])
        places = np.repeat(self.link_start[order] - link_start[:-1], self.hops[order]) + np.arange(link_start[-1])
        return replace(self, links=self.links[places], link_start=link_start)

    def first(self, count: int) -> Tunnels:
        """Return at most `count` tunnels of each pair."""
        require_count("count", count)
        return self.keep(np.arange(len(self)) - self.pair_start[self.pair_of] < count)

    def within_stretch(self, most: float | None) -> Tunnels:
        """Return the tunnels that are at most this many times as long as their pair's shortest. None keeps all."""
        return self if most is None else self.keep(is_within(self.lengths, most, self.least_lengths))


def by_pair(topology: Topology, links: Ints, hops: Ints, length: Length) -> tuple[Tunnels, Ints]:
    """Sort paths by pair into tunnels. Also return the index that each tunnel had among the paths."""
    paths = Tunnels(topology, links, starts_of(hops), length)
    order = np.lexsort(paths.ends.T[::-1])
    return paths.take(order), order


def measure(topology: Topology, length: Length) -> tuple[str | Floats, ...]:
    """Return what a hash must add to the topology's own, for a result that depends on lengths."""
    return () if length == "hops" else (length, topology.link_lengths(length))


def links_of_path(topology: Topology, path: Sequence[str]) -> list[int]:
    if len(path) < 2:
        raise InputError(f"the path {'>'.join(path)!r} has fewer than two nodes")
    if len(set(path)) < len(path):
        raise InputError(f"the path {'>'.join(path)!r} visits a node twice")
    return [topology.link(source, target) for source, target in pairwise(path)]
