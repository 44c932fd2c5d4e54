"""REPETITA's files, in kbit/s.

A .graph file has numbered nodes, then directed edges with a weight and a delay in µs. A .demands file has one matrix,
and gives each node by its position in the .graph file.
"""

from __future__ import annotations

import math
import re

import numpy as np

from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files.comments import hash_comments
from dote.formats.files.signatures import COMMENTS, starts_with
from dote.formats.files.sources import Source
from dote.formats.files.text import lines_of, shown
from dote.formats.kind import FileFormat
from dote.formats.reading import note, note_column
from dote.formats.settings import ReadSettings
from dote.formats.tabular.numbers import parse_number

Lines = list[tuple[str, str]]


def read_graph(source: Source, options: ReadSettings) -> Graph:
    lines = list(lines_of(source, options))
    edges_at = next((i for i, (_, line) in enumerate(lines) if line.upper().startswith("EDGES")), None)
    if edges_at is None:
        raise source.error(None, "has no EDGES section. Is it cut short?")
    context = LengthContext(title=hash_comments(source), format_units={"latency": "us"}, may_be_drawn=True)
    graph = Graph(source.name, options, length_context=context, numbers_nodes=True)
    note_column(source.name, "capacity", "bw")
    for index, (place, line) in enumerate(_rows(source, lines[:edges_at])):
        label, *coordinates = line.rsplit(maxsplit=2)
        graph.add_node(place, str(index), label, dict(zip(("longitude", "latitude"), coordinates, strict=False)))
    for place, line in _rows(source, lines[edges_at:]):
        fields = line.split()
        if len(fields) != 6:
            raise source.error(place, "an edge needs six fields: label src dest weight bw delay")
        capacity_bps, lengths = graph.rate_bps(place, fields[4], 1e3), {"weight": fields[3], "delay": fields[5]}
        graph.add_edge(place, fields[1], fields[2], capacity_bps, is_directed=True, attributes=lengths)
    return graph


def read_part(source: Source, context: ReadContext) -> FileDemands:
    rows = _rows(source, list(lines_of(source, context.options)))
    _settle_order(source, context)
    nodes, bare_bps = len(context.topology.nodes), context.bare_bps(source.name, 1e3)
    note_column(source.name, "demand", "bw")
    # A zero on the diagonal keeps a matrix that has no demands.
    demand_bps, places = {(0, 0): 0.0}, {(0, 0): "line 1"}
    for place, line in rows:
        fields = line.split()
        if len(fields) != 4 or not all(re.fullmatch(r"[0-9]{1,9}", end) for end in fields[1:3]):
            raise source.error(place, "a REPETITA demand needs a label, two node numbers and a rate: label src dest bw")
        pair, bps = (int(fields[1]), int(fields[2])), parse_number(fields[3], ".", bare_bps)
        if max(pair) >= nodes:
            cause = f"REPETITA counts nodes from 0, so the topology's {nodes} nodes do not include {max(pair)}"
            raise source.error(place, f"{cause}. Is this file of another network?")
        if bps is None or not 0 <= bps < math.inf:
            raise source.error(place, f"the REPETITA demand {shown(fields[3])} is not a number of 0 or more")
        if demand_bps.get(pair):  # each line is a flow of its own
            note(source.name, "several demands of one pair add up")
        demand_bps[pair], places[pair] = demand_bps.get(pair, 0.0) + bps, place
    values, ends, listed = np.array(list(demand_bps.values())), np.array(list(demand_bps)), list(places.values())
    return FileDemands(source.name, values, ends, None, lambda i, _: listed[i], is_by_position=True)


def _settle_order(source: Source, context: ReadContext) -> None:
    """Find which node has which number: by `node_order`, the .graph file, or names such as 0 or 0_Paris."""
    if context.options.node_order:
        note(source.name, "nodes are numbered as in node_order=")
        return
    topology = context.topology
    if order := list(topology.numbered_nodes):
        note(source.name, "nodes are numbered as in the topology's file")
    else:
        by_number = {name.partition("_")[0]: name for name in topology.nodes}
        order = [by_number.get(str(number), "") for number in range(len(topology.nodes))]
        note(source.name, "nodes are numbered as their names say")
    if not all(order):
        raise source.error(
            None,
            "holds REPETITA demands, which give each node by its position in a .graph file. "
            "Give that file as the topology, or set node_order= to it or to a list of names in its order",
        )
    context.listed_order = order


def _rows(source: Source, section: Lines) -> Lines:
    """The lines after the count and the header."""
    place, title = section[0]
    count, rows = re.fullmatch(r"\w+\s+([0-9]{1,9})|DEMANDS", title), section[2:]
    if not count or int(count[1] or len(rows)) != len(rows):
        cause = f"says {title[:40]!r}, and {len(rows)} lines follow its header. Is this REPETITA file cut short?"
        raise source.error(place, cause)
    return rows


REPETITA = FileFormat("repetita", "a REPETITA graph", starts_with(COMMENTS + r"NODES[ \t]+[0-9]+[ \t]*\n"), read_graph)
_is_demands = starts_with(COMMENTS + r"DEMANDS(?:[ \t]+[0-9]+)?[ \t]*\n\s*label[ \t]+src[ \t]")
REPETITA_DEMANDS = FileFormat("repetita_demands", "a REPETITA file of demands", _is_demands, read_demands=read_part)
