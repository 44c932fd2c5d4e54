"""Nodes and directed links, with capacities and any lengths."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dote.core.arrays import Bools, Floats, Ints, fingerprint
from dote.core.errors import InputError, did_you_mean, first_few
from dote.network.lengths import COLUMNS, usable_lengths

if TYPE_CHECKING:
    import pyarrow as pa

Link = tuple[str, str]
UNLINKED_NODES_KEY = b"dote.unlinked_nodes"  # in the metadata of an Arrow table


@dataclass(frozen=True, eq=False)
class Topology:
    """A network's nodes, and its directed links with their capacities.

    Build one with `from_links`, which sorts nodes and links, so that the order of the input changes nothing.

    Attributes:
        nodes: The names, sorted with r2 before r10.
        links: links × 2, the indices of source and target.
        capacity_bps: The capacity of each link, in bit/s.
        lengths: Each link's `latency` (one-way, in ms), IGP `metric` and `distance` (in km), by those names. A link
            that lacks one has NaN, and a length that all lack is left out.
        length_notes: By the same names, why a length is missing, or what was assumed in reading it.
        numbered_nodes: The names in their file's order, if its format refers to nodes by position. It is not stored.
    """

    nodes: tuple[str, ...]
    links: Ints  # links × 2: the indices of source and target, sorted
    capacity_bps: Floats  # links
    lengths: Mapping[str, Floats] = field(default_factory=dict)
    length_notes: Mapping[str, str] = field(default_factory=dict)
    numbered_nodes: tuple[str, ...] = ()

    @classmethod
    def from_links(cls, capacity_bps: Mapping[Link, float], nodes: Iterable[str] = ()) -> Topology:
        """Build a topology from its directed links.

        Args:
            capacity_bps: The capacity of each (source, target), in bit/s.
            nodes: Further nodes, which have no link.

        Raises:
            InputError: There is no link, a link is a loop, or a capacity is not a positive number.

        Examples:
            >>> Topology.from_links({("r10", "r2"): 1e9}).nodes
            ('r2', 'r10')
        """
        if not capacity_bps:
            raise InputError("a topology needs at least one link")
        for (source, target), capacity in capacity_bps.items():
            if source == target:
                raise InputError(f"link {source}>{target} leads from a node to itself")
            if not (math.isfinite(capacity) and capacity > 0):
                raise InputError(f"link {source}>{target} has capacity {capacity}, which is not a positive number")
        names = tuple(sorted({*nodes, *(node for link in capacity_bps for node in link)}, key=natural_order))
        index = {name: i for i, name in enumerate(names)}
        rows = sorted((index[source], index[target], bps) for (source, target), bps in capacity_bps.items())
        links = np.array([row[:2] for row in rows], dtype=np.int32)
        return cls(names, links, np.array([row[2] for row in rows], dtype=np.float64))

    def with_lengths(
        self, lengths: Mapping[str, Mapping[Link, float]], notes: Mapping[str, str] | None = None
    ) -> Topology:
        """Return the same network with these lengths, in place of any that it had.

        Args:
            lengths: For any of `latency` (ms), `metric` and `distance` (km), the value of each link that has one.
            notes: The `length_notes`.

        Raises:
            InputError: A name or a link is unknown, or a length is negative or not finite.

        Examples:
            >>> Topology.from_links({("A", "B"): 1e9}).with_lengths({"latency": {("A", "B"): 2.5}}).lengths
            {'latency': array([2.5])}
        """
        arrays: dict[str, Floats] = {}
        for name, values in lengths.items():
            if name not in COLUMNS:
                raise InputError(f"a link's length is one of {', '.join(COLUMNS)}, not {name!r}")
            arrays[name] = np.full(len(self.links), np.nan)
            for (source, target), value in values.items():
                if not (math.isfinite(value) and value >= 0):
                    raise InputError(f"link {source}>{target} has {name} {value}, which is not a number of 0 or more")
                arrays[name][self.link(source, target)] = value
        return replace(
            self, lengths={name: arrays[name] for name in COLUMNS if lengths.get(name)}, length_notes=dict(notes or {})
        )

    def stated_lengths(self) -> dict[str, dict[Link, float]]:
        """Return the lengths in the form that `with_lengths` takes."""
        return {
            name: {link: value for link, value in zip(self.link_index, values.tolist(), strict=True) if value >= 0}
            for name, values in self.lengths.items()
        }

    def link_lengths(self, length: str) -> Floats:
        """Return each link's length, above 0: `hops`, `latency`, `metric` or `distance`.

        A link of length 0, as between two routers in one place, counts as a thousandth of the shortest other link.

        Raises:
            InputError: A link lacks that length.
        """
        return usable_lengths(self, length)

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.nodes)}

    @cached_property
    def link_index(self) -> dict[Link, int]:
        return {link: i for i, link in enumerate(self.named(self.links))}

    @cached_property
    def cable_of(self) -> Ints:
        """links: a number from 0 that the two directions of a link share."""
        return np.unique(np.sort(self.links, axis=1), axis=0, return_inverse=True)[1].reshape(-1)

    @cached_property
    def pairs(self) -> Ints:
        """pairs × 2, sorted: every ordered pair of nodes with a path. A trace has one column for each."""
        return np.argwhere(self.reachable()).astype(np.int32)

    @cached_property
    def pair_index(self) -> Ints:
        """nodes × nodes: each pair's place in `pairs`, or -1."""
        index = np.full((len(self.nodes),) * 2, -1, dtype=np.int64)
        index[tuple(self.pairs.T)] = np.arange(len(self.pairs))
        return index

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the nodes, links and capacities. With other lengths it is still the same network."""
        return fingerprint(*self.nodes, self.links, self.capacity_bps)

    def reachable(self, alive: Bools | None = None) -> Bools:
        """nodes × nodes: whether the links that are alive lead from one node to another one."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import shortest_path

        links = self.links if alive is None else self.links[alive]
        graph = csr_array((np.ones(len(links)), tuple(links.T)), shape=(len(self.nodes),) * 2)
        hops = shortest_path(graph, method="D", unweighted=True)
        return np.asarray(np.isfinite(hops) & (hops > 0))

    def named(self, ends: Ints) -> list[Link]:
        """The node names of links or pairs."""
        return [(self.nodes[source], self.nodes[target]) for source, target in ends.tolist()]

    def capacities(self) -> dict[Link, float]:
        return dict(zip(self.link_index, self.capacity_bps.tolist(), strict=True))

    def to_networkx(self) -> Any:
        """Return a new `networkx.DiGraph` whose edges have `capacity` in bit/s. Its nodes are in the order of `nodes`.

        An edge also has those of `latency_ms`, `metric` and `distance_km` that are known.

        Examples:
            >>> Topology.from_links({("A", "B"): 1e9}).to_networkx().edges["A", "B"]
            {'capacity': 1000000000.0}
        """
        import networkx  # type: ignore[import-untyped, unused-ignore]

        graph = networkx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((*link, {"capacity": bps}) for link, bps in self.capacities().items())
        for name, values in self.stated_lengths().items():
            networkx.set_edge_attributes(graph, values, COLUMNS[name])
        return graph

    def to_arrow(self) -> pa.Table:
        """Return the links as a table of source, target and capacity in bit/s.

        Any lengths follow as `latency_ms`, `metric` and `distance_km`, with null where a link has none. Nodes that have
        no link are listed in the table's metadata.

        Examples:
            >>> Topology.from_links({("A", "B"): 1e9}).to_arrow().to_pylist()
            [{'source': 'A', 'target': 'B', 'capacity': 1000000000.0}]
        """
        import pyarrow as pa

        sources, targets = zip(*self.link_index, strict=True)
        unlinked = sorted(set(self.nodes).difference(sources, targets))
        columns = {"source": sources, "target": targets, "capacity": self.capacity_bps.copy()}
        columns |= {COLUMNS[name]: pa.array(values.copy(), from_pandas=True) for name, values in self.lengths.items()}
        return pa.table(columns, metadata={UNLINKED_NODES_KEY: json.dumps(unlinked)} if unlinked else None)

    def node(self, name: str) -> int:
        if name not in self.node_index:
            raise InputError(f"the topology has no node {name!r}.{did_you_mean(name, self.nodes)}")
        return self.node_index[name]

    def link(self, source: str, target: str) -> int:
        if (source, target) not in self.link_index:
            self.node(source)
            self.node(target)
            raise InputError(f"the topology has no link from {source!r} to {target!r}")
        return self.link_index[source, target]

    def changes_to(self, other: Topology) -> list[str]:
        """List in words how the other topology differs from this one, lengths aside. It may be empty."""
        ours, theirs = self.capacities(), other.capacities()
        changes = {
            "nodes added": [node for node in other.nodes if node not in self.node_index],
            "nodes removed": [node for node in self.nodes if node not in other.node_index],
            "links added": [">".join(link) for link in theirs if link not in ours],
            "links removed": [">".join(link) for link in ours if link not in theirs],
            "capacities changed": [">".join(link) for link, bps in ours.items() if theirs.get(link, bps) != bps],
        }
        return [f"{kind}: {first_few(names)}" for kind, names in changes.items() if names]

    def length_changes_to(self, other: Topology) -> list[str]:
        """List in words how the lengths of the links that both topologies have differ."""
        before, after = self.stated_lengths(), other.stated_lengths()
        changes: dict[str, list[Link]] = {}
        for name in COLUMNS:
            ours, theirs = before.get(name, {}), after.get(name, {})
            changes |= {
                f"{name} added": [link for link in theirs if link not in ours and link in self.link_index],
                f"{name} removed": [link for link in ours if link not in theirs and link in other.link_index],
                f"{name} changed": [link for link, value in ours.items() if theirs.get(link, value) != value],
            }
        return [f"{kind}: {first_few(map('>'.join, links))}" for kind, links in changes.items() if links]


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts r2 before r10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part.lstrip("0")), part.lstrip("0")) if i % 2 else (0, part) for i, part in enumerate(parts)], name
