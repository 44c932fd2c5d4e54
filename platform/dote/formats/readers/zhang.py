"""Yin Zhang's Abilene files: topo-2003-04-10.txt, demands, and the weeks X01 to X24."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from dote.core.arrays import Floats
from dote.formats.assembly.file_demands import FileDemands, ReadContext, square_matrices
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files.signatures import COMMENTS, starts_with
from dote.formats.files.sources import Source
from dote.formats.files.text import lines_of, shown
from dote.formats.kind import FileFormat
from dote.formats.reading import note, note_column, note_timezone
from dote.formats.settings import ReadSettings
from dote.formats.tabular.units import Unit

VALUES_PER_PAIR = 5  # the measurement, then four estimates of it
_INTERVAL_S = 300
_UNIT = Unit("100 bytes/5min", 100 * 8 / _INTERVAL_S)  # always a rate, as the rows are known to be 5min apart
# The files hold no times. These are the weeks' first days, as their publisher lists them.
_WEEK_STARTS = [
    *np.array(["2004-03-01", "2004-03-08", "2004-04-02", "2004-04-10", "2004-04-22"], dtype="datetime64[s]"),
    *np.datetime64("2004-05-01", "s") + np.arange(19) * np.timedelta64(7, "D"),
]


def read_graph(source: Source, options: ReadSettings) -> Graph:
    graph, section = Graph(source.name, options, length_context=LengthContext(may_be_drawn=True)), ""
    for place, line in lines_of(source, options):
        fields = line.split()
        if line.lower() in ("router", "link"):
            section = line.lower()
        elif section == "router":
            coordinates = {"latitude": fields[-2], "longitude": fields[-1]} if len(fields) > 2 else {}
            graph.add_node(place, fields[0], attributes=coordinates)
        elif len(fields) == 4:
            capacity_bps = graph.rate_bps(place, fields[2], 1e3)
            graph.add_edge(
                place, fields[0], fields[1], capacity_bps, is_directed=True, attributes={"weight": fields[3]}
            )
        else:
            raise source.error(place, "a link needs four fields: source, target, capacity in kbit/s and weight")
    note_column(source.name, "capacity", "the third field of a link")
    return graph


def read_node_order(source: Source, options: ReadSettings) -> list[str]:
    """Read the order of the nodes from the file `demands`, which lists the pairs of a matrix row by row."""
    pairs: list[tuple[str, str]] = []
    for place, line in lines_of(source, options):
        match = re.fullmatch(r"([^,\s]+),([^,\s]+)\s+([0-9]{1,9})", line)
        if not match or int(match[3]) != len(pairs) + 1:
            raise source.error(place, f"{shown(line)} is not of the form 'SOURCE,TARGET {len(pairs) + 1}'")
        pairs.append((match[1], match[2]))
    nodes = list(dict.fromkeys(start for start, _ in pairs))
    if len(pairs) != len(nodes) ** 2 or pairs != [(start, end) for start in nodes for end in nodes]:
        raise source.error(None, "does not list every pair of its nodes, row by row")
    return nodes


def week_part(source: Source, places: list[str], values: Floats, context: ReadContext) -> FileDemands:
    with np.errstate(over="ignore"):
        demand_bps = values[:, ::VALUES_PER_PAIR] * context.units.settle(source.name, _UNIT).scale
    part = square_matrices(source.name, demand_bps, len(context.topology.nodes), places.__getitem__)
    # The published order is that of the names.
    context.listed_order = context.listed_order or list(context.topology.nodes)
    week = re.match(r"X(0[1-9]|1[0-9]|2[0-4])(?![0-9])", source.base_name)
    if not week or context.options.start:
        return replace(part, interval_s=_INTERVAL_S)
    note_timezone(source.name, "UTC", "the format")
    note(source.name, "its times come from the week in its name")
    times_s = _WEEK_STARTS[int(week[1]) - 1].astype(np.int64) + _INTERVAL_S * np.arange(len(values))
    return replace(part, times_s=times_s, interval_s=_INTERVAL_S)


def _note_node_order(source: Source, context: ReadContext) -> FileDemands:
    """Keep the order of the nodes for the matrices beside this file, which has no demands of its own."""
    context.listed_order = read_node_order(source, context.options)
    raise source.other(f"is {ZHANG_PAIRS.description}, where demands are needed")


ZHANG_TOPOLOGY = FileFormat(
    "zhang_topology", "an Abilene topology", starts_with(COMMENTS + r"router[ \t]*\n"), read_graph
)
ZHANG_PAIRS: FileFormat = FileFormat(
    "zhang_pairs", "an Abilene list of pairs", starts_with(r"#\s*dmd\(s,d\)"), read_demands=_note_node_order
)
