"""Arrow tables and pandas frames. Messages count their rows from 0, as Python does."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dote.core.errors import InputError
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.graph import Graph
from dote.formats.objects.graphs import node_name
from dote.formats.readers import demand_table, link_list
from dote.formats.settings import ReadSettings, TableSettings, read_settings
from dote.formats.tabular.headers import has
from dote.formats.tabular.mapping import read_mapped
from dote.formats.tabular.records import Records, layout_of, records_of
from dote.formats.tabular.table import Layout, Table
from dote.network.topology import UNLINKED_NODES_KEY
from dote.traffic.trace import INTERVAL_KEY

_LEAST_EPOCH_S = 10**8


def is_frame(value: object) -> bool:
    """Check for a pandas frame, an Arrow table, or another table that converts to one. pandas is not imported."""
    return _is_pandas(value) or (hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns"))


def graph_of(argument: str, frame: Any, options: ReadSettings) -> Graph:
    """Read a list of links."""
    graph = link_list.graph_of(_table(argument, frame, link_list.LAYOUT, options), options)
    for node in _metadata(frame, UNLINKED_NODES_KEY) or []:
        if node not in graph.labels:
            graph.add_node("metadata", node)
    return graph


def demands_of(argument: str, frame: Any, context: ReadContext) -> FileDemands:
    """Read a long or a wide table of demands."""
    table = _table(argument, frame, demand_table.layout_for(context), context.options)
    return replace(demand_table.demands_of(table, context), interval_s=_metadata(frame, INTERVAL_KEY))


def records_in(
    argument: str,
    frame: Any,
    columns: Mapping[str, type],
    optional: Mapping[str, type],
    options: TableSettings | None = None,
) -> Records:
    """Read a side table with these typed columns."""
    return records_of(_table(argument, frame, layout_of(columns), read_settings(options)), columns, optional, options)


def _is_pandas(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _metadata(frame: Any, key: bytes) -> Any:
    """Return what `to_arrow()` stored beside the columns, or None."""
    stored = frame.schema.metadata if isinstance(frame, pa.Table) else None
    return json.loads(stored[key]) if stored and key in stored else None


def _table(argument: str, frame: Any, layout: Layout, options: ReadSettings) -> Table:
    return read_mapped(lambda mapped: _plain_table(argument, frame, mapped), layout, options)


def _plain_table(argument: str, frame: Any, layout: Layout) -> Table:
    if _is_pandas(frame):
        named = [(_header(label), values) for label, values in frame.items()]
        named = _index_columns(frame.index, [header for header, _ in named]) + named
        headers, columns = [header for header, _ in named], [_from_pandas(values) for _, values in named]
    else:
        frame = pa.table(frame)
        headers, columns = frame.column_names, [_from_arrow(column) for column in frame.columns]
    if not layout.fits(headers):
        raise InputError.at(argument, None, layout.missing_from(headers))
    return Table(argument, headers, columns, np.arange(len(frame)))


def _header(label: object) -> str:
    """Spell a column's label. A (source, target) label, as `pivot` makes, is a pair."""
    return ">".join(node_name(part) for part in label if part != "") if isinstance(label, tuple) else str(label)


def _index_columns(index: Any, headers: list[str]) -> list[tuple[str, Any]]:
    """Return the levels of an index that hold data. One that only numbers the rows is left out."""
    columns = []
    for level in map(index.get_level_values, range(index.nlevels)):
        name = "" if level.name is None else str(level.name)
        if level.dtype.kind == "M" and not has([name], "time"):
            name = "time"
        numbers_the_rows = not name and level.dtype.kind in "iu" and not (level >= _LEAST_EPOCH_S).any()
        if name not in headers and not numbers_the_rows:
            columns.append((name, level))
    return columns


def _from_pandas(values: Any) -> pa.ChunkedArray:
    with suppress(pa.ArrowException, OverflowError, TypeError):
        column = pa.array(values, from_pandas=True)
        # Arrow would give a column of datetime objects the zone of its first one.
        if _is_plain(column.type) and not (values.dtype == object and pa.types.is_timestamp(column.type)):
            return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
    return _as_text(None if is_missing else value for value, is_missing in zip(values, values.isna(), strict=True))


def _from_arrow(column: pa.ChunkedArray) -> pa.ChunkedArray:
    # A duration would be cast to a bare number, and then be taken for a time.
    return _as_text(column.to_pylist()) if pa.types.is_duration(column.type) else column


def _is_plain(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_plain(kind.value_type)
    return not (pa.types.is_nested(kind) or pa.types.is_duration(kind) or isinstance(kind, pa.BaseExtensionType))


def _as_text(values: Iterable[object]) -> pa.ChunkedArray:
    return pa.chunked_array([[None if value is None else node_name(value) for value in values]], pa.string())
