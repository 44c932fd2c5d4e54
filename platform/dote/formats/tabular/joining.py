"""Reading the chosen tables of a file as one."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.formats.files import limits
from dote.formats.files.sources import Source
from dote.formats.files.text import shown
from dote.formats.reading import note, note_format
from dote.formats.settings import ReadSettings
from dote.formats.tabular.blocks import Block, Page
from dote.formats.tabular.csv_rows import table_below
from dote.formats.tabular.headers import has
from dote.formats.tabular.line_kinds import ANNOTATION, time_in
from dote.formats.tabular.table import Layout, Table

_MOST_HEADERS = 1000
_SUBJECTS = {"links": r"(?i)demand|traffic|volume|matri", "demands": r"(?i)link|circuit|interface|capacit|speed"}


@dataclass(frozen=True, eq=False)
class Found:
    """A table of a file, numbered from 1."""

    page: Page
    block: Block
    number: int

    @cached_property
    def title(self) -> list[str]:
        return [words for words in map(self.page.words, self.block.above) if words and not re.match(ANNOTATION, words)]

    @property
    def caption(self) -> str:
        return self.title[-1] if self.title else ""

    @property
    def name(self) -> str:
        """The name of a sheet that has no other table, or else its caption."""
        return (self.page.name if len(self.page.blocks) == 1 else "") or self.caption.strip("#<>[]=*-: ")

    @property
    def place(self) -> str:
        number = self.block.first + 1
        return f"sheet {shown(self.page.name)}, row {number}" if self.page.name else f"line {number}"

    @property
    def is_influx(self) -> bool:
        is_annotated = any(re.match(ANNOTATION, self.page.line(index)) for index in self.block.above[-3:])
        return is_annotated or self.block.header.cells[:3] == ["", "result", "table"]

    def is_called(self, name: str) -> bool:
        names = {str(self.number), "all", _squashed(self.name), _squashed(self.page.name), _squashed(self.caption)}
        return _squashed(name) in names - {""}

    def has_times(self, options: ReadSettings) -> bool:
        return (
            bool(options.columns.time) or has(self.block.header.cells, "time") or any(map(time_in, self.block.row[:9]))
        )

    def __str__(self) -> str:
        return f"table {self.number}, {shown(self.name, 40)}" if self.name else f"table {self.number} at {self.place}"


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def stated_times(tables: list[Found], options: ReadSettings) -> list[str]:
    """Return the time in the corner, title or sheet's name of each table, if all have one and no column of times."""
    if tables[0].has_times(options):
        return []
    stated = [[table.block.corner, *reversed(table.title), table.page.name] for table in tables]
    for order in 1, -1:  # every sheet may have the same title, with the date of the report
        times = [next(filter(None, map(time_in, texts[::order])), "") for texts in stated]
        if all(times) and (len(set(times)) > 1 or len(times) == 1):
            return times
    return []


def joined_table(source: Source, tables: list[Found], layout: Layout, options: ReadSettings) -> Table:
    """Put the tables' rows in one, by the names of their columns. A column that a table lacks is empty there."""
    alike: dict[tuple[object, ...], list[Found]] = {}
    for table in tables:
        header = table.block.header
        alike.setdefault((id(table.page), *header.cells, *header.units.items(), *_defaults(table)), []).append(table)
    limits.check_count(source.name, len(alike), _MOST_HEADERS, "sheets or tables with different headers")
    # One table's title may hold the date of the export, which is not that of its demands.
    is_series = len(tables) > 1 or len(tables[0].page.blocks) > 1 or tables[0].block.corner
    times = stated_times(tables, options) if layout.kind == "demands" and is_series else []
    time_of = dict(zip(tables, times, strict=False))
    parts = [_rows(source, group, [time_of[table] for table in group] if times else []) for group in alike.values()]
    if times:
        note(source.name, "each table's time is taken from its title or corner")
    if tables[0].is_influx:
        note_format(source.name, "InfluxDB's CSV")
    sheets = list(dict.fromkeys(table.page.name for table in tables))
    row_word = f"sheet {' or '.join(map(shown, sheets[:3]))}{' ...' * (len(sheets) > 3)}, row" if sheets[0] else "line"
    return replace(_stacked(parts), title=_title(tables, layout), row_word=row_word)


