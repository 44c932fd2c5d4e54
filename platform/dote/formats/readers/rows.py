"""The rows that a plug-in's reader yields, read as a table of links or of demands."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dote.core.errors import InputError
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.graph import Graph
from dote.formats.files.input_file import InputFile
from dote.formats.files.sources import Source
from dote.formats.files.text import shown
from dote.formats.kind import RowReader, plugin_failure
from dote.formats.readers import demand_table, link_list
from dote.formats.settings import ReadSettings
from dote.formats.tabular.mapping import read_mapped
from dote.formats.tabular.table import Table


def read_graph(name: str, read: RowReader, source: Source, options: ReadSettings) -> Graph:
    table = _table(name, read, InputFile(source, options), ["source", "target", "capacity"])
    if not len(table):
        raise source.other(f"is of the format {name!r}, and holds no links")
    return link_list.graph_of(read_mapped(lambda _: table, link_list.LAYOUT, options), options)


def read_part(name: str, read: RowReader, source: Source, context: ReadContext) -> FileDemands:
    table = _table(name, read, InputFile(source, context.options), ["time", "source", "target", "demand"])
    if not len(table):
        raise source.other(f"is of the format {name!r}, and holds no demands")
    if table.columns[0].null_count == len(table):
        table = replace(table, headers=table.headers[1:], columns=table.columns[1:])
    mapped = read_mapped(lambda _: table, demand_table.layout_for(context), context.options)
    return demand_table.demands_of(mapped, context)


def _table(name: str, read: RowReader, file: InputFile, headers: list[str]) -> Table:
    rows, lines = [], []
    try:
        for row in read(file):
            rows.append(_cells(row, headers))
            lines.append(file.line_number)
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and str(error).startswith(file.name):
            raise
        raise plugin_failure(name, file.name, file.place, error) from error
    columns = [pa.chunked_array([[row[i] for row in rows]], pa.string()) for i in range(len(headers))]
    if None in lines:
        return Table(file.name, headers, columns, np.arange(1, len(rows) + 1))
    return Table(file.name, headers, columns, np.array(lines), "line")


def _cells(row: object, headers: list[str]) -> list[str | None]:
    values = list(row) if isinstance(row, Iterable) and not isinstance(row, str | bytes | Mapping) else []
    if len(values) != len(headers):
        raise TypeError(f"it gave {shown(row)}, where ({', '.join(headers)}) is needed")
    return [None if value is None else str(value) for value in values]
