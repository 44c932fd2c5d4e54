"""A topology as it is written in a manifest."""

from __future__ import annotations

import pydantic

from dote.core.manifest import Record
from dote.network.topology import Topology


class TopologyRecord(Record, frozen=True):
    """A topology's nodes and links, by name."""

    nodes: list[str]
    links: list[tuple[str, str, float]]  # source, target, capacity in bit/s
    lengths: dict[str, list[float | None]] = {}  # noqa: RUF012 (pydantic copies defaults)
    length_notes: dict[str, str] = {}  # noqa: RUF012

    @pydantic.model_validator(mode="after")
    def _has_a_length_for_each_link(self) -> TopologyRecord:
        if any(len(values) != len(self.links) for values in self.lengths.values()):
            raise ValueError("its lengths are not as many as its links")
        return self

    @classmethod
    def of(cls, topology: Topology) -> TopologyRecord:
        return cls(
            nodes=list(topology.nodes),
            links=[(*link, bps) for link, bps in topology.capacities().items()],
            lengths={name: list(map(of.get, topology.link_index)) for name, of in topology.stated_lengths().items()},
            length_notes=dict(topology.length_notes),
        )

    def topology(self) -> Topology:
        network = Topology.from_links({(source, target): bps for source, target, bps in self.links}, self.nodes)
        lengths = {
            name: {link[:2]: value for link, value in zip(self.links, values, strict=True) if value is not None}
            for name, values in self.lengths.items()
        }
        return network.with_lengths(lengths, self.length_notes)
