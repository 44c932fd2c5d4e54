"""GraphML, as Topology Zoo, NetworkX and yEd write it."""

from __future__ import annotations

from xml.etree.ElementTree import Element

from dote.formats.assembly.graph import Graph
from dote.formats.assembly.stated_lengths import LengthContext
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
        defaults = {names[key.get("id")]: key.findtext("default", "") for key in ours}
        data = element.findall("data")
        return defaults | {names.get(item.get("key"), item.get("key", "")): item.text or "" for item in data}

    graph = Graph(source.name, options, length_context=LengthContext(attributes(graphs[0])))
    for number, node in enumerate(graphs[0].findall("node"), start=1):
        values = {name.lower(): value for name, value in attributes(node).items()}
        label = values.get("label") or values.get("name") or node.findtext(".//NodeLabel")
        graph.add_node(f"node {number}", node.get("id"), label, values)
    usually_directed = "true" if graphs[0].get("edgedefault", "").strip() == "directed" else "false"
    for number, edge in enumerate(graphs[0].findall("edge"), start=1):
        place = f"edge {number}"
        is_directed = edge.get("directed", usually_directed).strip().lower() in ("true", "1")
        values = edge.attrib | attributes(edge)
        graph.add_edge(
            place, edge.get("source"), edge.get("target"), graph.capacity_among(place, values), is_directed, values
        )
    return graph


GRAPHML = FileFormat("graphml", "a GraphML graph", has_xml_root("graphml"), read_graph)
