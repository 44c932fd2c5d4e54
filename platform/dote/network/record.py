"""A topology as it is written in a manifest."""

from __future__ import annotations

from dote.core.manifest import Record
from dote.network.topology import Topology


class TopologyRecord(Record, frozen=True):
    """A topology's nodes and links, by name."""

    nodes: list[str]
    links: list[tuple[str, str, float]]  # source, target, capacity in bit/s

    @classmethod
    def of(cls, topology: Topology) -> TopologyRecord:
        return cls(nodes=list(topology.nodes), links=[(*link, bps) for link, bps in topology.capacities().items()])

    def topology(self) -> Topology:
        return Topology.from_links({(source, target): bps for source, target, bps in self.links}, self.nodes)
