"""Finding the tables in separated text, with their titles and the lines that belong to none.

Only lines that differ from the one above are looked at, so a long table costs little. A line of doubtful kind stays in
its table, where it draws an error: nothing that may be a row is left out.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Bools, Ints
from dote.formats.tabular import line_kinds as kinds
from dote.formats.tabular.csv_rows import (
    MOST_LINES_ABOVE_HEADER,
    MOST_LINES_OF_HEADER,
    HeaderRow,
    cells_of,
    header_readings,
    with_units_row,
)
from dote.formats.tabular.headers import has
from dote.formats.tabular.table import Layout

_MOST_ROWS_OF_TITLE = 10


@dataclass
class Block:
    """One table: its header, and its rows from the index `header.line` up to `stop`."""

    header: HeaderRow
    fits: bool
    above: list[int]  # the lines of its title
    first: int
    stop: int
    row: list[str] = field(default_factory=list)  # its first
    corner: str = ""  # a time that stood in the header's first cell


@dataclass
class Page:
    """A text file or a sheet."""

    lines: pa.Array
    separator: str
    name: str = ""
    blocks: list[Block] = field(default_factory=list)
    summaries: list[int] = field(default_factory=list)  # the lines of totals and counts
    notes: list[int] = field(default_factory=list)  # the lines of text below the last table
    widest: list[str] = field(default_factory=list)  # of the first lines, to show where no header fits
    is_aligned: bool = False

    @property
    def has_fit(self) -> bool:
        return any(block.fits for block in self.blocks)

    def line(self, index: int) -> str:
        return str(self.lines[index].as_py()) if index < len(self.lines) else ""

    def cells(self, index: int) -> list[str]:
        return cells_of(self.line(index), self.separator)

    def words(self, index: int) -> str:
        """The line as prose, without the separators that pad it."""
        return self.line(index).strip(f'{self.separator} \t"')


def page_of(text: bytes, separator: str, layout: Layout, name: str = "") -> Page:
    lines = pc.split_pattern(pa.array([text], pa.large_binary()).view(pa.large_string()), "\n").flatten()
    page = Page(lines, separator, name)
    _Splitter(page, layout, b'"' in text).split()
    return page


class _Splitter:
    def __init__(self, page: Page, layout: Layout, has_quotes: bool) -> None:
        self._page, self._layout = page, layout
        self._loose: list[int] = []  # the lines since the last row that are no rows
        self._is_in_summary = False
        self._is_quoted = _inside_quotes(page.lines) if has_quotes else np.zeros(len(page.lines), dtype=bool)
        self._changes = _changes(page, has_quotes)
        self._searched: set[str] = set()

    def split(self) -> None:
        page, index = self._page, 0
        while index < len(page.lines):
            block = page.blocks[-1] if page.blocks else None
            is_top = index <= MOST_LINES_ABOVE_HEADER and not (block and (block.fits or page.has_fit))
            if block and block.row and not (self._loose or is_top) and index < (change := self._next_change(index)):
                block.stop = index = change
            else:
                index = self._take(index, block, is_top)
        self._finish()

    def _next_change(self, index: int) -> int:
        return int(self._changes[np.searchsorted(self._changes, index)])

    def _take(self, index: int, block: Block | None, is_top: bool) -> int:
        """Place one line, and return the index of the next."""
        page = self._page
        cells = page.cells(index)
        is_quoted = bool(block and block.fits and self._is_quoted[index])
        if is_top:
            page.widest = max(page.widest, cells, key=len)
        if cells and not is_quoted and (found := self._header(index, cells, block, is_top)):
            self._start(index, *found)
            return found[0].line
        if block and (is_quoted or self._is_row(index, cells, block)):
            block.stop, block.row = index + 1, block.row or cells
            page.summaries += self._summaries_in(self._loose) if block.fits else []
            self._loose, self._is_in_summary = [], False
        else:
            self._loose.append(index)
            self._is_in_summary |= bool(kinds.SUMMARY.fullmatch(page.words(index)))
        return index + 1

    def _is_row(self, index: int, cells: list[str], block: Block) -> bool:
        line, width = self._page.line(index), len(block.header.cells)
        if sum(map(bool, cells)) < min(2, width) or re.match(kinds.ANNOTATION, line):
            return False
        if self._is_in_summary:
            return kinds.look_alike(cells, block.row)
        if not block.fits:
            return not self._loose or not block.row or kinds.look_alike(cells, block.row)
        return len(cells) <= width <= line.count(self._page.separator) + 1

    def _header(self, index: int, cells: list[str], block: Block | None, is_top: bool) -> tuple[HeaderRow, bool] | None:
        """Return the header that starts at the line, if one does, and whether it fits the layout."""
        page, layout = self._page, self._layout
        if re.match(kinds.ANNOTATION, line := page.line(index)):
            return None
        lines = page.lines[index : index + MOST_LINES_OF_HEADER].to_pylist() if line.count('"') % 2 else [line]
        if not (header := next(header_readings(lines, index, page.separator), None)):
            return None
        if fits := layout.fits(header.cells):
            header = with_units_row(header, [page.line(header.line), page.line(header.line + 1)])
        below = page.cells(header.line) or page.cells(header.line + 1)
        if fits and layout.suits_row(header.cells, below):
            skipped = 1 if kinds.time_in(header.cells[0]) else 0
            if not (block and block.fits) or header.cells[skipped:] == block.header.cells[skipped:]:
                self._find_repeats(line.partition(page.separator)[2] or line)
                return header, True
            # Some layouts fit rows too, and those say nothing by it.
            may_be_row = layout.fits(block.row) if block.row else kinds.has_values(cells)
            if self._loose and not (may_be_row and len(cells) == len(block.row or block.header.cells)):
                return header, True
        may_start = block is None or bool(self._loose) or (is_top and not block.row)
        is_like_header = sum(map(bool, cells)) > 1 and not kinds.has_values(cells) and not line.startswith("#")
        if not (may_start and is_like_header and below) or self._is_in_summary:
            return None
        if block and not block.fits and not self._loose:
            return None
        return (header, False) if not (block and block.fits) or self._is_other(cells, below, block) else None

    def _is_other(self, cells: list[str], below: list[str], block: Block) -> bool:
        """Whether a line of words after a gap heads another table, and is no faulty row of this one."""
        if not block.row or len(below) > len(cells) or kinds.look_alike(cells, block.row):
            return bool(block.row) and kinds.known_names(cells) > 1
        return kinds.known_names(cells) > 1 or not (kinds.look_alike(below, block.row) or self._is_seen(cells, block))

    def _is_seen(self, cells: list[str], block: Block) -> bool:
        """Whether the line starts with what one of the table's first or last rows holds."""
        some = range(block.header.line, block.stop)
        first = next(filter(None, cells), "")
        return any(first in self._page.cells(index)[:8] for index in {*some[:50], *some[-50:]})

    def _find_repeats(self, ending: str) -> None:
        """Mark where exports were joined, since a repeated header is as wide as the rows."""
        if ending not in self._searched and len(self._searched) < 10:
            self._searched.add(ending)
            again = pc.ends_with(self._page.lines, ending)
            self._changes = np.union1d(self._changes, np.flatnonzero(again.to_numpy(zero_copy_only=False)))

    def _start(self, index: int, header: HeaderRow, fits: bool) -> None:
        page = self._page
        above = self._release(is_end=False)
        while page.blocks and self._is_title(page.blocks[-1]):
            title = page.blocks.pop()
            above = [*title.above, *range(title.first, title.stop), *above]
        corner = header.cells[0] if fits and kinds.time_in(header.cells[0]) == header.cells[0] else ""
        header = replace(header, cells=["", *header.cells[1:]]) if corner else header
        page.blocks.append(Block(header, fits, above, index, header.line, corner=corner))
        self._loose, self._is_in_summary = [], False

    def _is_title(self, block: Block) -> bool:
        """Whether what looked like a table is a few lines of names and values, such as "Unit:,Mbit/s"."""
        cells, rows = block.header.cells, block.stop - block.header.line
        if block.fits or rows > _MOST_ROWS_OF_TITLE:
            return False
        if not rows or (rows == 1 and has(cells, "unit")) or any(cell.endswith(":") for cell in cells):
            return True
        return kinds.known_names(cells) < 2 and not (len(cells) > 2 and kinds.has_values(block.row))

    def _finish(self) -> None:
        page = self._page
        notes = self._release(is_end=True)
        while len(page.blocks) > 1 and self._is_title(page.blocks[-1]):
            text = page.blocks.pop()
            notes = [*text.above, *range(text.first, text.stop), *notes]
        page.notes = [index for index in notes if page.words(index)]

    def _summaries_in(self, lines: list[int]) -> list[int]:
        """Pick the remarks, and each summary from its heading to the empty line below it."""
        found, since_heading = [], -1
        for index in lines:
            words = self._page.words(index)
            if kinds.SUMMARY.fullmatch(words):
                since_heading = 0
            elif since_heading >= 0:
                since_heading = since_heading + 1 if words else -1 if since_heading else 0
            first = next(filter(None, self._page.cells(index)), "")
            if words and (since_heading >= 0 or kinds.REMARK.fullmatch(first)):
                found.append(index)
        return found

    def _release(self, is_end: bool) -> list[int]:
        """Return the loose lines that are text. Those that may be faulty rows go to the table above them."""
        page, loose = self._page, self._loose
        if not (page.blocks and (block := page.blocks[-1]).fits):
            return loose
        summaries = set(self._summaries_in(loose))
        if not is_end and loose and kinds.SUMMARY.fullmatch(page.words(loose[-1])):
            summaries.discard(loose[-1])  # the caption of the next table
        page.summaries += sorted(summaries)
        is_apart = False
        for index in loose:
            if index in summaries or not page.words(index):
                is_apart = True
            elif self._may_be_row(index, block, is_apart, is_end):
                block.stop = index + 1
        return [index for index in loose if index >= block.stop and index not in summaries]

    def _may_be_row(self, index: int, block: Block, is_apart: bool, is_end: bool) -> bool:
        page = self._page
        words, cells = page.words(index), page.cells(index)
        if words.startswith(("#", "```")) or words in map(page.words, block.above[-MOST_LINES_ABOVE_HEADER:]):
            return False
        filled = [cell for cell in cells if cell] or [words]
        if len(filled) > 1:
            return not is_apart or kinds.has_values(filled[:1]) or self._is_seen(cells, block)
        if not is_end:
            is_like_first_cell = kinds.has_values(filled) and kinds.has_values(block.row[:1])
            return not is_apart and (is_like_first_cell or self._is_seen(cells, block))
        is_prose = not kinds.has_values(filled) and (len(words.split()) > (1 if is_apart else 2) or ":" in words)
        return not is_prose or self._is_seen(cells, block) or self._is_seen(words.split()[:1], block)


def _inside_quotes(lines: pa.Array) -> Bools:
    """Mark the lines that go on with a quoted cell. Where quotes do not pair up, none does."""
    quotes = pc.count_substring(lines, '"').to_numpy()
    is_open: Bools = (np.cumsum(quotes) - quotes) % 2 == 1
    return is_open & bool(quotes.sum() % 2 == 0)


def _changes(page: Page, has_quotes: bool) -> Ints:
    """List the lines that are not just one more row like the one above. The end of the page is the last."""
    lines = pc.replace_substring_regex(page.lines, '"[^"]+"', "x") if has_quotes else page.lines
    counts = pc.count_substring(lines, page.separator).to_numpy()
    mark = f"\\x{ord(page.separator):02x}"
    is_row = pc.match_substring_regex(lines, rf'^[{mark}\s"]*[^{mark}\s"#][^{mark}]*{mark}[{mark}\s"]*[^{mark}\s"]')
    is_same = is_row.to_numpy(zero_copy_only=False) & (np.diff(counts, prepend=-1) == 0)
    return np.append(np.flatnonzero(~is_same), len(lines))
