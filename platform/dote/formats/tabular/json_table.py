"""A table from parsed JSON."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pyarrow as pa

from dote.formats.files.sources import Source
from dote.formats.tabular.headers import has
from dote.formats.tabular.json_cells import columns_of
from dote.formats.tabular.table import Layout, Table


def json_table(source: Source, content: Any, layout: Layout) -> Table:
    columns = _json_columns(source.name, content)
    if columns is None:
        raise source.other(f"is JSON, but not a list of objects with {layout.description}")
    if not layout.fits(list(columns)):
        raise layout.refusal(source.name, list(columns))
    texts = [pa.chunked_array([[_json_cell(cell) for cell in cells]], pa.string()) for cells in columns.values()]
    return Table(source.name, list(columns), texts, np.arange(1, len(texts[0]) + 1))


def _json_columns(file: str, content: Any) -> dict[str, list[Any]] | None:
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
        content = (
            wrapped[0]
            if len(wrapped) == 1
            else [{key: None if key in lists and wrapped else value for key, value in content.items()}]
        )
    if not isinstance(content, list) or not content or not all(isinstance(row, dict) for row in content):
        return None
    keys = columns = columns_of(file, content)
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
