"""NetworkX's node-link JSON, which the FIGRET layout uses too."""

from __future__ import annotations

from typing import Any

from dote.formats.assembly.graph import Graph, lists_both_ways
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files.sources import Source
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for


def is_node_link(content: Any) -> bool:
    return isinstance(content, dict) and "nodes" in content and ("links" in content or "edges" in content)


def graph_of(source: Source, content: dict[str, Any], options: ReadSettings) -> Graph:
    links_key = "links" if content.get("links") or "edges" not in content else "edges"
    nodes, links = _objects(source, content, "nodes"), _objects(source, content, links_key)
    ends = [(_end(link, "source"), _end(link, "target")) for link in links]
    is_directed = str(content.get("directed", lists_both_ways(ends))).strip().lower() in ("true", "1")
    # D3 and NetworkX 1 refer to nodes by position, even to those that have an id.
    are_numbers = all(end and end.isdigit() for link in ends for end in link)
    by_position = are_numbers and not any(node.get("id", "").isdigit() for node in nodes)
    whole = content | (content["graph"] if isinstance(content.get("graph"), dict) else {})
    context = LengthContext({name: value for name, value in whole.items() if isinstance(value, str)})
    graph = Graph(source.name, options, length_context=context)
    for i, node in enumerate(nodes):
        label = node.get("label") or node.get("name")
        id = node.get("id", label)
        graph.add_node(f"nodes[{i}]", *((str(i), id) if by_position else (id, label)), node)
    for i, link in enumerate(links):
        place = f"{links_key}[{i}]"
        graph.add_edge(place, *ends[i], graph.capacity_among(place, link), is_directed, link)
    return graph


def _end(link: dict[str, str], role: str) -> str | None:
    if role in link:
        return link[role]
    return next((list(link.values())[i] for i in columns_for(list(link), role)), None)


def _objects(source: Source, content: dict[str, Any], key: str) -> list[dict[str, str]]:
    """The list's objects, with their values as text. A bare value is an id."""
    if not isinstance(content[key], list):
        raise source.error(key, "is not a list")
    objects = [item if isinstance(item, dict) else {"id": item} for item in content[key]]
    return [{name: str(value) for name, value in item.items() if value is not None} for item in objects]
