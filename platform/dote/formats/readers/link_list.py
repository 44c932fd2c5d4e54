"""A table of directed links: source, target, capacity and any lengths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import pyarrow as pa

from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.formats.assembly.capacity_columns import capacities_in
from dote.formats.assembly.capacity_names import is_plain_unit, unit_in_name, units_of
from dote.formats.assembly.graph import Graph
from dote.formats.assembly.in_service import check_in_service
from dote.formats.assembly.stated_lengths import LengthContext, chosen_names, gives_unit_of
from dote.formats.files import limits
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for, has
from dote.formats.tabular.length_names import length_name, squashed
from dote.formats.tabular.node_map import with_mapped_ends
from dote.formats.tabular.numbers import Numbers, column_of_units
from dote.formats.tabular.table import Layout, Table
from dote.network.lengths import COLUMNS


def _is_link_list(headers: Sequence[str]) -> bool:
    is_other_table = has(headers, "time") or has(headers, "demand") or has(headers, "path")
    has_capacity = columns_for(headers, "capacity") not in ([], columns_for(headers, "rate"))
    is_routing = has(headers, "path", "split")
    is_data = any(header[:1].isdigit() for header in headers[:3])  # as in node1,node2,10G
    return has(headers, "source", "target") and (has_capacity or not is_other_table) and not (is_routing or is_data)


LAYOUT = Layout("the columns source, target and capacity", _is_link_list, kind="links")


def graph_of(table: Table, options: ReadSettings) -> Graph:
    limits.check_count(table.file, len(table), limits.MAX_LINKS, "links")
    table = with_mapped_ends(table, options)
    source, target = table.require("source"), table.require("target")
    table.note_columns(source=source, target=target)
    graph = Graph(table.file, options, lists_nodes=False, is_mapped=True)

    def read(column: int) -> Floats:
        notes = [unit_in_name(table.headers[column])]
        return graph.units.of_table(table, [column], _unit_column(table, column), notes)(column)

    stated = capacities_in(table, read, options)
    check_in_service(table, stated.bps != 0)
    lengths, attributes = _length_columns(table, options)
    units = [_unit_column(table, column) for column in stated.columns]
    table.report_unused({source, target, *stated.columns, *units, *lengths.values()})
    graph.length_context = _length_context(table, lengths, next(iter(stated.columns), None), options)
    graph.unread_capacity = stated.unread
    rows = zip(table.text(source).to_pylist(), table.text(target).to_pylist(), stated.bps.tolist(), strict=True)
    for row, (start, end, bps) in enumerate(rows):
        own = {name: texts[row] for name, texts in attributes.items()}
        graph.add_edge(table.place(row), start, end, None if math.isnan(bps) else bps, is_directed=True, attributes=own)
    return graph


def _unit_column(table: Table, column: int) -> int | None:
    """Find the column with this one's unit, such as speed_unit for speed."""
    own = [name for name in units_of(table.headers[column], table.headers) if not is_plain_unit(name)]
    return table.headers.index(own[0]) if own else column_of_units(table)


def _length_columns(table: Table, options: ReadSettings) -> tuple[dict[str, int], dict[str, list[str]]]:
    """Return the index and the texts of each column that gives a length or its unit, by a name of its own."""
    # Spaces tell apart columns of one name, and mean nothing to those who read it.
    headers: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        while header in headers:
            header += " "
        headers[header] = column
    named = [name for name in headers if length_name(name) or _is_asked(name, options)]
    texts = {name: _texts(table, headers[name]) for name in named}
    filled = [name for name in named if any(texts[name])]
    chosen = [name for length in COLUMNS for name in chosen_names(length, filled, options)]
    units = [name for name in headers if any(gives_unit_of(name, each) for each in chosen)]
    below = {
        f"{name} unit": [table.units[headers[name]]] * len(table) for name in chosen if headers[name] in table.units
    }
    attributes = below | {name: texts[name] for name in chosen} | {name: _texts(table, headers[name]) for name in units}
    return {name: headers[name] for name in [*chosen, *units]}, attributes


def _is_asked(name: str, options: ReadSettings) -> bool:
    return any(squashed(name) == squashed(asked) for asked in vars(options.columns).values() if asked)


def _texts(table: Table, column: int) -> list[str]:
    kind = table.columns[column].type
    try:
        texts: list[str] = table.text(column).to_pylist()
    except InputError:  # such as lists; the fault is told when the lengths are read
        return [str(kind)] * len(table)
    return [text and f"{text} {kind.unit}" for text in texts] if pa.types.is_duration(kind) else texts


def _length_context(
    table: Table, columns: dict[str, int], capacity: int | None, options: ReadSettings
) -> LengthContext:
    @cache
    def decimal_mark(name: str) -> str:
        try:
            return Numbers(table, [columns[name]], options).mark
        except InputError:  # other columns may show it
            return Numbers(table, [*columns.values(), *([] if capacity is None else [capacity])], options).mark

    return LengthContext(title=table.title, decimal_mark=decimal_mark)
