"""A network as a file lists it, and the rules that make a topology of it, which are the same for every format."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from dote.core.errors import InputError, first_few
from dote.formats.assembly.link_capacities import capacities_of, lists_both_ways
from dote.formats.assembly.link_lengths import with_lengths_of
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files import limits
from dote.formats.files.text import shown
from dote.formats.reading import note
from dote.formats.settings import ReadSettings
from dote.formats.tabular.names import as_integer, clean_name, located, loose_name
from dote.formats.tabular.stated_units import BIT_PER_S, Stated, Units
from dote.formats.tabular.units import Unit
from dote.network.topology import Link, Topology

__all__ = ["Edge", "Graph", "lists_both_ways"]

log = logging.getLogger(__name__)
_MOST_NAME_LENGTH = 200
_IMPLAUSIBLE_SPREAD = 1e6


@dataclass(frozen=True)
class Edge:
    """One edge as its file lists it, with its place there for messages."""

    place: str
    source: str  # a node's id
    target: str
    capacity_bps: float | None
    is_directed: bool
    attributes: Mapping[str, str] = field(default_factory=dict)  # as text; any lengths are among them


@dataclass
class Graph:
    """The nodes and edges that a reader has found. `topology` checks them and makes a `Topology`."""

    file: str
    options: ReadSettings
    lists_nodes: bool = True  # if not, an edge brings its nodes with it
    mirrors: bool = False  # whether the format implies a missing reverse link
    labels: dict[str, str] = field(default_factory=dict)  # by id, in the file's order
    edges: list[Edge] = field(default_factory=list)
    node_attributes: dict[str, Mapping[str, str]] = field(default_factory=dict)  # by id
    length_context: LengthContext = field(default_factory=LengthContext)
    numbers_nodes: bool = False  # whether the format's demands refer to nodes by their position in this file
    is_mapped: bool = False  # whether `node_map` has been applied
    unread_capacity: str | None = None  # a column or attribute that may hold the capacities that edges lack

    def __post_init__(self) -> None:
        self.units = Units("capacity", self.options)
        self._settled: dict[tuple[object, ...], Unit] = {}
        self._ids = {as_integer(id): id for id in self.labels}  # 7 and 7.0 are one node, unless both are listed

    def add_node(
        self, place: str, id: str | None, label: str | None = None, attributes: Mapping[str, str] | None = None
    ) -> None:
        """Add a node. Its `attributes` may hold its `latitude` and `longitude`."""
        id = self._checked(place, id or "", "node")
        if id in self.labels:
            raise InputError.at(self.file, place, f"the node {shown(id)} is listed twice")
        self.labels[id] = self._checked(place, label, "label") if label and clean_name(label) else ""
        self.node_attributes[id] = attributes or {}
        self._ids.setdefault(as_integer(id), id)
        if len(self.labels) > limits.MAX_NODES:
            raise InputError.at(self.file, place, f"there are more nodes than the limit of {limits.MAX_NODES:,}")

    def add_edge(
        self,
        place: str,
        source: str | None,
        target: str | None,
        capacity_bps: float | None,
        is_directed: bool,
        attributes: Mapping[str, str] | None = None,
    ) -> None:
        """Add an edge. Its `attributes` may hold lengths under their usual names, such as `latency_ms`."""
        ends = self._end(place, source, "source"), self._end(place, target, "target")
        if capacity_bps is not None and not 0 <= capacity_bps < math.inf:
            raise InputError.at(self.file, place, f"the capacity {capacity_bps:g} is negative or infinite")
        is_directed = is_directed if self.options.directed is None else self.options.directed
        self.edges.append(Edge(place, *ends, capacity_bps, is_directed, attributes or {}))
        if len(self.edges) > limits.MAX_LINKS:
            raise InputError.at(self.file, place, f"there are more links than the limit of {limits.MAX_LINKS:,}")

    def rate_bps(self, place: str, text: str | None, bare_bps: float | Unit | None = None) -> float | None:
        """A capacity as written, or None where there is none. `bare_bps` is the unit that the format gives it."""
        unit = bare_bps if isinstance(bare_bps, Unit) else self.unit_of(*([Unit.of_bps(bare_bps)] if bare_bps else []))
        with located(self.file, place):
            mark = "," if self.options.decimal == "comma" and "," in (text or "") else "."
            rate_bps = self.units.value(self.file, text or "", unit, mark)
        if rate_bps is None:
            raise InputError.at(self.file, place, f"the capacity {shown(text)} is not a number or a rate such as 10G")
        return None if math.isnan(rate_bps) else rate_bps

    def capacity_among(self, place: str, attributes: Mapping[str, str]) -> float | None:
        """The capacity in an edge's attributes, under any usual name, Topology Zoo's included."""
        from dote.formats.assembly.edge_table import EdgeTable, edge_capacities

        [bps] = edge_capacities(self, EdgeTable.of(self.file, [(place, attributes)])).bps.tolist()
        return None if math.isnan(bps) else bps

    def unit_of(self, *stated: Stated | Unit, is_titled: bool = True, default: Unit = BIT_PER_S) -> Unit:
        """The unit of bare capacities, given what the file states, the nearest first. Then come the key and title."""
        if (key := (*stated, is_titled, default)) not in self._settled:
            title = self.length_context.title if is_titled else ""
            self._settled[key] = self.units.settle(self.file, *stated, title=title, default=default)
        return self._settled[key]

    def forget_units(self) -> None:
        """Settle units anew, so that the record shows that of the attribute which is read next."""
        self._settled.clear()

    def topology(self) -> Topology:
        if zero := next((edge for edge in self.edges if edge.capacity_bps == 0 and edge.source != edge.target), None):
            raise InputError.at(self.file, zero.place, "the capacity is 0. Give the link a capacity, or remove it")
        names = self.names()
        capacities = self.capacities(names)
        if one_way := [f"{source}>{target}" for source, target in capacities if (target, source) not in capacities]:
            message = (
                "%s: %d links have no reverse link, so they are one-way (%s). mirror=true adds the reverse, "
                "and directed=false reads each as an undirected circuit"
            )
            log.warning(message, self.file, len(one_way), first_few(one_way))
        least, most = (choose(capacities, key=capacities.__getitem__) for choose in (min, max))
        if capacities[most] >= _IMPLAUSIBLE_SPREAD * capacities[least]:
            message = "%s: %s has %g bit/s, and %s has %g. Does a capacity lack its unit (capacity_unit=)?"
            log.warning(message, self.file, ">".join(least), capacities[least], ">".join(most), capacities[most])
        bare_names = {name: loose_name(name).strip("#. ") for name in names.values()}  # a # may be meant as a comment
        spellings = Counter(bare_names.values())
        if alike := [repr(name) for name, bare in bare_names.items() if spellings[bare] > 1]:
            log.warning(
                "%s: these are read as different nodes, though they look alike: %s", self.file, first_few(alike)
            )
        topology = with_lengths_of(self, names, Topology.from_links(capacities, names.values()))
        return replace(topology, numbered_nodes=tuple(names.values())) if self.numbers_nodes else topology

    def names(self) -> dict[str, str]:
        """Return each id's name. A label that several nodes share gets the id added."""
        plain = {id: as_integer(id) for id in self.labels}
        are_counters = all(re.fullmatch(r"n?-?[0-9]+", id) for id in plain.values())
        if not are_counters or len(self._ids) < len(plain):  # 2.0 beside 2.1 is a name, not a number
            plain = {id: id for id in self.labels}
        if (self.options.node_names or ("label" if are_counters else "id")) == "id" or not any(self.labels.values()):
            if any(self.labels.values()):
                note(self.file, "nodes are named by their ids, not their labels (node_names=)")
            return plain
        note(self.file, "nodes are named by their labels, not their ids (node_names=)")
        names = {id: label or plain[id] for id, label in self.labels.items()}
        counts = Counter(names.values())
        if shared := [id for id, name in names.items() if counts[name] > 1]:
            taken = set(counts)
            for id in shared:
                while names[id] in taken:
                    names[id] += f"_{plain[id]}"
                taken.add(names[id])
            examples = first_few(names[id] for id in shared)
            log.warning("%s: %d nodes share labels, so their ids are added: %s", self.file, len(shared), examples)
        if unlabelled := [id for id, label in self.labels.items() if not label]:
            log.warning("%s: nodes without a label are named by their id: %s", self.file, first_few(unlabelled))
        return names

    def capacities(self, names: Mapping[str, str]) -> dict[Link, float]:
        """Return the capacity of each directed link. Self-loops are dropped, and parallel links add up."""
        return capacities_of(self, names)

    def _end(self, place: str, text: str | None, role: str) -> str:
        id = self._checked(place, text or "", role)
        if id not in self.labels:
            id = self._ids.get(as_integer(id), id)
        if id not in self.labels and not self.lists_nodes:
            self.add_node(place, id)
        return id

    def _checked(self, place: str, text: str, what: str) -> str:
        name = clean_name(text)
        if not name:
            raise InputError.at(self.file, place, f"the {what} has no name")
        if len(name) > _MOST_NAME_LENGTH or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
            cause = f"the {what} {shown(name)} has a control character, or over {_MOST_NAME_LENGTH} characters"
            raise InputError.at(self.file, place, cause)
        return name
