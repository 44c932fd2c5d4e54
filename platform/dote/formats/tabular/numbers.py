"""Columns of numbers, with either decimal mark, thousands marks and units."""

from __future__ import annotations

import contextlib
import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Floats
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for, parse_header
from dote.formats.tabular.table import Table
from dote.formats.tabular.units import unit_bps

log = logging.getLogger(__name__)
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(\s*[A-DF-Za-df-zµμ].*)?$"
_GROUPS = r"^[-+]?[1-9][0-9]{0,2}(\%s[0-9]{3}){2}"
_CELL = {
    mark: re.compile(
        rf"([-+]?(?:[1-9][0-9]{{0,2}}(?:[{other} '\u2019][0-9]{{3}})+|[0-9]*)(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?)"
        r"\s*([A-Za-z].*|%)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_BUNDLE = re.compile(r"([1-9][0-9]{0,2}) ?[xX*\u00d7] ?([0-9].*[A-Za-z])")  # 4x100G
# A number before it makes it a rate, as in "the 100 Gbit/s backbone".
_UNIT_IN_TITLE = re.compile(r"(?<![\w/])(?<![0-9][ -])(?:[kKMGT](?:bits?|b|B)|bits?|b)(?:/s(?:ec)?|ps)\b")


class Numbers:
    """Reads columns that share a decimal mark. A cell with no value gives NaN."""

    def __init__(self, table: Table, columns: Sequence[int], options: ReadSettings) -> None:
        self._table, self._columns, self._options = table, columns, options

    def plain(self, column: int) -> Floats:
        """Read numbers that have no unit. 25% is 0.25, as is 25 in a column named like "share (%)"."""
        if parse_header(self._table.headers[column]).note.lower() not in ("%", "percent"):
            return self._read(column, None)
        return self._read(column, None) / np.where(pc.ends_with(self._table.text(column), "%").to_numpy(), 1, 100)

    def rates_bps(self, column: int, bare_bps: float) -> Floats:
        """Read rates in bit/s. `bare_bps` is the unit of the cells that state none. A float32 column stays float32."""
        return self._read(column, bare_bps)

    def _read(self, column: int, bare_bps: float | None) -> Floats:
        values = self._without_units(column)
        if values is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                return values if bare_bps in (None, 1) else values * float(bare_bps or 1)
        texts, codes = self._table.distinct(column)
        parsed = [parse_number(text, self.mark, bare_bps) for text in texts]
        if None in parsed:
            bad = parsed.index(None)
            mark = "comma" if self.mark == "," else "point"
            hint = f" in a table whose decimal mark is a {mark}" if _OTHER_MARK[self.mark] in texts[bad] else ""
            kind = "a number" if bare_bps is None else "a number or a rate"
            raise self._table.error(int((codes == bad).argmax()), column, f"{shown(texts[bad])} is not {kind}{hint}")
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
            if _is_numeric(table.columns[column]):
                continue
            cells = table.text(column)
            marked = pc.match_substring_regex(cells, r"^[-+]?[0-9 '\x{a0}\x{202f}]*[.,][0-9]")
            if (row := pc.index(pc.and_not(marked, pc.match_substring_regex(cells, _EITHER_WAY)), True).as_py()) >= 0:
                return _decimal_mark(cells[row].as_py())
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
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if text.lower() in _NO_VALUE:
        return np.nan
    bundle = _BUNDLE.fullmatch(text)
    match = _CELL[mark].fullmatch(bundle[2] if bundle else text)
    if not match or (match[2] and (match[2] == "%") != (bare_bps is None)):
        return None
    factor = 0.01 if match[2] == "%" else unit_bps(match[2]) if match[2] else bare_bps or 1.0
    try:
        number = float(re.sub(f"[{_OTHER_MARK[mark]} '\u2019]", "", match[1]).replace(",", "."))
    except ValueError:
        return None
    return None if factor is None else number * factor * (int(bundle[1]) if bundle else 1)


def with_units(table: Table, columns: Sequence[int], unit: int) -> Table:
    """The table with each row's unit written after those of its numbers that have none."""
    cells, units = list(table.columns), table.text(unit)
    for column in columns:
        values = table.text(column)
        is_bare = pc.match_substring_regex(values, r"[0-9][.,]?$")
        cells[column] = pc.if_else(is_bare, pc.binary_join_element_wise(values, units, " "), values)
    return replace(table, columns=cells)


def column_of_units(table: Table) -> int | None:
    """A column `unit` that holds units of rate, and not those of a router's interface or of a company."""
    found = columns_for(table.headers, "unit")
    return next(
        (column for column in found if any(text and unit_bps(text) for text in table.distinct(column)[0])), None
    )


def title_unit_bps(table: Table, option: str) -> float | None:
    """The one unit that the lines above the header name, for numbers that have no other."""
    named = {unit_bps(unit): unit for unit in _UNIT_IN_TITLE.findall(table.title)}
    if len(named) != 1:
        return None
    [(stated_bps, unit)] = named.items()
    log.warning(
        "%s: bare numbers are read in %s, as its title says. If they are not, set %s=", table.file, unit, option
    )
    return stated_bps


def _decimal_mark(text: str) -> str:
    last = max(".,", key=text.rfind)
    return _OTHER_MARK[last] if re.match(_GROUPS % last, text) else last


def _is_numeric(cells: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type))
