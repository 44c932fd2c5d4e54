"""SNDlib's native and XML files, which hold a network, one matrix, or both."""

from __future__ import annotations

import logging
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime

from dote.core.errors import InputError
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.stated_lengths import LengthContext
from dote.formats.files.comments import hash_comments, xml_comments
from dote.formats.files.documents import parse_xml
from dote.formats.files.signatures import has_xml_root, starts_with
from dote.formats.files.sources import Source
from dote.formats.files.text import lines_of, shown
from dote.formats.kind import FileFormat
from dote.formats.reading import note, note_column, note_left_out
from dote.formats.recognise import built_in_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.stated_units import Stated
from dote.formats.tabular.times import parse_time
from dote.formats.tabular.units import Unit, duration_s, unit_bps

log = logging.getLogger(__name__)
_USUAL_UNIT = Unit("Mbit/s", 1e6, prefix=1e6)
_ENDS = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_LINES = {
    "META": (re.compile(r"(\w+)\s*=\s*(.*)"), "KEY = VALUE"),
    "NODES": (re.compile(r"([^\s()]+)\s*(?:\(([^()]*)\))?"), "ID ( LON LAT )"),
    "LINKS": (re.compile(_ENDS + r"([^\s()]+)(?:\s+[^\s()]+){3}\s*\([^()]*\)"), "ID ( A B ) CAPACITY 0 0 0 ( )"),
    "DEMANDS": (re.compile(_ENDS + r"\S+\s+(\S+)\s+\S+"), "ID ( A B ) 1 VALUE UNLIMITED"),
}
_RANGE_MARK = re.compile(r" ?(?:--?|[\u2013/_]|\.\.|to) ?")
_HAS_NO_LINKS = re.compile(rb"LINKS\s*\(\s*\)|<links\s*(?:/>|>\s*</links>)")


@dataclass
class _Instance:
    meta: dict[str, str] = field(default_factory=dict)
    nodes: list[tuple[str, str, list[str]]] = field(default_factory=list)  # place, id and coordinates
    coordinates_type: str = ""  # geographical or pixel, where the file says
    links: list[tuple[str, str, str, str]] = field(default_factory=list)  # place, ends and capacity
    demands: list[tuple[str, str, str]] | None = None  # ends and value
    comments: str = ""


def read_graph(source: Source, options: ReadSettings) -> Graph:
    # A trace's thousands of files need not be parsed to see that none is the network.
    instance = _Instance() if _HAS_NO_LINKS.search(source.data) else _parse(source, options)
    if not instance.links:
        raise source.other("is an SNDlib file with no links. The network is in a file of its own")
    context = LengthContext(title=instance.comments, may_be_drawn=not instance.coordinates_type)
    graph = Graph(source.name, options, length_context=context)
    axes = ("x", "y") if instance.coordinates_type == "pixel" else ("longitude", "latitude")
    for place, node, coordinates in instance.nodes:
        graph.add_node(place, node, attributes=dict(zip(axes, coordinates, strict=False)))
    # The unit in META is that of the demands, which capacities share unless the option says otherwise.
    stated = instance.meta.get("unit", "")
    shared = stated if unit_bps(stated) and not options.capacity_unit else ""
    unit = _USUAL_UNIT
    if any(re.search("[1-9]", capacity) for *_, capacity in instance.links):
        unit = graph.unit_of(Stated(shared, "the file's unit"), default=_USUAL_UNIT)
        note_column(source.name, "capacity", "the pre-installed capacity")
    note_left_out(source.name, "costs, and the modules that could be added to links")
    for place, start, end, capacity in instance.links:
        graph.add_edge(place, start, end, graph.rate_bps(place, capacity, unit) or None, is_directed=False)
    return graph


def read_part(source: Source, context: ReadContext) -> FileDemands:
    instance = _parse(source, context.options)
    if instance.demands is None and not instance.links:
        raise source.error(None, "has neither links nor a section of demands. Is it cut short?")
    if not instance.demands and instance.links:
        raise source.other("is an SNDlib network with no demands")
    stated, time = Stated(instance.meta.get("unit", ""), "the file's unit", "unit"), instance.meta.get("time")
    unit = context.units.settle(source.name, stated, title=instance.comments, default=_USUAL_UNIT)
    note_column(source.name, "demand", "the demand value")
    time_s = _time_s(source, time, context.options, is_alone=bool(instance.links)) if time else None
    part = context.one_matrix(source.name, instance.demands or [], unit, time_s)
    interval_s = duration_s(instance.meta.get("granularity", ""))
    return replace(part, interval_s=interval_s, is_beside_links=bool(instance.links))