def _defaults(table: Found) -> list[str]:
    """InfluxDB writes a value that all rows share once, above the header."""
    lines = (index for index in table.block.above[-3:] if table.page.line(index).startswith("#default"))
    return next((["", *table.page.cells(index)[1:]] for index in lines), [])


def _rows(source: Source, tables: list[Found], times: list[str]) -> Table:
    """Parse tables of one page that have the same header. The lines between them are emptied, to keep their numbers."""
    page, header = tables[0].page, tables[0].block.header
    is_kept = np.zeros(len(page.lines), dtype=bool)
    for table in tables:
        is_kept[table.block.header.line : table.block.stop] = True
    is_kept[page.summaries] = False
    span = slice(header.line, tables[-1].block.stop)
    empty, line_end = (pa.scalar(text, pa.large_string()) for text in ("", "\n"))
    lines = pc.if_else(is_kept[span], page.lines[span], empty)
    text = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), line_end)[0]
    named = Source(f"{source.name}, sheet {shown(page.name)}", b"") if page.name else source
    rows = replace(table_below(named, text.as_buffer().to_pybytes() + b"\n", 0, header), file=source.name)
    for column, default in enumerate(_defaults(tables[0])[: len(rows.columns)]):
        if default:
            rows.columns[column] = pc.if_else(pc.equal(rows.columns[column], ""), default, rows.columns[column])
    if not times:
        return rows
    own = np.searchsorted([table.block.stop for table in tables], rows.row_numbers).clip(max=len(times) - 1)
    column = pa.chunked_array([pa.array(times, pa.string()).take(own)])
    return replace(rows, headers=[*rows.headers, "time"], columns=[*rows.columns, column])


def _stacked(parts: list[Table]) -> Table:
    if len(parts) == 1:
        return parts[0]
    by_name = [dict(zip(_numbered(part.headers), part.columns, strict=True)) for part in parts]
    names = list(dict.fromkeys(name for columns in by_name for name in columns))
    numbers = np.concatenate([part.row_numbers for part in parts])
    limits.check_count(parts[0].file, len(names) * len(numbers), limits.MAX_VALUES, "cells")
    chunks: dict[tuple[str, int], list[pa.Array]] = {name: [] for name in names}
    for part, columns in zip(parts, by_name, strict=True):
        for name in names:
            chunks[name] += columns[name].chunks if name in columns else [pa.repeat("", len(part))]
    cells = [pa.chunked_array(each, pa.string()) for each in chunks.values()]
    return replace(parts[0], headers=[name for name, _ in names], columns=cells, row_numbers=numbers)


def _numbered(headers: list[str]) -> list[tuple[str, int]]:
    """Tell columns of one name apart."""
    counts: Counter[str] = Counter()
    numbered = []
    for header in headers:
        counts[header] += 1
        numbered.append((header, counts[header]))
    return numbered


def _title(tables: list[Found], layout: Layout) -> str:
    """The text that may state the tables' unit: their own, and what their page says of no other subject."""
    lines = [line for table in tables for line in table.title]
    for page in {id(table.page): table.page for table in tables}.values():
        around = [page.name, *map(page.words, [*page.blocks[0].above, *page.notes])]
        other = _SUBJECTS.get(layout.kind) if len(page.blocks) > 1 else None
        lines += [
            line
            for line in around
            if line and not re.match(ANNOTATION, line) and not (other and re.search(other, line))
        ]
    return "".join(f"{line}\n" for line in dict.fromkeys(lines))
