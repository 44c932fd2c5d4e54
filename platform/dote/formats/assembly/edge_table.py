"""The edges of a graph file or object as a table of their attributes, so that the rules for tables hold for them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dote.core.arrays import Floats
from dote.core.errors import InputError, first_few
from dote.formats.assembly.capacity_columns import Capacities, capacities_in
from dote.formats.assembly.capacity_names import is_plain_unit, short_name, unit_in_name, units_of
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.in_service import check_in_service
from dote.formats.assembly.stated_lengths import LengthContext, chosen_names, gives_unit_of
from dote.formats.files import limits
from dote.formats.files.text import shown
from dote.formats.presets import require_table
from dote.formats.reading import note_column, note_left_out, note_unit
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import filtered_columns, is_chosen
from dote.formats.tabular.json_cells import MAX_CELLS
from dote.formats.tabular.mapping import read_mapped
from dote.formats.tabular.numbers import BARE
from dote.formats.tabular.stated_units import BIT_PER_S, Stated
from dote.formats.tabular.table import Layout, Table, lacking
from dote.formats.tabular.title_units import units_in
from dote.formats.tabular.units import parse_unit, unit_bps
from dote.network.lengths import COLUMNS

Attributes = Mapping[str, str]
Edges = Sequence[tuple[str, Attributes]]  # each one's place in its file, and its attributes with its ends
_LAYOUT = Layout("links", lambda _: True, kind="links")
_ENDS = "source", "target"
_REMARKS = "comment", "comments", "description", "desc", "note", "notes", "title"
_ZOO_RANGE = re.compile(r"[<>].*|.*[0-9] ?-.*")
_ZOO_LABEL = re.compile(r"[0-9.]+ ?[kKMGT](b|bit)(/s|ps)")


@dataclass(frozen=True, eq=False)
class EdgeTable(Table):
    """A table whose row numbers count `places` and `attributes`."""

    places: Sequence[str] = ()
    attributes: Sequence[Attributes] = ()

    @classmethod
    def of(cls, file: str, edges: Edges) -> EdgeTable:
        limits.check_count(file, len(edges), limits.MAX_LINKS, "links")
        places, rows = [place for place, _ in edges], [row for _, row in edges]
        names = list(dict.fromkeys(name for row in rows for name in row))
        limits.check_count(file, len(names) * len(rows), MAX_CELLS, "links × names of attributes")
        cells = ([row[name].encode(errors="replace") if name in row else None for row in rows] for name in names)
        columns = [pa.chunked_array([each], pa.string()) for each in cells]
        return cls(file, names, columns, np.arange(len(rows)), places=places, attributes=rows)

    def place(self, row: int, column: int | None = None) -> str:
        return self.places[int(self.row_numbers[row])]

    def rows(self) -> list[Attributes]:
        return [self.attributes[number] for number in self.row_numbers]

    def end_name(self, role: str) -> str:
        """Return the attribute that gives the source or the target."""
        is_plain = role in self.headers and not is_chosen(self.headers, role)
        column: int | None = self.headers.index(role) if is_plain else self.find(role)
        if column is None:
            known = f"They have {first_few(map(shown, self.headers), 12)}. {lacking(self.headers, *_ENDS)}"
            raise InputError.at(self.file, None, f"its links have no {role}. {known}" if len(self) else "has no links")
        return self.headers[column]

    def ends(self) -> list[tuple[str, str]]:
        """Return each edge's source and target, which are empty where it lacks one."""
        source, target = map(self.end_name, _ENDS)
        return [(row.get(source, ""), row.get(target, "")) for row in self.rows()]


def edge_table(file: str, edges: Edges, options: ReadSettings, has_own_ends: bool = True) -> EdgeTable:
    """Apply `columns.*` and `where.*` to edges. `has_own_ends` is for formats that define `source` and `target`."""
    if has_own_ends:
        require_table(file)  # presets are for the tables that tools export
        options = replace(options, columns=replace(options.columns, source=None, target=None))
    table = read_mapped(lambda _: EdgeTable.of(file, edges), _LAYOUT, options)
    assert isinstance(table, EdgeTable)
    return table


def context_of(attributes: Attributes, comments: str = "") -> LengthContext:
    """Gather what a graph says of itself. Its remarks, and any value that names a rate's unit, count as a title."""
    remarks = [
        f"{name}: {text}"
        for name, text in attributes.items()
        if short_name(name).lower() in _REMARKS or _may_give_capacity_unit(name, text)
    ]
    return LengthContext(with_short_names(attributes), title="\n".join(filter(None, [comments, *remarks])))


def _may_give_capacity_unit(name: str, text: str) -> bool:
    is_others = re.search("(?i)demand|traffic|volume|load", name) or units_of("capacity", [name])
    return not is_others and any(unit.period_s for unit in units_in(text[:1000], "capacity"))


def with_short_names(attributes: Attributes) -> Attributes:
    """Let properties.latency be found as latency too."""
    return {short_name(name): text for name, text in attributes.items() if "." in name} | dict(attributes)


