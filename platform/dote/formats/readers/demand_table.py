"""Tables of demands: wide (time, A>B, A>C, ...) or long (time, source, target, demand)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dote.core.arrays import Bools, Floats, Ints
from dote.core.errors import InputError, first_few
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.files.search import Doubtful
from dote.formats.files.sources import OtherContent, Source
from dote.formats.files.text import shown
from dote.formats.readers.link_list import LAYOUT as LINK_LIST
from dote.formats.readers.node_link import is_node_link
from dote.formats.reading import note, note_column
from dote.formats.tabular.demand_column import demand_candidates, demand_column
from dote.formats.tabular.flow_lengths import warn_of_long_flows
from dote.formats.tabular.headers import columns_for, has, is_chosen, parse_header
from dote.formats.tabular.matrices import as_long_table, is_matrix, suits_matrix
from dote.formats.tabular.names import NodeNames, located
from dote.formats.tabular.node_map import LeftOut, MappedNames, note_mapping, series_of
from dote.formats.tabular.numbers import column_of_units
from dote.formats.tabular.pair_columns import is_wide, pair_columns
from dote.formats.tabular.row_filter import NoRowsKept, rows_of
from dote.formats.tabular.sampling import sampling_factors
from dote.formats.tabular.table import Layout, Table, lacking
from dote.formats.tabular.tables import read_table
from dote.formats.tabular.time_column import time_columns
from dote.formats.tabular.times import DEFAULT_INTERVAL_S, time_in_name
from dote.formats.tabular.units import duration_option
from dote.network.topology import Topology

_COLUMNS_PER_COPY = 32
_LEFT_OUT = -1
_DESCRIPTION = "the columns time, source, target and demand, or time and one column SOURCE>TARGET for each pair"


def read_part(source: Source, context: ReadContext) -> FileDemands:
    table = read_table(source, layout_for(context), context.options)
    is_doubtful = _may_list_links(table.headers) and time_in_name(source.name, context.options) is None
    if is_doubtful and not context.takes_link_lists:
        raise Doubtful.at(source.name, None, "may list links. If it holds demands, set columns.demand=")
    return demands_of(table, context)


def layout_for(context: ReadContext) -> Layout:
    names = context.names

    def fits(headers: Sequence[str]) -> bool:
        return _is_long(headers, names) or is_wide(headers, names) or is_matrix(headers, names)

    def suits_row(headers: Sequence[str], row: Sequence[str]) -> bool:
        return not _is_only_matrix(headers, names) or suits_matrix(headers, row, names)

    def is_node(text: str) -> bool:
        return names.find(text) is not None

    return Layout(_DESCRIPTION, fits, _is_of_network, "demands", _lacks, suits_row, is_node)


def demands_of(table: Table, context: ReadContext) -> FileDemands:
    if not len(table):
        raise InputError.at(table.file, None, "has a header and no rows")
    if _is_only_matrix(table.headers, context.names):
        part = _matrices(table, context)
    else:
        part = _long(table, context) if _is_long(table.headers, context.names) else _wide(table, context)
    return replace(
        part,
        stamped=table.stamped,
        is_beside_links=table.is_beside_links,
        are_series=table.are_series and not part.is_wide,
    )


def _is_only_matrix(headers: Sequence[str], names: NodeNames) -> bool:
    return is_matrix(headers, names) and not _is_long(headers, names)


def _matrices(table: Table, context: ReadContext) -> FileDemands:
    long, count = as_long_table(table, context.names, context.options)
    part = _long(long, context)
    if count == 1:
        return part
    size, series = len(part.demand_bps) // count, part.series
    return replace(
        part,
        demand_bps=part.demand_bps.reshape(count, size),
        ends=part.ends[:size],
        series=None if series is None else series[:size],
        place=lambda row, i: part.place(row * size + i, row * size + i),
    )


def _is_of_network(headers: Sequence[str]) -> bool:
    return LINK_LIST.fits(headers) or has(headers, "path") or is_node_link(dict.fromkeys(headers))


def _is_long(headers: Sequence[str], names: NodeNames) -> bool:
    if not (has(headers, "source", "target") or (has(headers, "pair") and not is_wide(headers, names))):
        return False
    candidates = demand_candidates(headers)
    if has(headers, "time") or is_chosen(headers, "demand"):
        return bool(candidates)
    # A link's capacity beside its load is no matrix.
    capacities = columns_for(headers, "capacity")
    has_own_capacity = any(column not in candidates for column in capacities) and not is_chosen(headers, "time")
    return bool(candidates) and not has_own_capacity and not (has(headers, "path") and not has(headers, "demand"))


def _may_list_links(headers: Sequence[str]) -> bool:
    """Whether a header such as source,target,bps leaves it open if the rows are links or one matrix."""
    return not (has(headers, "time") or has(headers, "demand")) and LINK_LIST.fits(headers)


def _lacks(headers: Sequence[str]) -> str:
    ends = [] if has(headers, "pair") else ["source", "target"]
    if has(headers, *ends) and demand_candidates(headers):
        return "It has capacities and no times, like a list of links. If it holds demands, set columns.demand="
    absent = lacking(headers, *ends, *([] if demand_candidates(headers) else ["demand"]))
    has_no_end = ends and not any(has(headers, end) for end in ends)
    return absent + (", or a column of pairs such as A>B with columns.pair=" if has_no_end else "")


def _long(table: Table, context: ReadContext) -> FileDemands:
    names, options = context.names, context.options
    by_pair = is_chosen(table.headers, "pair") or not has(table.headers, "source", "target")
    named = {role: table.require(role) for role in (["pair"] if by_pair else ["source", "target"])}
    if by_pair:
        ends = _looked_up(table, named["pair"], names.pair, (_LEFT_OUT, _LEFT_OUT))
    else:
        ends = np.stack([_looked_up(table, column, names.node, _LEFT_OUT) for column in named.values()], axis=1)
    series = None
    if isinstance(names, MappedNames):
        if not (kept := _kept(table, names, ends)).all():
            table, ends = rows_of(table, kept), ends[kept]
        series = series_of(*(names.codes(texts)[codes] for texts, codes in map(table.distinct, named.values())))
    unit, (sampling_rate, factors) = table.find("unit"), sampling_factors(table, options)
    taken = [*named.values(), unit, sampling_rate]
    demand = demand_column(table, taken, context.units.option)
    pairs = ends[:, 0].astype(np.int32) * len(context.topology.nodes) + ends[:, 1]
    when = time_columns(table, [*taken, demand], options, pairs if series is None else series)
    demand_bps = context.units.of_table(table, [demand], unit)(demand)
    if factors is not None:
        demand_bps = demand_bps * factors
    if when.time is None and _may_list_links(table.headers) and _are_capacities(ends, demand_bps, context.topology):
        cause = "lists the topology's links and their capacities. If those are demands, set columns.demand="
        raise OtherContent.at(table.file, None, cause)
    times_s = when.read(table, options, pairs if series is None else series)
    table.note_columns(time=when.time, date=when.date, **named, demand=demand, unit=unit, sampling_rate=sampling_rate)
    table.report_unused({*taken, demand, when.time, when.date})
    if options.resample and when.time is not None and table.file in context.units.volumes:
        interval_s = duration_option("interval", options.interval) or DEFAULT_INTERVAL_S
        warn_of_long_flows(table, when.time, demand_bps, interval_s)
    if times_s is None:
        note(table.file, "it is one matrix, with no column of times")
    places = replace(table, columns=[])
    return FileDemands(table.file, demand_bps, ends, times_s, lambda row, _: places.place(row, demand), series=series)


def _looked_up(
    table: Table, column: int, find: Callable[[str], int | tuple[int, int]], left_out: int | tuple[int, int]
) -> Ints:
    texts, codes = table.distinct(column)
    found = []
    for code, text in enumerate(texts):
        try:
            found.append(find(text))
        except LeftOut:
            found.append(left_out)
        except InputError as error:
            raise table.error(int((codes == code).argmax()), column, str(error)) from None
    return np.array(found, dtype=np.int16)[codes]


def _kept(table: Table, names: MappedNames, ends: Ints) -> Bools:
    """Mark the pairs that have no end which `node_map` leaves out."""
    kept: Bools = (ends != _LEFT_OUT).all(axis=1)
    if not kept.any():
        raise NoRowsKept.at(table.file, None, f"node_map={names.map.path} leaves out an end of each of its pairs")
    note_mapping(table.file, names.map, leaves_out=not kept.all())
    return kept


def _are_capacities(ends: Ints, values: Floats, topology: Topology) -> bool:
    """Whether the rows are the topology's own links, in one direction or both, with their capacities in some unit."""
    listed = np.zeros((len(topology.nodes),) * 2)
    np.add.at(listed, tuple(ends.T), np.nan_to_num(values))
    np.fill_diagonal(listed, 0)
    sources, targets = topology.links.T
    ratios = np.where(listed > 0, listed, listed.T)[sources, targets] / topology.capacity_bps
    listed[sources, targets] = 0
    return bool(not listed.any() and ratios[0] > 0 and np.allclose(ratios, ratios[0], rtol=1e-6, atol=0))


