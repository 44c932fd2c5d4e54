"""Tables of demands: wide (time, A>B, A>C, ...) or long (time, source, target, demand)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dote.core.arrays import Ints
from dote.core.errors import InputError
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.files.sources import Source
from dote.formats.files.text import shown
from dote.formats.readers.link_list import LAYOUT as LINK_LIST
from dote.formats.readers.node_link import is_node_link
from dote.formats.tabular.headers import has, is_chosen, parse_header
from dote.formats.tabular.names import ARROWS, NodeNames, located
from dote.formats.tabular.numbers import column_of_units
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.tables import read_table
from dote.formats.tabular.times import table_times
from dote.formats.tabular.units import unit_bps

_COLUMNS_PER_COPY = 32


def read_part(source: Source, context: ReadContext) -> FileDemands:
    return demands_of(read_table(source, layout_for(context), context.options), context)


def layout_for(context: ReadContext) -> Layout:
    description = "the columns time, source, target and demand, or time and one column SOURCE>TARGET for each pair"
    return Layout(
        description, lambda headers: _is_long(headers) or _is_wide(headers, context.names), _is_of_network, "demands"
    )


def demands_of(table: Table, context: ReadContext) -> FileDemands:
    if not len(table):
        raise InputError.at(table.file, None, "has a header and no rows")
    part = _long(table, context) if _is_long(table.headers) else _wide(table, context)
    return replace(part, stamped=table.stamped, is_beside_links=table.is_beside_links)


def _is_of_network(headers: Sequence[str]) -> bool:
    return LINK_LIST.fits(headers) or has(headers, "path") or is_node_link(dict.fromkeys(headers))


def _is_long(headers: Sequence[str]) -> bool:
    if not (has(headers, "source", "target") or has(headers, "pair")):
        return False
    if has(headers, "time") or is_chosen(headers, "time"):
        return has(headers, "demand") or has(headers, "rate") or _only_rate(headers) is not None
    return has(headers, "demand") and not has(headers, "capacity")


def _only_rate(headers: Sequence[str]) -> int | None:
    """The one column whose name states a rate, as avg_bps does, in a table that is no list of links."""
    rates = [i for i, header in enumerate(headers) if (note := parse_header(header).note) and unit_bps(note)]
    return rates[0] if len(rates) == 1 and not has(headers, "capacity") else None


def _is_wide(headers: Sequence[str], names: NodeNames) -> bool:
    """Check whether the first columns name pairs. A row of tunnels, which names nodes too, does not count."""
    first = headers[:20]
    pairs = sum(_is_pair(header, names) for header in first)
    nodes = sum(names.find(header) is not None for header in first)
    if not pairs or nodes > 1:
        return False
    return has(headers, "time") or (pairs >= len(first) / 2 and any(_names_nodes(header, names) for header in first))


def _has_arrow(header: str) -> bool:
    return any(arrow in header for arrow in ARROWS)


def _is_pair(header: str, names: NodeNames) -> bool:
    return _has_arrow(header) or _names_nodes(header, names)


def _names_nodes(header: str, names: NodeNames) -> bool:
    return bool(names.pair_readings(header) or names.pair_readings(parse_header(header).name))


def _long(table: Table, context: ReadContext) -> FileDemands:
    names = context.names
    if has(table.headers, "source", "target"):
        named = [table.require("source"), table.require("target")]
        ends = np.stack([_looked_up(table, column, names.node) for column in named], axis=1)
    else:
        named = [table.require("pair")]
        ends = _looked_up(table, named[0], names.pair)
    role = next((role for role in ("demand", "rate") if has(table.headers, role)), None)
    demand = table.require(role) if role else _only_rate(table.headers)
    assert demand is not None
    unit = table.find("unit")
    time, date = _time_columns(table, [*named, demand, unit])
    pairs = ends[:, 0].astype(np.int32) * len(context.topology.nodes) + ends[:, 1]
    if time is not None and not has(table.headers, "time") and _numbers_the_rows(table, time, pairs):
        time = None
    table.report_unused({*named, demand, unit, time, date})
    demand_bps = context.units.of_table(table, [demand], unit)(demand)
    times_s = None if time is None else table_times(table, time, context.options, date, pairs)
    places = replace(table, columns=[])
    return FileDemands(table.file, demand_bps, ends, times_s, lambda row, _: places.place(row, demand))


def _looked_up(table: Table, column: int, find: Callable[[str], int | tuple[int, int]]) -> Ints:
    texts, codes = table.distinct(column)
    found = []
    for code, text in enumerate(texts):
        try:
            found.append(find(text))
        except InputError as error:
            raise table.error(int((codes == code).argmax()), column, str(error)) from None
    return np.array(found, dtype=np.int16)[codes]


def _numbers_the_rows(table: Table, column: int, pairs: Ints) -> bool:
    """Whether the table is one matrix with an index, as pandas writes it."""
    texts, _ = table.distinct(column)
    return len(texts) == len(table) == len(np.unique(pairs)) and all(text.isdigit() and len(text) < 8 for text in texts)


def _wide(table: Table, context: ReadContext) -> FileDemands:
    columns = _pair_columns(table, context.names)
    unit = column_of_units(table)
    time, date = _time_columns(table, [*columns, unit])
    table.report_unused({*columns, time, date, unit})
    ends, notes = zip(*(_pair_and_unit(table, column, context) for column in columns), strict=True)
    read = context.units.of_table(table, columns, unit, notes)
    times_s = None if time is None else table_times(table, time, context.options, date)
    is_narrow = all(table.columns[column].type == pa.float32() for column in columns)
    demand_bps = np.empty((len(table), len(columns)), dtype=np.float32 if is_narrow else np.float64)
    # A few columns at a time, since writing single ones across the rows misses the processor's cache.
    for start in range(0, len(columns), _COLUMNS_PER_COPY):
        some = slice(start, start + _COLUMNS_PER_COPY)
        demand_bps[:, some] = np.stack(list(map(read, columns[some]))).T
    places = replace(table, columns=[])
    return FileDemands(table.file, demand_bps, np.array(ends), times_s, lambda row, i: places.place(row, columns[i]))


def _pair_columns(table: Table, names: NodeNames) -> list[int]:
    """Find the pair columns. Where pairs are written like A_B, A_X is one too, so that its unknown node is reported."""
    columns = [i for i, header in enumerate(table.headers) if _is_pair(header, names)]
    if not any(_has_arrow(table.headers[i]) for i in columns):
        for i in sorted(set(range(len(table.headers))) - set(columns)):
            words = table.headers[i].replace("_", "-").split("-")
            if len(words) > 1 and any(names.find(word) is not None for word in words):
                columns.append(i)
    return columns


def _pair_and_unit(table: Table, column: int, context: ReadContext) -> tuple[tuple[int, int], str]:
    header = table.headers[column]
    is_bare = bool(context.names.pair_readings(header))
    with located(table.file, f"column {shown(header)}"):
        ends = context.names.pair(header if is_bare else parse_header(header).name)
    return ends, "" if is_bare else parse_header(header).note


def _time_columns(table: Table, taken: Sequence[int | None]) -> tuple[int | None, int | None]:
    """The column of times, and that of dates if it is another one. A first column may have any name."""
    if is_chosen(table.headers, "time"):
        time, date = table.find("time"), table.find("date")
        return time, None if time is None or date in taken else date
    spare = sorted(set(range(len(table.headers))).difference(taken))
    rest = replace(table, headers=[table.headers[i] for i in spare])
    time, date = rest.find("time"), rest.find("date")
    if time is not None:
        return spare[time], None if date in (None, time) else spare[date or 0]
    if spare not in ([], [0]) and not (len(spare) == 1 and pa.types.is_timestamp(table.columns[spare[0]].type)):
        raise InputError.at(table.file, "header", "no column is named time. Rename the one that holds the times")
    return (spare[0] if spare else None), None
