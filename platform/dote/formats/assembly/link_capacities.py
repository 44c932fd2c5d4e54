"""The capacity of each directed link, from a graph's edges."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from dote.core.errors import InputError, first_few
from dote.formats.files.text import shown
from dote.formats.reading import note, note_left_out
from dote.formats.tabular.units import rate_option
from dote.network.topology import Link

if TYPE_CHECKING:
    from dote.formats.assembly.graph import Edge, Graph

log = logging.getLogger(__name__)
# What SNMP's ifSpeed gives for any faster port: as it is, cut to kbit/s, and in a column of kbit/s or Mbit/s.
CEILINGS_BPS = 4_294_967_295.0, 4_294_967e3, 4_294_967_295e3, 4_294_967_295e6
_AT_CEILING = "have the speed 4294967295, which is the 32-bit ceiling that SNMP gives for any faster port"


def lists_both_ways(links: Sequence[tuple[object, object]]) -> bool:
    return Counter(links) == Counter(link[::-1] for link in links)


def capacities_of(graph: Graph, names: Mapping[str, str]) -> dict[Link, float]:
    """Return the capacity of each directed link. Self-loops are dropped, and parallel links add up."""
    edges = _edges_between_nodes(graph, names)
    parts: dict[Link, list[float]] = {}
    for edge, bps in zip(edges, _with_default(graph, edges, names), strict=True):
        link = names[edge.source], names[edge.target]
        for way in [link] if edge.is_directed else [link, link[::-1]]:
            parts.setdefault(way, []).append(bps)
    if parallel := [">".join(link) for link, rates in parts.items() if len(rates) > 1]:
        log.warning("%s: the capacities of parallel links are added up: %s", graph.file, first_few(parallel))
    _report_directions(graph, edges, names)
    capacities = {link: sum(sorted(rates)) for link, rates in parts.items()}
    if math.inf in capacities.values():
        raise InputError.at(graph.file, None, "parallel links add up to an infinite capacity")
    if graph.options.mirror or (graph.mirrors and not graph.options.directed):
        mirrored = {(target, source): bps for (source, target), bps in capacities.items()} | capacities
        if len(mirrored) > len(capacities):
            note(graph.file, "links that lack a reverse are mirrored")
        return mirrored
    return capacities


def require_listed_ends(graph: Graph, names: Mapping[str, str]) -> None:
    for edge in graph.edges:
        if unlisted := [end for end in (edge.source, edge.target) if end not in names]:
            raise InputError.at(graph.file, edge.place, f"the node {shown(unlisted[0])} is not among the nodes")


def _edges_between_nodes(graph: Graph, names: Mapping[str, str]) -> list[Edge]:
    require_listed_ends(graph, names)
    if loops := [names[edge.source] for edge in graph.edges if edge.source == edge.target]:
        log.warning("%s: %d self-loops are dropped, at %s", graph.file, len(loops), first_few(loops))
        note_left_out(graph.file, f"{len(loops)} self-loops")
    if len(loops) == len(graph.edges):
        raise InputError.at(graph.file, None, "has no links between two nodes" if loops else "has no links")
    return [edge for edge in graph.edges if edge.source != edge.target]


def _with_default(graph: Graph, edges: list[Edge], names: Mapping[str, str]) -> list[float]:
    """Return each edge's capacity. `capacity=` gives those that are absent, or hidden by the 32-bit ceiling."""
    file, option = graph.file, graph.options.capacity
    default_bps = rate_option("capacity", option)
    bare = [edge for edge in edges if edge.capacity_bps is None]
    capped = [edge for edge in edges if edge.capacity_bps in CEILINGS_BPS]

    def counted(some: list[Edge], what: str) -> str:
        examples = first_few((f"{names[edge.source]}>{names[edge.target]}" for edge in some), 3)
        return f"{len(some)} of {len(edges)} links {what} ({examples})"

    unread = graph.unread_capacity and f"If {shown(graph.unread_capacity)} holds it, name that with columns.capacity="
    if default_bps is None and capped:
        advice = "Give their true speed in a column such as ifHighSpeed (columns.capacity=), or with capacity="
        raise InputError.at(file, capped[0].place, f"{counted(capped, _AT_CEILING)}. {advice}")
    if default_bps is None and bare:
        cause = f"{counted(bare, 'state no capacity')}. Set capacity=, such as 10G"
        if unread:
            cause = f"{counted(bare, 'have no capacity under a usual name')}. {unread}. If not, set capacity="
        elif (asked := graph.options.columns.capacity) and len(bare) == len(edges):
            cause = f"no link has a value for columns.capacity={asked}"
        raise InputError.at(file, bare[0].place, cause)
    if capped:
        log.warning("%s: %s, so capacity=%s applies to them", file, counted(capped, _AT_CEILING), option)
    if bare and unread:
        log.warning("%s: capacity=%s applies to %d of %d links. %s", file, option, len(bare), len(edges), unread)
    elif default_bps and len(bare) < len(edges) and (bare or not capped):
        log.warning(
            "%s: capacity=%s applies to the %d of %d links that state none", file, option, len(bare), len(edges)
        )
    if bare or capped:
        note(file, f"{len(bare) + len(capped)} of {len(edges)} links have capacity={option}")
    stated = (edge.capacity_bps for edge in edges)
    return [default_bps or 0.0 if bps is None or bps in CEILINGS_BPS else bps for bps in stated]


def _report_directions(graph: Graph, edges: list[Edge], names: Mapping[str, str]) -> None:
    """Warn where A-B beside B-A may be two circuits or the two directions of one, which differ by a factor of 2."""
    file, options = graph.file, graph.options
    undirected = [(names[edge.source], names[edge.target]) for edge in edges if not edge.is_directed]
    directed = [(names[edge.source], names[edge.target]) for edge in edges if edge.is_directed]
    kinds = " or ".join(["directed"] * bool(directed) + ["undirected"] * bool(undirected))
    note(file, f"links are {kinds}" + ", from directed=" * (options.directed is not None))
    advice = "If each is one direction of a link, set directed=true"
    if undirected and lists_both_ways(undirected):
        message = "%s: is undirected, yet lists every link in both directions, so each capacity counts twice. %s"
        log.warning(message, file, advice)
    elif options.directed is None and (both := _in_both_directions(undirected)):
        message = "%s: is undirected, and lists %s in both directions, so those capacities add up. %s"
        log.warning(message, file, first_few(both), advice)
    if options.mirror and options.directed is None and (both := _in_both_directions(directed)):
        message = (
            "%s lists %s in both directions, so those rows do not add up. "
            "If each row is an undirected circuit, set directed=false"
        )
        log.warning(message, file, first_few(both))


def _in_both_directions(links: Sequence[Link]) -> list[str]:
    listed = dict.fromkeys(links)
    return [":".join(link) for link in listed if link < link[::-1] and link[::-1] in listed]
