"""CSV as spreadsheets and people save it: any separator, titles above the header, empty rows, several tables.

`pyarrow.csv` parses the rows. This module adds what it lacks: finding the encoding, separator and header, fitting rows
of another width, and line numbers. With its defaults it reads 2 of 10 usual forms of one file correctly, and we read
all 10. A million plain rows take 0.09 CPU seconds either way. `benchmarks/libraries.py csv` measures this.
"""

from __future__ import annotations

import io
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from dote.core.errors import InputError
from dote.formats.files.foreign import foreign_text
from dote.formats.files.sources import Source
from dote.formats.files.text import utf8_of
from dote.formats.reading import note_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.aligned import aligned_as_tabs, is_drawn, without_drawing
from dote.formats.tabular.blocks import Page, page_of
from dote.formats.tabular.csv_rows import (
    MOST_LINES_ABOVE_HEADER,
    MOST_LINES_OF_HEADER,
    SEPARATORS,
    NotPlain,
    cells_of,
    header_readings,
    table_below,
    with_units_row,
)
from dote.formats.tabular.line_kinds import time_in
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.table_choice import table_from

_SEARCHED_BYTES = 2**22  # a larger file is searched past its first lines only if it has an empty one


def read_csv(source: Source, layout: Layout, options: ReadSettings) -> Table:
    """Read the table that fits the layout, from text that is separated, drawn or aligned."""
    data = utf8_of(source, options)
    head = _head(data)
    if is_drawn(head):
        data = without_drawing(data)
        head = _head(data)
    lines = [line.decode().removesuffix("\n") for line in head]
    tops = range(min(len(lines), MOST_LINES_ABOVE_HEADER + 1))
    readings = ((first, header) for first in tops for header in header_readings(lines[first:], first))
    first, header = next(((first, header) for first, header in readings if layout.fits(header.cells)), (0, None))
    if header and not options.table and not time_in(header.cells[0]):
        header = with_units_row(header, lines[header.line : header.line + 2])
        start = sum(map(len, head[: header.line]))
        is_first = all(len(cells_of(line, header.separator)) < 2 for line in lines[:first])
        row = cells_of("".join(lines[header.line : header.line + 1]), header.separator)
        if is_first and layout.suits_row(header.cells, row) and data.find(head[first], start) < 0:
            with suppress(NotPlain, InputError):  # the long way finds the fault again, or the table that it is in
                table = table_below(source, data, start, header, only_plain=True)
                return replace(table, title="".join(f"{line}\n" for line in lines[:first]))
    page = _page(data, "\n".join(lines), header.separator if header else "", layout)
    if not page.has_fit and (refusal := foreign_text(source)):
        raise refusal
    table = table_from(source, [page], layout, options)
    if page.is_aligned:
        note_format(source.name, "a table aligned with spaces")
    return table


def _head(data: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(data), MOST_LINES_ABOVE_HEADER + MOST_LINES_OF_HEADER + 1))


def _page(data: bytes, head: str, separator: str, layout: Layout) -> Page:
    """Find the text's tables, with the first way to split its lines under which one fits."""
    is_searched = bool(separator) or len(data) < _SEARCHED_BYTES or b"\n\n" in data
    text = data if is_searched else head.encode()
    present = sorted(filter(head.count, SEPARATORS.replace(separator or " ", "")), key=head.count, reverse=True)
    pages = []
    for each in [*separator, *present] or ",":
        pages.append(page_of(text, each, layout))
        if pages[-1].has_fit:
            return pages[-1]
    start = aligned_as_tabs(data[:_SEARCHED_BYTES].decode(errors="ignore") if is_searched else head, layout)
    if (aligned := page_of(start.encode(), "\t", layout)).has_fit and len(data) >= _SEARCHED_BYTES:
        aligned = page_of(aligned_as_tabs(data.decode(), layout).encode(), "\t", layout)
    if aligned.has_fit or len(aligned.widest) > max(len(page.widest) for page in pages):
        return replace(aligned, is_aligned=True)
    return max(pages, key=lambda page: len(page.widest))
