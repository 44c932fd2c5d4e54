"""A table from a file of any tabular format."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pyarrow as pa

from dote.formats.files import limits
from dote.formats.files.documents import parse_json
from dote.formats.files.sources import Source
from dote.formats.recognise import built_in_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.csv_table import read_csv
from dote.formats.tabular.headers import has
from dote.formats.tabular.table import Layout, Table


def read_table(source: Source, layout: Layout, options: ReadSettings) -> Table:
    """Read a CSV, JSON or Parquet table. Raise `OtherContent` for a file that is no table, or has another header."""
    format = built_in_format(source)
    match format.name:
        case "csv":
            return read_csv(source, layout, options)
        case "json":
            return json_table(source, parse_json(source, options), layout)
        case "parquet":
            return _read_parquet(source, layout)
        case _:
            raise source.other(f"is {format.description}, where a table with {layout.description} is needed")


def json_table(source: Source, content: Any, layout: Layout) -> Table:
    columns = _json_columns(content)
    if columns is None:
        raise source.other(f"is JSON, but not a list of objects with {layout.description}")
    if not layout.fits(list(columns)):
        raise layout.refusal(source.name, list(columns))
    texts = [pa.chunked_array([[_json_cell(cell) for cell in cells]], pa.string()) for cells in columns.values()]
    return Table(source.name, list(columns), texts, np.arange(1, len(texts[0]) + 1))


def _json_columns(content: Any) -> dict[str, list[Any]] | None:
    """Find the columns in a list of objects (which an object may wrap), an object of lists, or one flat object."""
    if isinstance(content, dict) and content and all(isinstance(column, dict) for column in content.values()):
        index = dict.fromkeys(key for column in content.values() for key in column)
        if all(column.keys() == index.keys() for column in content.values()):  # as pandas writes a table
            columns = {name: [column[key] for key in index] for name, column in content.items()}
            return columns if has(list(columns), "time") else {"": list(index)} | columns
    outer = content if isinstance(content, dict) else {}
    if isinstance(content, dict):
        lists = {key: value for key, value in content.items() if isinstance(value, list)}
        wrapped = [rows for rows in lists.values() if rows and isinstance(rows[0], dict)]
        if not wrapped and len(lists) == len(content) and len({len(cells) for cells in lists.values()}) == 1:
            return lists
        content = wrapped[0] if len(wrapped) == 1 else [content]
    if not isinstance(content, list) or not content or not all(isinstance(row, dict) for row in content):
        return None
    keys = dict.fromkeys(key for row in content for key in row)
    if len(keys) * len(content) > limits.MAX_VALUES // 10:
        return None
    columns = {key: [row.get(key) for row in content] for key in keys}
    # A wrapping object may state the unit of all rows, or the time of one matrix.
    for role in ("unit", "time") if has(list(keys), "demand") else ("unit",):
        stated = [key for key, value in outer.items() if isinstance(value, str) and has([key], role)]
        if not has(list(keys), role):
            columns |= {key: [outer[key]] * len(content) for key in stated}
    return columns


def _json_cell(cell: Any) -> str | None:
    if isinstance(cell, list) and all(isinstance(node, str) for node in cell):
        return ">".join(cell)
    return cell if cell is None or isinstance(cell, str) else json.dumps(cell)


def _read_parquet(source: Source, layout: Layout) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.data))
        headers = file.schema_arrow.names
        cells = file.metadata.num_rows * len(headers)
        table = file.read() if layout.fits(headers) and cells <= limits.MAX_VALUES else None
        if table is not None:
            table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise source.error(None, f"is a Parquet file that is damaged or cut short ({error})") from None
    limits.check_count(source.name, cells, limits.MAX_VALUES, "cells")
    if table is None:
        raise layout.refusal(source.name, headers)
    return Table(source.name, headers, table.columns, np.arange(1, len(table) + 1))
