"""A network as a file lists it, and the rules that make a topology of it, which are the same for every format."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dote.core.errors import InputError, first_few
from dote.formats.assembly.link_lengths import with_lengths_of
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files import limits
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for, parse_header
from dote.formats.tabular.names import clean_name, located, loose_name
from dote.formats.tabular.stated_units import IN_NAME, Stated, Units
from dote.formats.tabular.units import Unit, rate_option, unit_bps
from dote.network.topology import Link, Topology

log = logging.getLogger(__name__)
_MOST_NAME_LENGTH = 200
_IMPLAUSIBLE_SPREAD = 1e6


def lists_both_ways(links: Sequence[tuple[object, object]]) -> bool:
    return Counter(links) == Counter(link[::-1] for link in links)


def _in_both_directions(links: Sequence[Link]) -> list[str]:
    listed = dict.fromkeys(links)
    return [":".join(link) for link in listed if link < link[::-1] and link[::-1] in listed]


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
    file_units: list[Stated] = field(default_factory=list)  # of capacities, as the file states it for all links

    def __post_init__(self) -> None:
        self.units = Units("capacity", self.options)
        self._settled: dict[tuple[Stated | Unit, ...], Unit] = {}

    def add_node(
        self, place: str, id: str | None, label: str | None = None, attributes: Mapping[str, str] | None = None
    ) -> None:
        """Add a node. Its `attributes` may hold its `latitude` and `longitude`."""
        id = self._checked(place, id or "", "node")
        if id in self.labels:
            raise InputError.at(self.file, place, f"the node {shown(id)} is listed twice")
        self.labels[id] = self._checked(place, label, "label") if label and clean_name(label) else ""
        self.node_attributes[id] = attributes or {}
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
        ends = self._checked(place, source or "", "source"), self._checked(place, target or "", "target")
        for end in ends:
            if end not in self.labels and not self.lists_nodes:
                self.add_node(place, end)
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
            rate_bps = self.units.value(self.file, text or "", unit)
        if rate_bps is None:
            raise InputError.at(self.file, place, f"the capacity {shown(text)} is not a number or a rate such as 10G")
        return None if math.isnan(rate_bps) else rate_bps

    def capacity_among(self, place: str, attributes: Mapping[str, str]) -> float | None:
        """The capacity in an edge's attributes, under any usual name, Topology Zoo's included."""
        values = {name: value for name, value in attributes.items() if value.strip()}
        names = list(values)
        if not (found := columns_for(names, "capacity")):
            label = values.get("LinkLabel", "")
            states_rate = re.fullmatch(r"[0-9.]+ ?[kKMGT](b|bit)(/s|ps)", label.strip())
            return self.rate_bps(place, label) if states_rate else None
        name = names[found[0]]
        if name == "LinkSpeedRaw":
            return self.rate_bps(place, values[name], 1.0)
        if name == "LinkSpeed" and "LinkSpeedUnits" in values:
            is_range = re.fullmatch(r"[<>].*|.*[0-9] ?-.*", values[name]) or not unit_bps(values["LinkSpeedUnits"])
            return None if is_range else self.rate_bps(place, values[name] + values["LinkSpeedUnits"], 1.0)
        own = [values[names[i]] for i in columns_for(names, "unit") if unit_bps(values[names[i]])]
        stated = [Stated(text, "the link's unit") for text in own[:1]]
        named = Stated(parse_header(name).note, IN_NAME, f"column {name!r}")
        return self.rate_bps(place, values[name], self.unit_of(*stated, named))

    def unit_of(self, *stated: Stated | Unit) -> Unit:
        """The unit of bare capacities, given what a link states. Then come `file_units`, the key and the title."""
        if stated not in self._settled:
            self._settled[stated] = self.units.settle(
                self.file, *stated, *self.file_units, title=self.length_context.title
            )
        return self._settled[stated]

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
        are_counters = all(re.fullmatch(r"n?-?[0-9]+", id) for id in self.labels)
        if (self.options.node_names or ("label" if are_counters else "id")) == "id" or not any(self.labels.values()):
            return {id: id for id in self.labels}
        names = {id: label or id for id, label in self.labels.items()}
        counts = Counter(names.values())
        if shared := [id for id, name in names.items() if counts[name] > 1]:
            taken = set(counts)
            for id in shared:
                while names[id] in taken:
                    names[id] += f"_{id}"
                taken.add(names[id])
            examples = first_few(names[id] for id in shared)
            log.warning("%s: %d nodes share labels, so their ids are added: %s", self.file, len(shared), examples)
        if unlabelled := [id for id, label in self.labels.items() if not label]:
            log.warning("%s: nodes without a label are named by their id: %s", self.file, first_few(unlabelled))
        return names

    def capacities(self, names: Mapping[str, str]) -> dict[Link, float]:
        """Return the capacity of each directed link. Self-loops are dropped, and parallel links add up."""
        edges = self._edges_between_nodes(names)
        default_bps = self._default_bps(edges, names)
        parts: dict[Link, list[float]] = {}
        for edge in edges:
            link = names[edge.source], names[edge.target]
            for way in [link] if edge.is_directed else [link, link[::-1]]:
                parts.setdefault(way, []).append(default_bps if edge.capacity_bps is None else edge.capacity_bps)
        if parallel := [">".join(link) for link, rates in parts.items() if len(rates) > 1]:
            log.warning("%s: the capacities of parallel links are added up: %s", self.file, first_few(parallel))
        self._report_opposite_ends(edges, names)
        capacities = {link: sum(sorted(rates)) for link, rates in parts.items()}
        if math.inf in capacities.values():
            raise InputError.at(self.file, None, "parallel links add up to an infinite capacity")
        if self.options.mirror or (self.mirrors and not self.options.directed):
            capacities = {(target, source): bps for (source, target), bps in capacities.items()} | capacities
        return capacities

    def _report_opposite_ends(self, edges: list[Edge], names: Mapping[str, str]) -> None:
        """Warn where A-B beside B-A may be two circuits or the two directions of one, which differ by a factor of 2."""
        undirected = [(names[edge.source], names[edge.target]) for edge in edges if not edge.is_directed]
        directed = [(names[edge.source], names[edge.target]) for edge in edges if edge.is_directed]
        advice = "If each is one direction of a link, set directed=true"
        if undirected and lists_both_ways(undirected):
            message = "%s: is undirected, yet lists every link in both directions, so each capacity counts twice. %s"
            log.warning(message, self.file, advice)
        elif self.options.directed is None and (both := _in_both_directions(undirected)):
            message = "%s: is undirected, and lists %s in both directions, so those capacities add up. %s"
            log.warning(message, self.file, first_few(both), advice)
        if self.options.mirror and self.options.directed is None and (both := _in_both_directions(directed)):
            message = (
                "%s lists %s in both directions, so those rows do not add up. "
                "If each row is an undirected circuit, set directed=false"
            )
            log.warning(message, self.file, first_few(both))

    def _edges_between_nodes(self, names: Mapping[str, str]) -> list[Edge]:
        for edge in self.edges:
            if unlisted := [end for end in (edge.source, edge.target) if end not in names]:
                raise InputError.at(self.file, edge.place, f"the node {shown(unlisted[0])} is not among the nodes")
        if loops := [names[edge.source] for edge in self.edges if edge.source == edge.target]:
            log.warning("%s: %d self-loops are dropped, at %s", self.file, len(loops), first_few(loops))
        if len(loops) == len(self.edges):
            raise InputError.at(self.file, None, "has no links")
        return [edge for edge in self.edges if edge.source != edge.target]

    def _default_bps(self, edges: list[Edge], names: Mapping[str, str]) -> float:
        default_bps = rate_option("capacity", self.options.capacity)
        bare = [edge for edge in edges if edge.capacity_bps is None]
        if bare and default_bps is None:
            examples = first_few((f"{names[edge.source]}>{names[edge.target]}" for edge in bare), 3)
            cause = f"{len(bare)} of {len(edges)} links state no capacity ({examples}). Set capacity=, such as 10G"
            raise InputError.at(self.file, bare[0].place, cause)
        if default_bps and len(bare) < len(edges):
            message = "%s: capacity=%s applies to the %d of %d links that state none"
            log.warning(message, self.file, self.options.capacity, len(bare), len(edges))
        return default_bps or 0.0

    def _checked(self, place: str, text: str, what: str) -> str:
        name = clean_name(text)
        if not name:
            raise InputError.at(self.file, place, f"the {what} has no name")
        if len(name) > _MOST_NAME_LENGTH or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
            cause = f"the {what} {shown(name)} has a control character, or over {_MOST_NAME_LENGTH} characters"
            raise InputError.at(self.file, place, cause)
        return name
