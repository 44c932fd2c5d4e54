"""Topologies, demands and tunnels from files of any format that dote knows."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from dote.core.arrays import Ints
from dote.core.errors import InputError, first_few
from dote.formats.assembly.absent_pairs import with_absent_pairs
from dote.formats.assembly.assemble import assemble
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.link_lengths import merged_lengths
from dote.formats.assembly.mapped_graph import with_mapped_nodes
from dote.formats.files.search import read_all, read_one
from dote.formats.files.sources import OtherContent, Source, sources
from dote.formats.files.text import lines_of
from dote.formats.presets import require_table, using_preset
from dote.formats.readers.tunnel_list import read_tunnel_file
from dote.formats.reading import note_left_out
from dote.formats.recognise import format_of
from dote.formats.settings import ReadSettings, TableSettings, read_settings
from dote.formats.tabular import key_use
from dote.formats.tabular.headers import Headers
from dote.formats.tabular.names import NodeNames, located
from dote.formats.tabular.node_map import LeftOut, node_names
from dote.formats.tabular.records import Records, read_records
from dote.formats.tabular.row_filter import NoRowsKept
from dote.formats.tabular.table import Layout
from dote.formats.tabular.tables import read_table
from dote.network.topology import Link, Topology
from dote.network.tunnels import Tunnels
from dote.traffic.trace import Matrices

__all__ = ["Records", "read_capacities", "read_demands", "read_records", "read_topology", "read_tunnels"]

log = logging.getLogger(__name__)
_IMPLAUSIBLE_CHANGE = 1000


def read_topology(path: str, options: ReadSettings) -> Topology:
    """Read a topology. A folder may hold it in several formats, as long as they agree."""
    graphs = read_all(path, "topology", lambda source: _graph(source, options))
    first, *others = graphs.values()
    if all(len(graph.labels) == len(first.labels) for graph in others):
        topologies = {file: graph.topology() for file, graph in graphs.items()}
        if len({topology.fingerprint for topology in topologies.values()}) == 1:
            return merged_lengths(path, topologies)
    raise InputError.at(path, None, f"holds different topologies: {first_few(graphs)}. Name one of them")


def read_capacities(path: str, topology: Topology, options: ReadSettings) -> dict[Link, float]:
    """Read the capacities in bit/s of those links of the topology that the file lists. A link that is down has 0."""
    graph = read_one(path, "links", lambda source: _side_graph(source, replace(options, node_map=None)))
    capacities = graph.capacities(_names_in(topology, graph, node_names(topology, options)))
    before = topology.capacities()
    changes = {link: sorted([bps, before[link]]) for link, bps in capacities.items() if bps and link in before}
    if odd := [">".join(link) for link, (low, high) in changes.items() if high >= _IMPLAUSIBLE_CHANGE * low]:
        message = "%s: the capacity of %s changes by a factor of %d or more. Check its unit (capacity_unit=)"
        log.warning(message, graph.file, first_few(odd), _IMPLAUSIBLE_CHANGE)
    if kept := [f"{b}>{a}" for a, b in capacities if (b, a) in topology.link_index and (b, a) not in capacities]:
        message = "%s: lists one direction only, so %s keep their capacity. mirror=true changes both"
        log.warning(message, graph.file, first_few(kept))
    return {link: bps for link, bps in capacities.items() if link in topology.link_index}


def _names_in(topology: Topology, graph: Graph, known: NodeNames) -> dict[str, str]:
    """Spell the graph's nodes as the topology does, and drop the edges that `node_map` leaves out.

    This comes before links are added up and mirrored, since two rows may spell one node differently.
    """
    written, kept = graph.names(), []
    names = dict(written)
    for edge in graph.edges:
        with located(graph.file, edge.place), suppress(LeftOut):
            if edge.source != edge.target and edge.source in names and edge.target in names:
                names |= {end: known.name(written[end]) for end in (edge.source, edge.target)}
                topology.link(names[edge.source], names[edge.target])
            kept.append(edge)
    graph.edges[:] = kept
    return names


def read_demands(path: str, topology: Topology, options: ReadSettings) -> Matrices:
    """Read matrices in time order, with a column for each of `topology.pairs`. All-zero matrices are kept."""
    return read_matrices(path, ReadContext(topology, options))


def read_matrices(path: str, context: ReadContext) -> Matrices:
    """Like `read_demands`, with a context that the caller has made."""
    with using_preset(context.options, "demands") as options:
        return _matrices(path, context if options is context.options else replace(context, options=options))


def _matrices(path: str, context: ReadContext) -> Matrices:
    found = _parts(path, context)
    if not (parts := [part for part in found if isinstance(part, FileDemands)]):
        raise InputError(str(found[0]))
    if any(part.is_by_position for part in parts):
        order = node_order(path, context)
        if context.graph_order == [context.topology.nodes[node] for node in order] != list(context.topology.nodes):
            message = "%s: the rows of its matrices are taken to be in the graph's order: %s (node_order=)"
            log.warning(message, path, first_few(context.graph_order))
        parts = [replace(part, ends=order[part.ends]) if part.is_by_position else part for part in parts]
    return assemble(path, with_absent_pairs(parts, context), context)


def read_tunnels(path: str, topology: Topology, options: TableSettings | None = None) -> Tunnels:
    return read_one(path, "tunnels", lambda source: read_tunnel_file(source, topology, read_settings(options)))


def try_keys(path: str, options: TableSettings) -> None:
    """Record which `columns.*` and `where.*` keys the side tables at this path match."""

    def has_keyed_column(names: Sequence[str]) -> bool:
        return isinstance(names, Headers) and bool(names.chosen or names.filters)

    def tell_columns(names: Sequence[str]) -> str:
        key_use.offered(path, names)
        return ""

    layout = Layout("a column that a key names", has_keyed_column, lacks=tell_columns)
    with closing(sources(path)) as files:
        for source in files:
            with suppress(OtherContent):
                read_table(source, layout, read_settings(options))


def _graph(source: Source, options: ReadSettings) -> Graph:
    with using_preset(options, "links") as filled:
        graph = format_of(source, filled).topology_in(source, filled)
        require_table(source.name)
    return with_mapped_nodes(graph)


def _side_graph(source: Source, options: ReadSettings) -> Graph:
    """Read links beside the topology's. Such a file is often written by hand, so it need not fit a preset."""
    try:
        return _graph(source, options)
    except OtherContent as error:
        if not options.preset or isinstance(error, NoRowsKept):
            raise
        return _graph(source, replace(options, preset=()))


