"""Excel workbooks. `openpyxl` reads the cells, and each sheet is then searched for tables like a text file."""

from __future__ import annotations

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from dote.core.errors import InputError, first_few
from dote.formats.files import limits
from dote.formats.files.sources import Source, report_progress, zip_parts
from dote.formats.files.text import shown
from dote.formats.reading import note_left_out
from dote.formats.settings import ReadSettings
from dote.formats.tabular.blocks import page_of
from dote.formats.tabular.key_use import table_names
from dote.formats.tabular.table import Layout, Table
from dote.formats.tabular.table_choice import table_from
from dote.formats.tabular.units import unit_bps

log = logging.getLogger(__name__)
_MOST_ROWS = 2**20  # Excel's own limit
_ENTITY = re.compile(rb"<\0*!\0*E\0*N\0*T\0*I\0*T\0*Y")
_NO_RESULT = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_UNIT_FORMAT = re.compile(r'(?:General|[0#,.]*[0#])[\\ ]*" ?([^"]+)"')  # a comma at its end would scale the number


def read_workbook(source: Source, layout: Layout, options: ReadSettings) -> Table:
    texts = _sheet_texts(source, table_names(options))
    return table_from(source, [page_of(text, ",", layout, name) for name, text in texts.items()], layout, options)


def _sheet_texts(source: Source, wanted: list[str]) -> dict[str, bytes]:
    """Return each sheet as CSV. A hidden one is left out unless it is wanted."""
    import openpyxl

    unpacked, texts = _unpacked(source), {}
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(unpacked, read_only=True, data_only=True, keep_links=False)
            sheets = [
                each for each in book.worksheets if each.sheet_state == "visible" or each.title.casefold() in wanted
            ]
            if hidden := [shown(sheet.title) for sheet in book.worksheets if sheet not in sheets]:
                note_left_out(source.name, f"the hidden sheets {first_few(hidden)}")
            size = _Size(source)
            for done, sheet in enumerate(sheets):
                texts[sheet.title] = _without_margin(list(_lines(sheet, size, done, len(sheets)))).encode()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        cause = " ".join(str(error.__cause__ or error).split())[:200]
        raise source.error(None, f"is an Excel workbook that is damaged ({cause})") from None
    return texts


def _unpacked(source: Source) -> io.BytesIO:
    """Copy the workbook without compression, so that the limits on archives hold whatever the library reads."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as archive:
        for part in zip_parts(source):
            if _ENTITY.search(part.data):
                raise source.error(None, "declares XML entities, which are never expanded")
            if b"</f>" in part.data and (formula := _NO_RESULT.search(part.data)):
                message = "%s: the formula in cell %s has no saved result, and is read as empty. Open and save the file"
                log.warning(message, source.name, formula[1].decode())
            if part.name:
                archive.writestr(part.name, part.data)
    return copy


class _Size:
    """Limits the text of all sheets, since a few bytes can stand for a far cell or for a long string."""

    def __init__(self, source: Source) -> None:
        self._source, self._characters = source, 0
        by_ratio = max(limits.UNPACK_RATIO_FROM_BYTES, limits.MAX_UNPACK_RATIO * len(source.data))
        self._most = min(limits.MAX_FILE_BYTES, by_ratio)

    def add(self, characters: int, row: int) -> None:
        self._characters += characters
        limits.check_count(self._source.name, row, _MOST_ROWS, "rows or more in a sheet")
        if self._characters > self._most:
            cause = f"its cells come to more than {self._most:,} bytes, the limit for its size. Save the sheet as CSV"
            raise self._source.error(None, cause)


def _lines(sheet: Any, size: _Size, done: int, sheets: int) -> Iterator[str]:
    stated_rows = sheet.max_row or _MOST_ROWS
    sheet.reset_dimensions()  # some programs state them wrongly
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cells = ["" if cell.value is None else _text(cell) for cell in row]
        size.add(sum(map(len, cells)) + 8 * len(cells) + 8, number)
        if not number % 1000:
            report_progress(0.95 * (done + min(1, number / stated_rows)) / sheets)
        yield ",".join(cells).rstrip(",")


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):  # stored as a fraction of a day
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, int | float):
        return f"{value}{_unit_of(cell.number_format)}"
    text = str(value).replace("\r", " ").replace("\n", " ")
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


@lru_cache(maxsize=256)
def _unit_of(number_format: str | None) -> str:
    """Return the unit that a format such as 0.0 "Gbps" shows after each number."""
    found = _UNIT_FORMAT.fullmatch(number_format or "")
    return f" {found[1]}" if found and unit_bps(found[1]) else ""


def _without_margin(lines: list[str]) -> str:
    """Join the lines, less the empty columns on the left. All get one width, as when Excel saves CSV."""
    margin = min((len(line) - len(line.lstrip(",")) for line in lines if line), default=0)
    width, padded = 0, []
    for line in lines:
        commas = line[margin:].count(",")
        width = max(width, commas) if line else width
        padded.append(line[margin:] + "," * (width - commas) if line else "")
    return "\n".join(padded)
