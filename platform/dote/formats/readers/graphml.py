"""GraphML, as Topology Zoo, NetworkX and yEd write it."""

from __future__ import annotations

from xml.etree.ElementTree import Element

from dote.formats.assembly.edge_table import add_edges, context_of, edge_table
from dote.formats.assembly.graph import Graph
from dote.formats.files.comments import xml_comments
from dote.formats.files.documents import parse_xml
from dote.formats.files.signatures import has_xml_root
from dote.formats.files.sources import Source
from dote.formats.kind import FileFormat
from dote.formats.settings import ReadSettings


def read_graph(source: Source, options: ReadSettings) -> Graph:
    root = parse_xml(source, options)
    graphs = list(root.iter("graph"))
    if len(graphs) != 1 or root.find(".//hyperedge") is not None:
        raise source.error(None, f"has {len(graphs)} graphs, where one is needed, with no hyperedges")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id") or "" for key in keys}

    def attributes(element: Element) -> dict[str, str]:
        ours = [key for key in keys if key.get("for", "all") in (element.tag, "all") and len(key)]
        values = {names[key.get("id")]: key.findtext("default", "") for key in ours}
        for item in element.findall("data"):
            name = names.get(item.get("key"), item.get("key", ""))
            values |= {name: item.text or ""} | _unit_of(name, item)
        return values

    whole = {name: text for key in keys for name, text in _unit_of(names[key.get("id")], key).items()}
    whole |= graphs[0].attrib | attributes(root) | {name: text for name, text in attributes(graphs[0]).items() if text}
    remarks = [f"{names[key.get('id')]}: {key.findtext('desc')}" for key in keys if key.findtext("desc")]
    remarks += [root.findtext("desc", ""), graphs[0].findtext("desc", ""), xml_comments(source)]
    graph = Graph(source.name, options, length_context=context_of(whole, "\n".join(filter(None, remarks))))
    for number, node in enumerate(graphs[0].findall("node"), start=1):
        values = {name.lower(): value for name, value in attributes(node).items()}
        label = values.get("label") or values.get("name") or node.findtext(".//NodeLabel")
        graph.add_node(f"node {number}", node.get("id"), label, values)
    usually_directed = "true" if graphs[0].get("edgedefault", "").strip() == "directed" else "false"
    edges = []
    for number, edge in enumerate(graphs[0].findall("edge"), start=1):
        own = {name: edge.get(name, "") for name in ("source", "target")}
        own["directed"] = edge.get("directed", usually_directed).strip().lower()
        edges.append((f"edge {number}", edge.attrib | attributes(edge) | own))
    add_edges(graph, edge_table(source.name, edges, options), lambda edge: edge["directed"] in ("true", "1"))
    return graph


def _unit_of(name: str, element: Element) -> dict[str, str]:
    """Return the unit that a key or a value has as an XML attribute, in any namespace."""
    return {f"{name} unit": text for key, text in element.attrib.items() if key.lower().endswith(("unit", "units"))}


GRAPHML = FileFormat("graphml", "a GraphML graph", has_xml_root("graphml"), read_graph)
