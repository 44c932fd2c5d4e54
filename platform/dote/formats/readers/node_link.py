"""JSON with nodes and links, as NetworkX, D3, NetJSON, Cytoscape, JGF, ROADEF 2026 and the FIGRET layout have it."""

from __future__ import annotations

from typing import Any

from dote.formats.assembly.edge_table import Attributes, add_edges, context_of, dotted, edge_table, with_short_names
from dote.formats.assembly.graph import Graph, lists_both_ways
from dote.formats.files.answers import check_answer
from dote.formats.files.sources import Source
from dote.formats.reading import note, note_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import has
from dote.formats.tabular.json_cells import flattened
from dote.formats.tabular.names import as_integer

_MOST_WRAPPERS = 3


def is_node_link(content: Any) -> bool:
    return _path_to_graph(content) is not None


def graph_of(source: Source, content: dict[str, Any], options: ReadSettings) -> Graph:
    note_format(source.name, "a node-link graph in JSON")
    path, stated = _path_to_graph(content) or [], dict[str, Any]()
    inner = content
    for key in [*path, None]:  # the objects around the graph may state its unit too
        own = {} if key == "graph" else _graph_attributes(inner.get("graph"))
        stated |= {name: value for name, value in inner.items() if name != key and not isinstance(value, list)} | own
        inner = inner if key is None else inner[key]
    keys = _keys(inner)
    lists = _from_elements(inner["elements"]) if "elements" in keys else inner
    keys = _keys(lists)
    links_key = keys.get("links") if lists.get(keys.get("links", "")) or "edges" not in keys else keys["edges"]
    # A count beside a graph may be of its nodes, its links or both, so it is not compared with any.
    check_answer(source.name, [content], (*path, links_key or "nodes"))
    if links_key is None and "adjacency" in lists:
        raise source.other("is a graph in NetworkX's adjacency form. Write it with networkx.node_link_data")
    if links_key is None:
        raise source.other('is a graph with nodes and no links. They belong in a list "links" or "edges"')
    nodes = _objects(source, lists, keys["nodes"]) if "nodes" in keys else []
    links = _objects(source, lists, links_key)
    if isinstance(lists[links_key], list) and not all(isinstance(link, dict) for link in lists[links_key]):
        raise source.error(links_key, 'each link must be an object, such as {"source": "A", "target": "B"}')
    if links and not nodes and "nodes" in keys:
        raise source.error(keys["nodes"], "is empty, so the graph has links and no nodes")
    edges = [(f"{links_key}[{i}]", link) for i, link in enumerate(links)]
    table = edge_table(source.name, edges, options, has_own_ends=False)
    ends = [(as_integer(start), as_integer(end)) for start, end in table.ends()]
    whole = dotted({name: value for name, value in stated.items() if name != keys.get("nodes")})
    is_directed = _is_true(whole.get("directed", str(lists_both_ways(ends))))
    if "directed" not in whole and options.directed is None:
        note(source.name, "it does not say whether it is directed, which it is only if it lists all links both ways")
    graph = Graph(source.name, options, lists_nodes=bool(nodes), length_context=context_of(whole))
    _add_nodes(graph, [with_short_names(node) for node in nodes], ends)
    add_edges(graph, table, lambda link: _is_true(link.get("directed", str(is_directed))))
    return graph


def _is_true(text: str) -> bool:
    return text.strip().lower() in ("true", "yes", "1")


def _graph_attributes(value: Any) -> dict[str, Any]:
    """Read the key `graph`, which NetworkX 1 wrote as a list of pairs."""
    if isinstance(value, list):
        return {str(pair[0]): pair[1] for pair in value if isinstance(pair, list) and len(pair) == 2}
    return value if isinstance(value, dict) else {}


def _add_nodes(graph: Graph, nodes: list[Attributes], ends: list[tuple[str, str]]) -> None:
    # D3 and NetworkX 1 refer to nodes by position, even to those that have an id.
    are_numbers = all(end.isdigit() for link in ends for end in link)
    by_position = are_numbers and not any(as_integer(node.get("id", "")).isdigit() for node in nodes)
    if by_position and nodes:
        note(graph.file, "links give their nodes by position")
    for i, node in enumerate(nodes):
        label = node.get("label") or node.get("name")
        id = node.get("id", label)
        graph.add_node(f"nodes[{i}]", *((str(i), id) if by_position else (id, label)), node)


def _keys(content: dict[str, Any]) -> dict[str, str]:
    """Find the keys of a graph's lists, in any letter case."""
    keys = {key.lower(): key for key in content if key.lower() in ("nodes", "links", "edges")}
    return keys or ({"elements": "elements"} if _are_elements(content.get("elements")) else {})


def _path_to_graph(content: Any, depth: int = _MOST_WRAPPERS) -> list[str] | None:
    """Return the keys that lead to the one graph in the content, or None."""
    if not isinstance(content, dict):
        return None
    keys = _keys(content)
    if "elements" in keys or ("nodes" in keys and (len(keys) > 1 or "adjacency" in content)):
        return []
    if keys and "nodes" not in keys and "directed" in content:  # otherwise links alone are a table
        return []
    inner = {key: _path_to_graph(value, depth - 1) for key, value in content.items() if depth}
    if len(paths := [[key, *path] for key, path in inner.items() if path is not None]) == 1:
        return paths[0]
    is_outermost = depth == _MOST_WRAPPERS and not has(list(content), "source")
    others = [value for key, value in content.items() if key != keys.get("nodes")]
    has_nodes = "nodes" in keys and isinstance(content[keys["nodes"]], list)
    return [] if is_outermost and has_nodes and not any(map(_may_hold_table, others)) else None


def _may_hold_table(value: Any) -> bool:
    if isinstance(value, dict):
        return any(isinstance(member, list | dict) for member in value.values())
    return isinstance(value, list) and bool(value)


def _are_elements(value: Any) -> bool:
    """Whether it is Cytoscape's one list of nodes and edges."""
    return isinstance(value, list) and all(isinstance(item, dict) and "data" in item for item in value or [None])


def _from_elements(elements: list[dict[str, Any]]) -> dict[str, Any]:
    lists: dict[str, Any] = {"nodes": [], "edges": []}
    for item in elements:
        is_edge = isinstance(item["data"], dict) and bool({"source", "target"} & item["data"].keys())
        lists[item["group"] if item.get("group") in ("nodes", "edges") else "edges" if is_edge else "nodes"].append(
            item
        )
    return lists


def _objects(source: Source, content: dict[str, Any], key: str) -> list[Attributes]:
    """The list's objects, with their values as text. A bare value is an id, and so is a key of an object of objects."""
    items = content[key]
    if isinstance(items, dict) and all(isinstance(item, dict) for item in items.values()):
        items = [{"id": id} | item for id, item in items.items()]
    if not isinstance(items, list):
        raise source.error(key, "is not a list")
    objects: list[Any] = [item if isinstance(item, dict) else {"id": item} for item in items]
    is_flat = all(isinstance(value, str) for item in objects for value in item.values())
    return objects if is_flat else [flattened(source.name, item) for item in objects]
