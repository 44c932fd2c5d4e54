"""One header of a CSV file, and the rows below it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dote.core.arrays import Bools, Ints
from dote.formats.files.sources import Source, report_progress
from dote.formats.tabular.headers import parse_header
from dote.formats.tabular.length_names import length_name, unit_size
from dote.formats.tabular.table import Table
from dote.formats.tabular.units import unit_bps
from dote.formats.write import FORMULA_START

SEPARATORS = ",;\t|"
MOST_LINES_ABOVE_HEADER = 50
MOST_LINES_OF_HEADER = 20
_BLOCK_BYTES = 2**24
_SHARE_OF_PARSING = 0.6  # of the time that reading a file takes
_DEFUSED = f"^'({FORMULA_START})"
_TYPE = re.compile(
    r"(?:Nullable\(|LowCardinality\()*(?:U?Int\d+|Float\d+|(?:Fixed)?String|Date|IPv[46]|Decimal|Enum).*"
)


@dataclass(frozen=True)
class HeaderRow:
    """A line read as a header, with any row of units or types below it."""

    cells: list[str]
    separator: str
    line: int  # the number of the last line that belongs to it
    units: dict[int, str] = field(default_factory=dict)  # of lengths, by column


def header_readings(lines: Sequence[str], first: int, separators: str = SEPARATORS) -> Iterator[HeaderRow]:
    """Read the first of the lines, whose index is `first`, with each separator that it has. The commonest is first."""
    count = _lines_of_row(lines[:MOST_LINES_OF_HEADER])
    line = " ".join(lines[:count]).lstrip("\ufeff")
    for separator in sorted(filter(line.count, separators), key=line.count, reverse=True) or separators[:1]:
        cells = [re.sub(_DEFUSED, r"\1", cell) if "'" in cell else cell for cell in cells_of(line, separator)]
        if cells:
            yield HeaderRow(cells, separator, first + count)


def table_below(source: Source, data: bytes, start: int, header: HeaderRow, only_plain: bool = False) -> Table:
    """Read the rows from the byte `start`, which follows the header's last line.

    With `only_plain`, raise `NotPlain` for a line that may end the table or start another.
    """
    if re.search(padded_quote := re.escape(header.separator.encode()) + rb' +"', data[start : start + 2**16]):
        data, start = re.sub(padded_quote, header.separator.encode() + b'"', data[start:]), 0
    columns, lines = _read_rows(source, data, start, header, only_plain)
    if b"'" in data:
        columns = [pc.replace_substring_regex(column, _DEFUSED, r"\1") for column in columns]
    filled = _filled_rows(columns)
    if only_plain and _filled_rows(columns[1:] or columns)[: filled.sum()].sum() < filled.sum():
        raise NotPlain
    if not filled.all():
        columns, lines = [column.filter(filled) for column in columns], lines[filled]
    return Table(source.name, header.cells, columns, lines, "line", header.separator, units=header.units)


class NotPlain(Exception):
    """The text is more than one header and its rows."""


def cells_of(line: str, separator: str) -> list[str]:
    """Split a line into cells, without the empty ones at its end."""
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines_of_row(lines: Sequence[str]) -> int:
    """Count the lines of a row: more than one where a quoted cell has a line break."""
    quotes = accumulate(line.count('"') for line in lines)
    return next((count for count, so_far in enumerate(quotes, start=1) if so_far % 2 == 0), 1)


def with_units_row(header: HeaderRow, below: Sequence[str]) -> HeaderRow:
    """The header with the units that the row below it may hold, as in ",,Gbit/s". A row of types is passed over.

    `below` has the next two lines, since a drawn rule leaves an empty one.
    """
    line, text = next(((i, text) for i, text in enumerate(below, header.line + 1) if text.strip()), (0, ""))
    cells = [cell.strip("()[] ") for cell in cells_of(text, header.separator)]
    if len(cells) == len(header.cells) > 2 and all(map(_TYPE.fullmatch, cells)):
        return replace(header, line=line)
    units = {i: cell for i, cell in enumerate(cells[: len(header.cells)]) if len(cell) > 2 and unit_bps(cell)}
    lengths = {i: cell for i, cell in enumerate(cells) if unit_size("latency", cell) or unit_size("distance", cell)}
    known = [i for i, name in enumerate(header.cells) if i in lengths and length_name(name)]
    rest = {cell.lower() for i, cell in enumerate(cells) if i not in units and i not in known}
    if not (units or known or "-" in rest) or not rest <= {"", "-", "utc", "s", "ms", "km", "%", "unit", "units"}:
        return header
    named = [f"{parse_header(name).name} ({units[i]})" if i in units else name for i, name in enumerate(header.cells)]
    return replace(header, cells=named, units=lengths, line=line)


def _read_rows(
    source: Source, data: bytes, start: int, header: HeaderRow, only_plain: bool
) -> tuple[list[pa.ChunkedArray], Ints]:
    """Read the rows and their line numbers. Arrow reads those as wide as the first, and the others are fitted in."""
    width = len(header.cells)
    first_row = re.compile(rb"(?m)^[ \t]*\S.*").search(data, start)
    if not first_row:
        return [pa.chunked_array([], pa.string())] * width, np.zeros(0, dtype=np.int64)
    trailing = len(first_row[0]) - len(first_row[0].rstrip(header.separator.encode() + b" "))
    usual_width = max(width, min(width + trailing, first_row[0].count(header.separator.encode()) + 1))
    table, odd_rows = _parse(source, data, start, header, usual_width)
    if only_plain and odd_rows:
        raise NotPlain
    numbers = np.setdiff1d(np.arange(1, len(table) + len(odd_rows) + 1), list(odd_rows), assume_unique=True)
    if usual_width > width and (beyond := _filled_rows(table.columns[width:])).any():
        raise source.error(f"line {header.line + numbers[beyond.argmax()]}", _width_cause(usual_width, header))
    table = table.select(range(width))
    fitted = {number: _fit(source, text, header.line + number, header) for number, text in odd_rows.items()}
    if fitted := {number: cells for number, cells in fitted.items() if cells}:
        extra = pa.table(list(map(list, zip(*fitted.values(), strict=True))), schema=table.schema)
        numbers = np.concatenate([numbers, list(fitted)])
        table, numbers = pa.concat_tables([table, extra]).take(np.argsort(numbers)), np.sort(numbers)
    return table.columns, _line_numbers(source, table, header.line + numbers, data)


def _parse(source: Source, data: bytes, start: int, header: HeaderRow, width: int) -> tuple[pa.Table, dict[int, str]]:
    odd_rows: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd_rows[row.number] = row.text
        return "skip"

    names = [str(i) for i in range(width)]
    block_bytes = min(max(_BLOCK_BYTES, 1024 * width), 2**30)
    arguments = (
        pa.BufferReader(pa.py_buffer(data).slice(start)),
        # With threads, Arrow does not know the number of a row.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block_bytes),
        pyarrow.csv.ParseOptions(
            delimiter=header.separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    try:
        # Stream only where progress can show. Arrow frees a stream on its own thread, which aborts an exiting Python.
        if len(data) <= block_bytes:
            return pyarrow.csv.read_csv(*arguments), odd_rows
        reader = pyarrow.csv.open_csv(*arguments)
        batches = []
        for batch in reader:
            batches.append(batch)
            report_progress(_SHARE_OF_PARSING * len(batches) * block_bytes / len(data))
    except pa.ArrowInvalid as error:
        raise source.error(None, f"cannot be read as CSV. Is a quote left open? ({error})") from None
    return pa.Table.from_batches(batches, reader.schema), odd_rows


def _fit(source: Source, text: str, line: int, header: HeaderRow) -> list[str]:
    """A row of another width as the header's cells, or none for a blank or a comment."""
    cells, width = cells_of(text, header.separator), len(header.cells)
    if not text.strip(f'{header.separator} \t"\xa0\x1a') or (text.startswith(("#", "```")) and len(cells) < width):
        return []
    written = text.count(header.separator) + 1
    if not cells or len(cells) > width or written < width or "\n" in text.strip():
        raise source.error(f"line {line}", _width_cause(len(cells), header))
    return cells + [""] * (width - len(cells))


def _width_cause(width: int, header: HeaderRow) -> str:
    advice = "A value with a separator in it needs quotes" if width > len(header.cells) else "Is it cut short?"
    return f"the header has {len(header.cells)} columns, and this row has {width}. {advice}"


def _line_numbers(source: Source, table: pa.Table, lines: Ints, data: bytes) -> Ints:
    """Correct the line numbers for line breaks inside quoted cells."""
    if b'"' not in data or not len(table):
        return lines
    breaks = np.zeros(len(table), dtype=np.int64)
    for column in table.columns:
        breaks += pc.count_substring(column, "\n").to_numpy()
    lines = lines + np.cumsum(breaks) - breaks
    if breaks[-1] and data.count(b'"') % 2:
        raise source.error(f"line {lines[-1]}", "a quote is opened and never closed")
    return lines


def _filled_rows(columns: list[pa.ChunkedArray]) -> Bools:
    blank = np.arange(len(columns[0]))
    for column in columns:
        if not len(blank):
            break
        cells = column if len(blank) == len(column) else column.take(blank)
        blank = blank[pc.equal(pc.utf8_trim_whitespace(cells), "").to_numpy()]
    filled = np.ones(len(columns[0]), dtype=bool)
    filled[blank] = False
    return filled