def _wide(table: Table, context: ReadContext) -> FileDemands:
    names, options = context.names, context.options
    listed = pair_columns(table.headers, names)
    if not listed:
        raise InputError.at(table.file, "header", "the keys leave no column that names a pair")
    found = [_pair_and_unit(table, column, names) for column in listed]
    ends, series = np.array([pair for pair, _ in found]), None
    kept = _kept(table, names, ends) if isinstance(names, MappedNames) else np.ones(len(ends), dtype=bool)
    columns, notes = zip(*((listed[i], found[i][1]) for i in np.flatnonzero(kept)), strict=True)
    if isinstance(names, MappedNames):
        series = names.codes([parse_header(table.headers[column]).name for column in columns])
    unit, (sampling_rate, factors) = column_of_units(table), sampling_factors(table, options)
    when = time_columns(table, [*listed, unit, sampling_rate], options)
    read = context.units.of_table(table, columns, unit, notes)
    times_s = when.read(table, options)
    table.note_columns(time=when.time, date=when.date, unit=unit, sampling_rate=sampling_rate)
    note_column(table.file, "demand", first_few((table.headers[column] for column in columns), 3))
    table.report_unused({*listed, when.time, when.date, unit, sampling_rate})
    is_narrow = factors is None and all(table.columns[column].type == pa.float32() for column in columns)
    demand_bps = np.empty((len(table), len(columns)), dtype=np.float32 if is_narrow else np.float64)
    # A few columns at a time, since writing single ones across the rows misses the processor's cache.
    for start in range(0, len(columns), _COLUMNS_PER_COPY):
        some = slice(start, start + _COLUMNS_PER_COPY)
        demand_bps[:, some] = np.stack(list(map(read, columns[some]))).T
    if factors is not None:
        demand_bps *= factors[:, None]
    places = replace(table, columns=[])
    return FileDemands(
        table.file, demand_bps, ends[kept], times_s, lambda row, i: places.place(row, columns[i]), series=series
    )


def _pair_and_unit(table: Table, column: int, names: NodeNames) -> tuple[tuple[int, int], str]:
    header = table.headers[column]
    is_bare = bool(names.pair_readings(header))
    with located(table.file, f"column {shown(header)}"):
        try:
            ends = names.pair(header if is_bare else parse_header(header).name)
        except LeftOut:
            ends = _LEFT_OUT, _LEFT_OUT
    return ends, "" if is_bare else parse_header(header).note
