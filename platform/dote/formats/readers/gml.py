"""GML, as Topology Zoo writes it.

`networkx.read_gml` refuses 5 of 7 Zoo files that were tried for repeated labels, and with `label="id"` 4 for parallel
edges. It reads all 7 as we do once `multigraph 1` is written into them, but takes 2.5 times as long and keeps no line
numbers for errors about a node or a capacity. `benchmarks/libraries.py gml` measures this.
"""

from __future__ import annotations

import html
import re
from dataclasses import dataclass, field

from dote.formats.assembly.edge_table import add_edges, context_of, edge_table, with_short_names
from dote.formats.assembly.graph import Graph
from dote.formats.files import limits
from dote.formats.files.signatures import COMMENTS, starts_with
from dote.formats.files.sources import Source
from dote.formats.files.text import shown, text_of
from dote.formats.kind import FileFormat
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import has

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"\n]|[^\s\[\]"]+')


@dataclass
class _List:
    key: str
    place: str
    values: dict[str, str] = field(default_factory=dict)
    lists: list[_List] = field(default_factory=list)

    def dotted(self, depth: int = 3) -> dict[str, str]:
        """Return the values, those of inner lists under dotted names."""
        inner = [item for item in self.lists if depth and item.key not in ("node", "edge")]
        return self.values | {f"{i.key}.{name}": text for i in inner for name, text in i.dotted(depth - 1).items()}


def read_graph(source: Source, options: ReadSettings) -> Graph:
    outer, comments = _parse(source, text_of(source, options))
    graphs = [item for item in outer.lists if item.key == "graph"]
    if len(graphs) != 1:
        raise source.error(None, f"has {len(graphs)} graphs, where one is needed")
    is_directed = graphs[0].values.get("directed", "0").lower() in ("1", "true")
    graph = Graph(source.name, options, length_context=context_of(outer.values | graphs[0].dotted(), comments))
    for node in (item for item in graphs[0].lists if item.key == "node"):
        values = with_short_names(node.dotted())
        graph.add_node(node.place, values.get("id"), values.get("label") or values.get("name"), values)
    edges = [(item.place, item.dotted()) for item in graphs[0].lists if item.key == "edge"]
    add_edges(graph, edge_table(source.name, edges, options), lambda _: is_directed)
    return graph


def _parse(source: Source, text: str) -> tuple[_List, str]:
    """Return the outermost list, and the comments."""
    open_lists, key, line, comments = [_List("", "")], None, 1, []
    for found in _TOKEN.finditer(text):
        token = found[0]
        line += token.count("\n")
        if token == "\n" or token.startswith("#"):
            comments += [token] * (token != "\n")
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
        elif open_lists[-1].values.get(key) not in (None, token.strip('"')) and has([key], "capacity"):
            raise source.error(f"line {line}", f"{shown(key)} is given twice, with different values")
        else:
            open_lists[-1].values[key] = re.sub(r"&#?\w{1,8};", lambda name: html.unescape(name[0]), token.strip('"'))
            key = None
    if key is not None or len(open_lists) > 1:
        raise source.error(f"line {line}", "the file ends inside a list. Is it cut short?")
    return open_lists[0], "\n".join(comments)


_is_gml = starts_with(COMMENTS + r'(?:\w+[ \t]+(?:"[^"]*"|[0-9.]+)\s+)*+graph\s*\[')

GML = FileFormat("gml", "a GML graph", _is_gml, read_graph)