def dotted(values: Mapping[Any, Any], depth: int = 4) -> dict[str, str]:
    """Return the values as text, those of nested mappings under dotted names."""
    texts: dict[str, str] = {}
    for name, value in values.items():
        if isinstance(value, Mapping) and depth:
            texts |= {f"{name}.{inner}": text for inner, text in dotted(value, depth - 1).items()}
        elif value is not None:
            texts[str(name)] = str(value)
    return texts


def add_edges(graph: Graph, table: EdgeTable, is_directed: Callable[[Attributes], bool]) -> None:
    """Add the table's edges to a graph that has its nodes."""
    ends, stated = table.ends(), edge_capacities(graph, table)
    check_in_service(table, stated.bps != 0)
    graph.unread_capacity = stated.unread
    for i, (row, bps) in enumerate(zip(table.rows(), stated.bps.tolist(), strict=True)):
        for role, end in zip(_ENDS, ends[i], strict=True):
            if not end.strip():
                raise InputError.at(graph.file, table.place(i), f"the link has no {role}")
        capacity_bps = None if math.isnan(bps) else bps
        graph.add_edge(table.place(i), *ends[i], capacity_bps, is_directed(row), with_short_names(row))
    _note_attributes(table, stated, graph.options)


def edge_capacities(graph: Graph, table: EdgeTable) -> Capacities:
    """Read the capacities under any usual name. Topology Zoo gives some only in the label of a link."""
    stated = capacities_in(table, partial(_rates_bps, graph, table), graph.options, is_sparse=True)
    if "LinkLabel" not in table.headers or is_chosen(table.headers, "capacity"):
        return stated
    for i, row in enumerate(table.rows()):
        if math.isnan(stated.bps[i]) and _ZOO_LABEL.fullmatch(label := row.get("LinkLabel", "").strip()):
            stated.bps[i] = graph.rate_bps(table.place(i), label, BIT_PER_S)
            if (column := table.headers.index("LinkLabel")) not in stated.columns:
                stated.columns.append(column)
                note_column(graph.file, "capacity", ", or else ".join(table.headers[c] for c in stated.columns))
    return replace(stated, unread=None) if stated.unread == "LinkLabel" else stated


def _rates_bps(graph: Graph, table: EdgeTable, column: int) -> Floats:
    """Read one attribute of all edges. Its unit is the nearest: in the value, the edge, the name or the graph."""
    name, whole = table.headers[column], graph.length_context.attributes
    beside = units_of(name, table.headers)
    named = Stated(unit_in_name(name), "the attribute's name", f"attribute {shown(name)}")
    of_graph = _stated("the graph's", whole, units_of(name, list(whole)))
    is_titled = any(re.search(BARE, row.get(name, "").strip()) for row in table.rows())
    graph.forget_units()
    rates_bps = np.full(len(table), np.nan)
    for i, row in enumerate(table.rows()):
        if not (text := row.get(name, "").strip()):
            continue
        if name == "LinkSpeedRaw":
            rates_bps[i] = graph.rate_bps(table.place(i), text, graph.unit_of(BIT_PER_S, is_titled=False))
        elif name == "LinkSpeed" and (unit := row.get("LinkSpeedUnits", "").strip()):
            if unit_bps(unit) and not (_ZOO_RANGE.fullmatch(text) or row.get("LinkSpeedRaw", "").strip()):
                rates_bps[i] = graph.rate_bps(table.place(i), text + unit, BIT_PER_S)
                note_unit(graph.file, "capacity", "each link's own", "'LinkSpeedUnits'")
        else:
            own = graph.unit_of(*_stated("the link's", row, beside), named, *of_graph, is_titled=is_titled)
            rates_bps[i] = graph.rate_bps(table.place(i), text, own)
    return rates_bps


def _stated(owner: str, attributes: Attributes, names: list[str]) -> list[Stated]:
    """Return the units under these names. A plain `unit` counts only if it is one of data, and m is metres."""
    texts = {name: text for name in names if (text := attributes.get(name, "").strip())}
    return [
        Stated(text, f"{owner} {shown(name)}", f"attribute {shown(name)}")
        for name, text in texts.items()
        if not is_plain_unit(name) or (text != "m" and parse_unit(text))
    ]


def _note_attributes(table: EdgeTable, stated: Capacities, options: ReadSettings) -> None:
    """Record the ends and what is not read. Graphs have many attributes for drawing, so those draw no warning."""
    names = table.headers
    used = {names[column] for column in filtered_columns(names)} | {"directed"}
    for role in _ENDS:
        note_column(table.file, role, name := table.end_name(role))
        used.add(name)
    for column in stated.columns:
        used |= {names[column], *units_of(names[column], names)}
    for length in COLUMNS:
        for chosen in chosen_names(length, [*names, *map(short_name, names)], options):
            used |= {chosen, *(name for name in names if gives_unit_of(name, chosen))}
    if unused := [shown(name) for name in names if used.isdisjoint({name, short_name(name)})]:
        note_left_out(table.file, f"the link attributes {first_few(unused, 12)}")