def _parts(path: str, context: ReadContext) -> list[FileDemands | str]:
    """Read each file's demands. Tables that could as well list links count only where there is nothing else."""

    def read_anyway(source: Source) -> FileDemands | str:
        context.takes_link_lists = True
        return _part(source, context)

    return list(read_all(path, "demands", lambda source: _part(source, context), read_anyway).values())


def _part(source: Source, context: ReadContext) -> FileDemands | str:
    """Read a file's demands, or else say why the keys leave none of its rows."""
    try:
        part = format_of(source, context.options).demands_in(source, context)
    except NoRowsKept as error:
        note_left_out(source.name, "all its rows")
        return str(error)
    require_table(source.name)
    return part


def node_order(path: str, context: ReadContext) -> Ints:
    """Return the node index of each row of a matrix that names no nodes."""
    nodes, choice = context.topology.nodes, context.options.node_order
    if choice not in (None, "sorted"):
        listed = read_one(str(choice), "nodes", lambda source: _listed_nodes(source, context.options))
        with located(f"node_order={choice}", None):
            return context.names.permutation(listed)
    if choice is None and context.listed_order:
        with located(path, "list of pairs"):
            return context.names.permutation(context.listed_order)
    if choice is None and context.graph_order:
        return NodeNames(context.topology).permutation(context.graph_order)
    if choice is None and not all(node.isdigit() for node in nodes):
        advice = "Set node_order= to 'sorted', or to a topology file or a list of names that has their order"
        is_numbered = len({re.sub(r"[0-9]+", "0", node) for node in nodes}) == 1
        if not (is_numbered or all(len(node) == 1 for node in nodes)):
            raise InputError.at(path, None, f"its matrices do not say which row is which node. {advice}")
        log.warning("%s: the rows of its matrices are taken to be %s (node_order=)", path, first_few(nodes))
    return np.arange(len(nodes))


def _listed_nodes(source: Source, options: ReadSettings) -> list[str]:
    """Read the nodes of a topology file in its own order, or else a list with one name a line."""
    try:
        return list(_side_graph(source, options).names().values())
    except OtherContent:
        return [line for _, line in lines_of(source, options)]
