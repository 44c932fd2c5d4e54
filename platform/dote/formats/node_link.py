"""NetworkX's node-link JSON, which the FIGRET layout uses too."""

from __future__ import annotations

from typing import Any

from dote.formats.graph import Graph
from dote.formats.settings import ReadSettings
from dote.formats.sources import Source


def is_node_link(content: Any) -> bool:
    return isinstance(content, dict) and "nodes" in content and ("links" in content or "edges" in content)


def graph_of(source: Source, content: dict[str, Any], options: ReadSettings) -> Graph:
    links_key = "links" if content.get("links") or "edges" not in content else "edges"
    is_directed = str(content.get("directed")).strip().lower() in ("true", "1")
    nodes, links = _objects(source, content, "nodes"), _objects(source, content, links_key)
    graph = Graph(source.name, options)
    for i, node in enumerate(nodes):
        # Without ids, links refer to nodes by name, or by position as in D3.
        label = node.get("label") or node.get("name")
        by_position = all(link.get("source", "").isdigit() for link in links[:1])
        graph.add_node(f"nodes[{i}]", node.get("id", str(i) if by_position else label), label)
    for i, link in enumerate(links):
        place = f"{links_key}[{i}]"
        graph.add_edge(place, link.get("source"), link.get("target"), graph.capacity_among(place, link), is_directed)
    return graph


def _objects(source: Source, content: dict[str, Any], key: str) -> list[dict[str, str]]:
    """The list's objects, with their values as text. A bare value is an id."""
    if not isinstance(content[key], list):
        raise source.error(key, "is not a list")
    objects = [item if isinstance(item, dict) else {"id": item} for item in content[key]]
    return [{name: str(value) for name, value in item.items() if value is not None} for item in objects]
