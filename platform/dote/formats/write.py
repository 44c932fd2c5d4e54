"""Result tables as CSV, JSON or Parquet."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import os
from collections.abc import Callable, Iterable
from pathlib import PurePosixPath

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from dote.core.errors import InputError
from dote.core.storage import Location

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Text that already has such
# apostrophes gets one more, so that reading can always take one off.
FORMULA_START = r"'*[=+\-@\t\r]"
_ROWS_PER_BATCH = 2**16


def check_table_path(path: str, inputs: Iterable[str | None] = ()) -> None:
    """Refuse a path that `write_table` would refuse, or that is one of the inputs, before the table is filled."""
    _encoder(path)
    if _identity(path) in map(_identity, filter(None, inputs)):
        raise InputError.at(path, None, "is an input of this command, and out= would overwrite it")
    local = Location.of(path).local
    if local and local.is_dir():
        raise InputError.at(path, None, "is a folder, and a file name is needed")
    if local and not (nearest := next(parent for parent in local.parents if parent.exists())).is_dir():
        raise InputError.at(path, None, f"cannot be written, because {nearest} is not a folder")


def write_table(table: pa.Table, path: str) -> None:
    """Replace the file atomically. Its suffix chooses the format."""
    sink = pa.BufferOutputStream()
    _encoder(path)(table, sink)
    Location.of(path).write(sink.getvalue())


def _identity(path: str) -> str:
    location = Location.of(path)
    return os.path.realpath(location.local) if location.local else str(location)


def _encoder(path: str) -> Callable[[pa.Table, pa.NativeFile], None]:
    location = Location.of(path)
    suffix = PurePosixPath(location.local or location.root.partition("?")[0]).suffix.lower()
    encoders = {".csv": _write_csv, ".json": _write_json, ".parquet": _write_parquet}
    if suffix not in encoders:
        raise InputError.at(path, None, "the name must end in .csv, .json or .parquet")
    return encoders[suffix]


def _write_parquet(table: pa.Table, sink: pa.NativeFile) -> None:
    columns = [
        column.cast(pa.timestamp(column.type.unit, "UTC")) if pa.types.is_timestamp(column.type) else column
        for column in table.columns
    ]
    pyarrow.parquet.write_table(pa.table(columns, table.column_names), sink)


def _write_csv(table: pa.Table, sink: pa.NativeFile) -> None:
    columns = [_defused(column) if column.type == pa.string() else column for column in map(_plain, table.columns)]
    texts = [column for column in columns if column.type == pa.string()]
    needs_quotes = any(pc.any(pc.match_substring_regex(text, '[",\r\n]')).as_py() for text in texts)
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(_defused(pa.array(table.column_names, pa.string())).to_pylist())
    sink.write(header.getvalue().encode())
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    pyarrow.csv.write_csv(pa.table(columns, table.column_names), sink, options)


def _write_json(table: pa.Table, sink: pa.NativeFile) -> None:
    """A list of objects, one a line."""
    keys = [f"{', ' if i else '{'}{_json_text(name)}: " for i, name in enumerate(table.column_names)]
    plain = pa.table([_plain(column) for column in table.columns], table.column_names)
    separator = "\n"
    sink.write(b"[")
    for batch in plain.to_batches(_ROWS_PER_BATCH):
        if batch.num_rows:
            parts = [part for key, column in zip(keys, batch.columns, strict=True) for part in (key, _json(column))]
            rows = pc.binary_join_element_wise(*parts, "}", "")
            sink.write((separator + ",\n".join(rows.to_pylist())).encode())
            separator = ",\n"
    sink.write(b"\n]\n")


_json_text = json.JSONEncoder(ensure_ascii=False).encode


def _json(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_finite(column), column.cast(pa.string()), None).fill_null("null")
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        return column.cast(pa.string()).fill_null("null")
    return pa.array([_json_text(value) for value in column.to_pylist()], pa.string())


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column with times as ISO 8601 text in UTC, and every kind of text as `string`."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))
        with contextlib.suppress(pa.ArrowInvalid):  # fractions of a second stay
            column = column.cast(pa.timestamp("s"))
        return pc.binary_join_element_wise(pc.replace_substring(column.cast(pa.string()), " ", "T"), "Z", "")
    return column.cast(pa.string()) if column.type in (pa.large_string(), pa.string_view()) else column


def _defused(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(texts, f"^({FORMULA_START})", r"'\1")
