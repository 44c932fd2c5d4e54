"""TOTEM's XML: a domain, and one traffic matrix a file."""

from __future__ import annotations

from dataclasses import replace
from xml.etree.ElementTree import Element

from dote.formats.assembly.edge_table import add_edges, edge_table
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files.documents import parse_xml
from dote.formats.files.signatures import has_xml_root
from dote.formats.files.sources import Source
from dote.formats.files.text import shown
from dote.formats.kind import FileFormat
from dote.formats.reading import note_column
from dote.formats.settings import ReadSettings
from dote.formats.tabular.stated_units import Stated
from dote.formats.tabular.times import parse_time, time_in_name
from dote.formats.tabular.units import duration_s, unit_bps


def read_graph(source: Source, options: ReadSettings) -> Graph:
    root = parse_xml(source, options)
    units = {f"{unit.get('type', '')} unit".lower(): unit.get("value", "") for unit in root.findall("info/units/unit")}
    units["bandwidth unit"] = _unit(source, root)
    metrics = {link.get("id"): link.findtext("static/metric", "") for link in root.findall("igp[1]/links/link[@id]")}
    graph = Graph(source.name, options, length_context=LengthContext(units, may_be_drawn=True))
    for number, node in enumerate(root.findall("topology/nodes/node"), start=1):
        location = node.find("location")
        graph.add_node(f"node {number}", node.get("id"), attributes=None if location is None else location.attrib)
    edges = []
    for number, link in enumerate(root.findall("topology/links/link"), start=1):
        ends = {end.tag: end.get("node", "") for end in link}
        values = link.attrib | {item.tag: text for item in link if (text := (item.text or "").strip())}
        values |= {"metric": metrics[link.get("id")]} if link.get("id") in metrics else {}
        edges.append((f"link {number}", values | {"source": ends.get("from", ""), "target": ends.get("to", "")}))
    add_edges(graph, edge_table(source.name, edges, options), lambda _: True)
    return graph


def read_part(source: Source, context: ReadContext) -> FileDemands:
    root = parse_xml(source, context.options)
    matrices = root.findall("IntraTM")
    if len(matrices) != 1:
        raise source.error(None, f"has {len(matrices)} IntraTM elements, where one is needed")
    demands = [
        (start.get("id", ""), end.get("id", ""), end.text or "")
        for start in matrices[0].findall("src")
        for end in start.findall("dst")
    ]
    date = root.findtext("info/date", "").strip()
    time_s = (
        parse_time(date, context.options, source.name, "date") if date else time_in_name(source.name, context.options)
    )
    unit = context.units.settle(source.name, Stated(_unit(source, root), "its <units>"))
    note_column(source.name, "demand", "dst")
    part = context.one_matrix(source.name, demands, unit, time_s)
    return replace(part, interval_s=duration_s(root.findtext("info/duration", "")))


def _unit(source: Source, root: Element) -> str:
    """Return the stated unit of bandwidth, or an empty text. TOTEM's are all of bits, in any letter case."""
    for unit in root.findall("info/units/unit"):
        if unit.get("type", "").strip().lower() == "bandwidth":
            name = unit.get("value", "").strip()
            if not name or not unit_bps(name.lower()):
                raise source.error("units", f"{shown(name)} is not a unit of rate")
            return name.lower()
    return ""


TOTEM_TOPOLOGY = FileFormat("totem_topology", "a TOTEM topology", has_xml_root("domain"), read_graph)
TOTEM_MATRIX = FileFormat("totem_matrix", "a TOTEM matrix", has_xml_root("trafficmatrixfile"), read_demands=read_part)
