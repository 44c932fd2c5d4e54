"""Tables of demands: wide (time, A>B, A>C, ...) or long (time, source, target, demand)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Ints
from dote.core.errors import InputError
from dote.formats.headers import has, parse_header, stated_unit_bps
from dote.formats.names import ARROWS, NodeNames, located
from dote.formats.numbers import Numbers
from dote.formats.parts import Part, Reading
from dote.formats.sources import Source
from dote.formats.table import Layout, Table
from dote.formats.tables import read_table
from dote.formats.text import shown
from dote.formats.times import table_times

_COLUMNS_PER_COPY = 32


def read_part(source: Source, reading: Reading) -> Part:
    description = "the columns time, source, target and demand, or time and one column SOURCE>TARGET for each pair"
    layout = Layout(description, lambda headers: _is_long(headers) or _is_wide(headers, reading.names))
    table = read_table(source, layout, reading.options)
    if not len(table):
        raise source.error(None, "has a header and no rows")
    return _long(table, reading) if _is_long(table.headers) else _wide(table, reading)


def _is_long(headers: Sequence[str]) -> bool:
    if not has(headers, "source", "target"):
        return False
    if has(headers, "time"):
        return has(headers, "demand") or has(headers, "rate")
    return has(headers, "demand") and not has(headers, "capacity")


def _is_wide(headers: Sequence[str], names: NodeNames) -> bool:
    """Judged by the first columns. A row of a list of tunnels has a pair in it too, but beside its nodes."""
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


def _long(table: Table, reading: Reading) -> Part:
    source, target = table.require("source"), table.require("target")
    demand = table.require("demand" if has(table.headers, "demand") else "rate")
    unit = table.find("unit")
    time, date = _time_columns(table, [source, target, demand, unit])
    if unit is not None:
        table = _with_units(table, demand, unit)
    table.report_unused({source, target, demand, unit, time, date})
    ends = np.stack([_nodes(table, column, reading.names) for column in (source, target)], axis=1)
    stated_bps = stated_unit_bps(table.file, table.headers[demand], "unit", reading.option_bps)
    demand_bps = Numbers(table, [demand], reading.options).rates_bps(demand, reading.bare_bps(table.file, stated_bps))
    times_s = None if time is None else table_times(table, time, reading.options, date)
    places = replace(table, columns=[])
    return Part(table.file, demand_bps, ends, times_s, lambda row, _: places.place(row, demand))


def _with_units(table: Table, demand: int, unit: int) -> Table:
    """The table with each row's unit written after its demand."""
    values = table.text(demand)
    joined = pc.if_else(pc.equal(values, ""), "", pc.binary_join_element_wise(values, table.text(unit), " "))
    return replace(table, columns=[joined if i == demand else cells for i, cells in enumerate(table.columns)])


def _nodes(table: Table, column: int, names: NodeNames) -> Ints:
    texts, codes = table.distinct(column)
    nodes = [names.find(text) for text in texts]
    if None in nodes:
        unknown = nodes.index(None)
        with located(table.file, table.place(int((codes == unknown).argmax()), column)):
            names.node(texts[unknown])
    return np.array(nodes, dtype=np.int16)[codes]


def _wide(table: Table, reading: Reading) -> Part:
    columns = _pair_columns(table, reading.names)
    time, date = _time_columns(table, columns)
    table.report_unused({*columns, time, date})
    ends, units_bps = zip(*(_pair_and_unit(table, column, reading) for column in columns), strict=True)
    times_s = None if time is None else table_times(table, time, reading.options, date)
    numbers = Numbers(table, columns, reading.options)
    is_narrow = all(table.columns[column].type == pa.float32() for column in columns)
    demand_bps = np.empty((len(table), len(columns)), dtype=np.float32 if is_narrow else np.float64)
    # A few columns at a time, since writing single ones across the rows misses the processor's cache.
    for start in range(0, len(columns), _COLUMNS_PER_COPY):
        some = slice(start, start + _COLUMNS_PER_COPY)
        demand_bps[:, some] = np.stack(list(map(numbers.rates_bps, columns[some], units_bps[some]))).T
    places = replace(table, columns=[])
    return Part(table.file, demand_bps, np.array(ends), times_s, lambda row, i: places.place(row, columns[i]))


def _pair_columns(table: Table, names: NodeNames) -> list[int]:
    """Where pairs are written like A_B, a column A_X is a pair with an unknown node, and no column to pass over."""
    columns = [i for i, header in enumerate(table.headers) if _is_pair(header, names)]
    if not any(_has_arrow(table.headers[i]) for i in columns):
        for i in sorted(set(range(len(table.headers))) - set(columns)):
            words = table.headers[i].replace("_", "-").split("-")
            if len(words) > 1 and any(names.find(word) is not None for word in words):
                columns.append(i)
    return columns


def _pair_and_unit(table: Table, column: int, reading: Reading) -> tuple[tuple[int, int], float]:
    header = table.headers[column]
    is_bare = bool(reading.names.pair_readings(header))
    with located(table.file, f"column {shown(header)}"):
        ends = reading.names.pair(header if is_bare else parse_header(header).name)
    stated_bps = None if is_bare else stated_unit_bps(table.file, header, "unit", reading.option_bps)
    return ends, reading.bare_bps(table.file, stated_bps)


def _time_columns(table: Table, taken: Sequence[int | None]) -> tuple[int | None, int | None]:
    """The column of times, and that of dates if it is another one. A first column may have any name."""
    spare = sorted(set(range(len(table.headers))).difference(taken))
    rest = replace(table, headers=[table.headers[i] for i in spare])
    time, date = rest.find("time"), rest.find("date")
    if time is not None:
        return spare[time], None if date in (None, time) else spare[date or 0]
    if spare not in ([], [0]) and not (len(spare) == 1 and pa.types.is_timestamp(table.columns[spare[0]].type)):
        raise InputError.at(table.file, "header", "no column is named time. Rename the one that holds the times")
    return (spare[0] if spare else None), None
