"""GML, as Topology Zoo writes it.

`networkx.read_gml` refuses 5 of 7 Zoo files that were tried for repeated labels, and with `label="id"` 4 for parallel
edges. It reads all 7 as we do once `multigraph 1` is written into them, but takes 2.5 times as long and keeps no line
numbers for errors about a node or a capacity. `benchmarks/libraries.py gml` measures this.
"""

from __future__ import annotations

import html
import re
from dataclasses import dataclass, field

from dote.formats.assembly.graph import Graph
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files import limits
from dote.formats.files.signatures import COMMENTS, starts_with
from dote.formats.files.sources import Source
from dote.formats.files.text import shown, text_of
from dote.formats.kind import FileFormat
from dote.formats.settings import ReadSettings

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"\n]|[^\s\[\]"]+')


@dataclass
class _List:
    key: str
    place: str
    values: dict[str, str] = field(default_factory=dict)
    lists: list[_List] = field(default_factory=list)


def read_graph(source: Source, options: ReadSettings) -> Graph:
    graphs = [item for item in _parse(source, text_of(source, options)).lists if item.key == "graph"]
    if len(graphs) != 1:
        raise source.error(None, f"has {len(graphs)} graphs, where one is needed")
    is_directed = graphs[0].values.get("directed", "0").lower() in ("1", "true")
    graph = Graph(source.name, options, length_context=LengthContext(graphs[0].values))
    for item in graphs[0].lists:
        values = item.values
        if item.key == "node":
            graph.add_node(item.place, values.get("id"), values.get("label") or values.get("name"), values)
        elif item.key == "edge":
            capacity_bps = graph.capacity_among(item.place, values)
            graph.add_edge(item.place, values.get("source"), values.get("target"), capacity_bps, is_directed, values)
    return graph


def _parse(source: Source, text: str) -> _List:
    open_lists, key, line = [_List("", "")], None, 1
    for found in _TOKEN.finditer(text):
        token = found[0]
        line += token.count("\n")
        if token == "\n" or token.startswith("#"):
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and token[0].isalpha():
            key = token
        elif key is None or token in ("]", '"'):
            raise source.error(f"line {line}", f"{shown(token)} is out of place in GML")
        elif token == "[":
            open_lists[-1].lists.append(inner := _List(key.lower(), f"line {line}"))
            open_lists.append(inner)
            key = None
            if len(open_lists) > limits.MAX_NESTING:
                raise limits.too_deep(source.name)
        else:
            open_lists[-1].values[key] = re.sub(r"&#?\w{1,8};", lambda name: html.unescape(name[0]), token.strip('"'))
            key = None
    if key is not None or len(open_lists) > 1:
        raise source.error(f"line {line}", "the file ends inside a list. Is it cut short?")
    return open_lists[0]


_is_gml = starts_with(COMMENTS + r'(?:\w+[ \t]+(?:"[^"]*"|[0-9.]+)\s+)*+graph\s*\[')

GML = FileFormat("gml", "a GML graph", _is_gml, read_graph)
