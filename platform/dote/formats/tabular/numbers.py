"""Columns of numbers, with either decimal mark, thousands marks and units."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for, parse_header
from dote.formats.tabular.table import Table
from dote.formats.tabular.units import Unit, parse_unit

_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "undefined"}
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(\s*[A-DF-Za-df-zµμ].*)?$"
_GROUPS = r"^[-+]?[1-9][0-9]{0,2}(\%s[0-9]{3}){2}"
_CELL = {
    mark: re.compile(
        rf"([-+]?(?:[1-9][0-9]{{0,2}}(?:[{other} '\u2019][0-9]{{3}})+|[0-9]*)(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?)"
        r"\s*([A-Za-z\u03bc].*|%)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_BUNDLE = re.compile(r"([1-9][0-9]{0,2}) ?[xX*\u00d7] ?([0-9].*[A-Za-z])")  # 4x100G
_ROWS_TRIED_FIRST = 4096
BARE = r"[0-9][.,]?( ?[kKMGT]i?)?$"  # the end of a cell that needs a unit from elsewhere


class Numbers:
    """Reads columns that share a decimal mark. A cell with no value gives NaN."""

    def __init__(self, table: Table, columns: Sequence[int], options: ReadSettings) -> None:
        self._table, self._columns, self._options = table, columns, options

    def plain(self, column: int) -> Floats:
        """Read numbers that have no unit. 25% is 0.25, as is 25 in a column named like "share (%)"."""
        values = self.read(column, 1.0, lambda text: parse_number(text, self.mark), "a number")
        if parse_header(self._table.headers[column]).note.lower() not in ("%", "percent"):
            return values
        return values / np.where(pc.ends_with(self._table.text(column), "%").to_numpy(), 1, 100)

    def rates_bps(self, column: int, bare_bps: float) -> Floats:
        """Read rates in bit/s. `bare_bps` is the unit of the cells that state none."""
        return self.read(column, bare_bps, lambda text: parse_number(text, self.mark, bare_bps), "a number or a rate")

    def read(self, column: int, scale: float, parse: Callable[[str], float | None], kind: str) -> Floats:
        """Multiply a column of bare numbers by `scale`, or else `parse` each cell. A float32 column stays float32."""
        values = self._without_units(column)
        if values is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                return values if scale == 1 else values * float(scale)
        texts, codes = self._table.distinct(column)
        parsed = []
        for code, text in enumerate(texts):
            try:
                parsed.append(parse(text))
                if parsed[-1] is None:
                    mark = "comma" if self.mark == "," else "point"
                    hint = f" in a table whose decimal mark is a {mark}" if _OTHER_MARK[self.mark] in text else ""
                    raise InputError(f"{shown(text)} is not {kind}{hint}")
            except InputError as error:
                raise self._table.error(int((codes == code).argmax()), column, str(error)) from None
        return np.array(parsed, dtype=np.float64)[codes]

    def _without_units(self, column: int) -> Floats | None:
        """Read a column of bare numbers and empty cells quickly, or return None if it holds anything else."""
        cells = self._table.columns[column]
        if _is_numeric(cells):
            return np.asarray(cells.cast(pa.float32() if cells.type == pa.float32() else pa.float64(), False))
        if cells.type == pa.string() and self.mark == ".":
            with contextlib.suppress(pa.ArrowInvalid):
                return np.asarray(cells.cast(pa.float64()))
        cells = self._table.text(column)
        if self.mark == ",":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        with contextlib.suppress(pa.ArrowInvalid):
            return np.asarray(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()))
        return None

    @cached_property
    def mark(self) -> str:
        """The decimal mark, from the first cell that shows it. The option applies to every file, so it comes second."""
        table, doubt = self._table, None
        for column in self._columns:
            if not _may_have_marks(table.columns[column]):
                continue
            for rows in _ROWS_TRIED_FIRST, None:
                cells = table.text(column, rows)
                marked = pc.match_substring_regex(cells, r"^[-+]?[0-9 '\x{a0}\x{202f}]*[.,][0-9]")
                is_clear = pc.and_not(marked, pc.match_substring_regex(cells, _EITHER_WAY))
                if (row := pc.index(is_clear, True).as_py()) >= 0:
                    return _decimal_mark(cells[row].as_py())
                if len(cells) == len(table):
                    break
            point_is_decimal = table.separator in (None, ",") or (table.separator != ";" and not self._options.decimal)
            if point_is_decimal:
                marked = pc.and_(marked, pc.match_substring(cells, ","))
            if doubt is None and (row := pc.index(marked, True).as_py()) >= 0:
                doubt = row, column, cells[row].as_py()
        if doubt and not self._options.decimal:
            cause = f"in {shown(doubt[2])} the mark may be decimal or for thousands. Set decimal=point or decimal=comma"
            raise table.error(doubt[0], doubt[1], cause)
        return "," if doubt and self._options.decimal == "comma" else "."


def parse_number(text: str, mark: str = ".", bare_bps: float | None = None) -> float | None:
    """Parse a number, or return None. A unit is allowed only with `bare_bps`, and a percentage only without."""
    if (split := number_and_unit(text, mark)) is None:
        return None
    number, written = split
    if bare_bps is None:
        return {"": number, "%": number * 0.01}.get(written)
    unit = parse_unit(written)
    if unit is None or not unit.has_rate:
        return None
    return number * (Unit.of_bps(bare_bps).times(unit) if unit.is_prefix else unit).scale


def number_and_unit(text: str, mark: str = ".") -> tuple[float, str] | None:
    """Split a cell into its number, which is NaN where there is no value, and what follows. None if it has neither."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if text.lower() in _NO_VALUE:
        return np.nan, ""
    bundle = _BUNDLE.fullmatch(text)
    if not (match := _CELL[mark].fullmatch(bundle[2] if bundle else text)):
        return None
    try:
        number = float(re.sub(f"[{_OTHER_MARK[mark]} '\u2019]", "", match[1]).replace(",", "."))
    except ValueError:
        return None
    return number * (int(bundle[1]) if bundle else 1), match[2] or ""


def with_units(table: Table, columns: Sequence[int], unit: int) -> Table:
    """The table with each row's unit written after those of its numbers that have none, or only a prefix."""
    cells, units = list(table.columns), table.text(unit)
    for column in columns:
        values = table.text(column)
        is_bare = pc.match_substring_regex(values, BARE)
        cells[column] = pc.if_else(is_bare, pc.binary_join_element_wise(values, units, " "), values)
    return replace(table, columns=cells)


def column_of_units(table: Table) -> int | None:
    """A column `unit` that holds units of rate or volume, and not those of a router's interface or of a company."""
    found = columns_for(table.headers, "unit")
    return next(
        (column for column in found if any(text and parse_unit(text) for text in table.distinct(column)[0])), None
    )


def _decimal_mark(text: str) -> str:
    last = max(".,", key=text.rfind)
    return _OTHER_MARK[last] if re.match(_GROUPS % last, text) else last


def _may_have_marks(cells: pa.ChunkedArray) -> bool:
    """Search a text column's bytes for a point or a comma, which is far quicker than looking at each cell."""
    if cells.type != pa.string():
        return not _is_numeric(cells)
    texts = (bytes(chunk.buffers()[2] or b"") for chunk in cells.chunks)
    return any(b"." in text or b"," in text for text in texts)


def _is_numeric(cells: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type))