def _time_s(source: Source, text: str, options: ReadSettings, is_alone: bool) -> int | None:
    """Read the time, which is free text. A network's one matrix can do without it, and so can any with `start`."""
    start = _start_of(text)
    try:
        time_s = parse_time(start, options, source.name, "time")
    except InputError as error:
        if not (is_alone or options.start):
            raise InputError(f"{error}. With start=, such times are not read") from None
        log.warning("%s. The matrix is read as one without a time", error)
        return None
    if start != text:
        note(source.name, "its time is a period, which is taken at its start")
    return time_s


def _start_of(period: str) -> str:
    """Spell the start of a year, a month, or a range whose two ends are written alike. Other text stays as it is."""
    for mark in _RANGE_MARK.finditer(period[:100]):
        first, last = period[: mark.start()], period[mark.end() :]
        if re.search(r"[0-9]{4}", first) and _shape(first) == _shape(last):
            period = first
            break
    if len(re.findall("[0-9]", period)) > 6:  # a day, or a time
        return period
    for form in "%Y", "%Y%m", "%Y-%m", "%m-%Y", "%b-%Y", "%B-%Y":
        with suppress(ValueError):
            return datetime.strptime(re.sub(r"[./ ]+", "-", period), form).date().isoformat()
    return period


def _shape(time: str) -> str:
    return re.sub(r"[0-9]{1,2}|[A-Za-z]+", "0", time)


def _parse(source: Source, options: ReadSettings) -> _Instance:
    return (_parse_xml if built_in_format(source) is SNDLIB_XML else _parse_native)(source, options)


def _parse_xml(source: Source, options: ReadSettings) -> _Instance:
    root = parse_xml(source, options)
    instance = _Instance({item.tag: (item.text or "").strip() for item in root.findall("meta/*")})
    instance.comments = xml_comments(source)
    for number, node in enumerate(root.findall("networkStructure/nodes/node"), start=1):
        coordinates = [node.findtext(f"coordinates/{axis}", "") for axis in "xy"]
        instance.nodes.append((f"node {number}", node.get("id", ""), coordinates))
    for nodes in root.findall("networkStructure/nodes"):
        instance.coordinates_type = nodes.get("coordinatesType", "").strip().lower()
    for number, link in enumerate(root.findall("networkStructure/links/link"), start=1):
        start, end, capacity = (link.findtext(tag, "") for tag in ("source", "target", "preInstalledModule/capacity"))
        instance.links.append((f"link {number}", start, end, capacity))
    if root.find("demands") is not None:
        instance.demands = [
            (demand.findtext("source", ""), demand.findtext("target", ""), demand.findtext("demandValue", ""))
            for demand in root.findall("demands/demand")
        ]
    return instance


def _parse_native(source: Source, options: ReadSettings) -> _Instance:
    sections = _sections(source, options)
    demands = [(start, end, value) for _, start, end, value in sections.get("DEMANDS", [])]
    return _Instance(
        {key.lower(): value for _, key, value in sections.get("META", [])},
        [(place, node, re.split(r",?\s+", (at or "").strip())) for place, node, at in sections.get("NODES", [])],
        "",
        [(place, start, end, capacity) for place, start, end, capacity in sections.get("LINKS", [])],
        demands if "DEMANDS" in sections else None,
        hash_comments(source),
    )


def _sections(source: Source, options: ReadSettings) -> dict[str, list[tuple[str, ...]]]:
    """For each section, the place and the fields of each line."""
    sections: dict[str, list[tuple[str, ...]]] = {}
    name, depth = "", 0
    for place, line in list(lines_of(source, options))[1:]:
        line = line.partition("#")[0].strip()
        if depth == 0:
            if not (title := re.fullmatch(r"(\w+)\s*\(\s*(\)?)", line)):
                raise source.error(place, f"{shown(line)} is not the start of a section, such as 'NODES ('")
            name, depth = title[1].upper(), 0 if title[2] else 1
            sections.setdefault(name, [])
        elif line == ")" or name not in _LINES:
            depth += line.count("(") - line.count(")")
        elif match := _LINES[name][0].fullmatch(line):
            sections[name].append((place, *match.groups()))
        elif name != "META":
            raise source.error(place, f"{shown(line)} is not of the form {_LINES[name][1]!r}")
    if depth:
        raise source.error(None, f"ends inside the section {name}. Is it cut short?")
    return sections


SNDLIB_NATIVE = FileFormat(
    "sndlib_native", "an SNDlib file", starts_with(r"\?SNDlib native format"), read_graph, read_part
)
SNDLIB_XML = FileFormat("sndlib_xml", "an SNDlib XML file", has_xml_root("network"), read_graph, read_part)
