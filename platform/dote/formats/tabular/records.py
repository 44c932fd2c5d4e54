"""Small side tables with typed columns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dote.core.errors import InputError
from dote.formats.files.search import read_one
from dote.formats.settings import TableSettings, read_settings
from dote.formats.tabular.headers import has
from dote.formats.tabular.names import clean_name
from dote.formats.tabular.numbers import Numbers
from dote.formats.tabular.table import Layout, Table, lacking
from dote.formats.tabular.tables import read_table


@dataclass(frozen=True, eq=False)
class Records:
    """A side table's values, as `records["split"][row]`. An optional column has None where it is empty or absent."""

    table: Table
    values: Mapping[str, list[Any]]

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> list[Any]:
        return self.values[column]

    def __contains__(self, column: str) -> bool:
        """Whether the file has the column."""
        return self.table.find(column) is not None

    @property
    def file(self) -> str:
        return self.table.file

    def place(self, row: int) -> str:
        return self.table.place(row)

    def error(self, row: int, cause: str) -> InputError:
        return self.table.error(row, None, cause)


def read_records(
    path: str,
    columns: Mapping[str, type],
    optional: Mapping[str, type] | None = None,
    options: TableSettings | None = None,
) -> Records:
    """A CSV, JSON or Parquet table of one row or more. The types are `str`, `int` and `float`, which is finite."""
    settings, layout = read_settings(options), layout_of(columns)
    table = read_one(path, f"table with {layout.description}", lambda source: read_table(source, layout, settings))
    return records_of(table, columns, optional, settings)


def layout_of(columns: Mapping[str, type]) -> Layout:
    return Layout(
        f"the columns {', '.join(columns)}",
        lambda headers: has(headers, *columns),
        lacks=lambda headers: lacking(headers, *columns),
    )


def records_of(
    table: Table,
    columns: Mapping[str, type],
    optional: Mapping[str, type] | None = None,
    options: TableSettings | None = None,
) -> Records:
    """Like `read_records`, for a table that fits `layout_of(columns)`."""
    settings, types = read_settings(options), {**columns, **(optional or {})}
    if not len(table):
        raise InputError.at(table.file, None, "has a header and no rows")
    found = {name: column for name in types if (column := table.find(name)) is not None}
    numbers = Numbers(table, [column for name, column in found.items() if types[name] is not str], settings)
    values: dict[str, list[Any]] = {name: [None] * len(table) for name in types}
    for name, column in found.items():
        is_text = types[name] is str
        values[name] = _texts(table, column) if is_text else _numbers(table, column, numbers, types[name])
        if name in columns and None in values[name]:
            raise table.error(values[name].index(None), column, "has no value")
    return Records(table, values)


def _texts(table: Table, column: int) -> list[Any]:
    texts, codes = table.distinct(column)
    cleaned = [clean_name(text) or None for text in texts]
    return [cleaned[code] for code in codes.tolist()]


def _numbers(table: Table, column: int, numbers: Numbers, kind: type) -> list[Any]:
    values = numbers.plain(column).tolist()
    for row, value in enumerate(values):
        if math.isinf(value) or (kind is int and value % 1 > 0):
            raise table.error(row, column, f"{value} is not a {'whole' if kind is int else 'finite'} number")
    return [None if math.isnan(value) else kind(value) for value in values]
