"""REPETITA's .graph files: numbered nodes, then directed edges in kbit/s, with a weight and a delay in µs."""

from __future__ import annotations

import re

from dote.formats.assembly.graph import Graph
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files.signatures import COMMENTS, starts_with
from dote.formats.files.sources import Source
from dote.formats.files.text import lines_of
from dote.formats.kind import FileFormat
from dote.formats.settings import ReadSettings

Lines = list[tuple[str, str]]


def read_graph(source: Source, options: ReadSettings) -> Graph:
    lines = list(lines_of(source, options))
    edges_at = next((i for i, (_, line) in enumerate(lines) if line.upper().startswith("EDGES")), None)
    if edges_at is None:
        raise source.error(None, "has no EDGES section. Is it cut short?")
    graph = Graph(source.name, options, length_context=LengthContext(format_units={"latency": "us"}, may_be_drawn=True))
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


def _rows(source: Source, section: Lines) -> Lines:
    """The lines after the count and the header."""
    place, title = section[0]
    count, rows = re.fullmatch(r"\w+\s+([0-9]{1,9})", title), section[2:]
    if not count or int(count[1]) != len(rows):
        raise source.error(place, f"says {title[:40]!r}, and {len(rows)} lines follow its header")
    return rows


REPETITA = FileFormat("repetita", "a REPETITA graph", starts_with(COMMENTS + r"NODES[ \t]+[0-9]+[ \t]*\n"), read_graph)
