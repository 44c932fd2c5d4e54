"""Which of a file's tables to read, and the `table=` key that settles it."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence

from dote.core.errors import InputError, first_few
from dote.formats.files.sources import OtherContent, Source
from dote.formats.files.text import shown
from dote.formats.reading import note, note_left_out
from dote.formats.settings import ReadSettings
from dote.formats.tabular import key_use
from dote.formats.tabular.blocks import Page
from dote.formats.tabular.headers import columns_named, has
from dote.formats.tabular.joining import Found, joined_table, stated_times
from dote.formats.tabular.line_kinds import known_names
from dote.formats.tabular.table import Layout, Table

log = logging.getLogger(__name__)


def table_from(source: Source, pages: Sequence[Page], layout: Layout, options: ReadSettings) -> Table:
    """Read the one table that fits the layout, the parts of one, or those that `table=` names."""
    blocks = [(page, block) for page in pages for block in page.blocks]
    tables = [Found(page, block, number) for number, (page, block) in enumerate(blocks, start=1)]
    _refuse_error_table(source, tables)
    wanted = key_use.table_names(options)
    named = [table for table in tables if any(map(table.is_called, wanted))]
    fitting = [table for table in tables if table.block.fits]
    if not fitting:
        raise _refusal(source, pages, named or tables, layout)
    if chosen := [table for table in named if table.block.fits]:
        key_use.table_used(name for name in wanted if any(table.is_called(name) for table in chosen))
    else:
        chosen = _only_one(source, tables, fitting, layout, options)
    _report_others(source, tables, chosen, layout)
    for page in pages:
        if any(table.page is page for table in chosen):
            _report_lines(source, page)
    return joined_table(source, chosen, layout, options)


def _only_one(
    source: Source, tables: list[Found], fitting: list[Found], layout: Layout, options: ReadSettings
) -> list[Found]:
    """Return the parts of the table that is plainly meant."""
    rivals = fitting = [table for table in fitting if table.block.row] or fitting[:1]
    if layout.kind == "links":
        # Lists of tunnels and of demands have two ends too.
        with_capacity = [table for table in tables if _has_capacity(table, options)]
        if any(table.block.fits for table in with_capacity):
            rivals = fitting = [table for table in with_capacity if table.block.fits]
        else:
            rivals = sorted(fitting + with_capacity, key=lambda table: table.number)
    if len(rivals) == len(fitting) and _are_parts(fitting, layout, options):
        return fitting
    advice = "Name one with table=" + (", or join them with table=all" if len(rivals) == len(fitting) else "")
    if len(rivals) > len(fitting):
        advice += ", and its ends with columns.source= and columns.target="
    cause = f"has several tables that may hold the {layout.kind or 'rows'}: {_listed(rivals)}. {advice}"
    raise source.error(None, cause)


def _has_capacity(table: Found, options: ReadSettings) -> bool:
    cells, named = table.block.header.cells, options.columns.capacity
    return bool(named and columns_named(cells, named)) or (has(cells, "capacity") and not has(cells, "time"))


def _are_parts(tables: list[Found], layout: Layout, options: ReadSettings) -> bool:
    """Whether the tables go on from one another: an answer of InfluxDB, joined exports, or a series in time."""
    if len(tables) == 1 or all(table.is_influx for table in tables):
        return True
    first = tables[0]
    if any(sorted(table.block.header.cells) != sorted(first.block.header.cells) for table in tables):
        return False

    def pattern(text: str) -> str:
        return re.sub(r"[0-9]+", "0", text)

    if times := layout.kind == "demands" and stated_times(tables, options):
        return len({pattern(table.name.replace(time, "")) for table, time in zip(tables, times, strict=True)}) == 1
    if any(table.page is not first.page for table in tables):
        return False
    captions = {table.caption for table in tables[1:] if not table.caption.startswith("#")} - {""}
    if layout.kind == "demands" and first.has_times(options):  # the title of each export may have its date
        return set(map(pattern, captions)) <= set(map(pattern, first.title))
    return captions <= set(first.title)


def _refusal(source: Source, pages: Sequence[Page], tables: list[Found], layout: Layout) -> InputError:
    headers = [table.block.header.cells for table in tables if table.block.row]
    widest = max((page.widest for page in pages), key=len, default=[])
    best = max(headers if len(headers) > 1 else [*filter(known_names, headers), widest], key=known_names)
    if len(set(map(tuple, headers))) < 2:
        return layout.refusal(source.name, best)
    nearest = next(table for table in tables if table.block.header.cells is best)
    refusal = layout.refusal(f"{source.name}, {nearest}", best)
    kind = OtherContent if any(map(layout.may_lie_beside, headers)) else type(refusal)
    return kind(f"{refusal}. Nor does another of its tables fit: {_listed(tables)}")


def _refuse_error_table(source: Source, tables: list[Found]) -> None:
    """InfluxDB reports a failure in a table of its own, after any rows that it has sent."""
    for table in tables:
        if [cell for cell in table.block.header.cells if cell] == ["error", "reference"]:
            message = next(filter(None, table.page.cells(table.block.header.line)), "")
            raise source.error(table.place, f"the server reports an error, so rows are missing: {shown(message, 300)}")


def _report_others(source: Source, tables: list[Found], chosen: list[Found], layout: Layout) -> None:
    numbers = {table.number for table in chosen}
    others = [table for table in tables if table.number not in numbers]
    if others or chosen[0].page.name:
        note(source.name, f"read from {first_few(map(str, chosen))}")
    if others:
        note_left_out(source.name, first_few(map(str, others)))
    # A table with a name, or of a known kind, is plainly something else.
    unknown = [table for table in others if not table.block.fits and not table.name]
    if doubtful := [t for t in unknown if t.is_influx or known_names(t.block.header.cells) < 3]:
        log.warning("%s: not read, for lack of %s: %s", source.name, layout.description, _listed(doubtful))


def _report_lines(source: Source, page: Page) -> None:
    notes = [index for index in page.notes if not page.words(index).startswith(("#", "```"))]
    where = f"sheet {shown(page.name)}, row" if page.name else "line"
    for what, lines in ("the summary", page.summaries), ("the text below the table", notes):
        if lines:
            more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
            note_left_out(source.name, what)
            message = "%s, %s %d%s: %s is not read: %s"
            log.warning(message, source.name, where, lines[0] + 1, more, what, shown(page.words(lines[0])))


def _listed(tables: list[Found]) -> str:
    return first_few(f"{table} ({first_few(filter(None, table.block.header.cells), 6)})" for table in tables)
