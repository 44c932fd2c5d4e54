"""The unit of demands or capacities, from wherever it is stated.

The first of these wins: the cell, a column of units, the column's name, the rest of the file, the key, a title or
comment, the default. A statement that is only part of a unit, such as "M" or "MB", takes the rest from the next.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Literal, NamedTuple

import pyarrow.compute as pc

from dote.core.arrays import Floats
from dote.core.errors import InputError, first_few
from dote.formats.files.text import shown
from dote.formats.reading import note, note_unit
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import parse_header
from dote.formats.tabular.numbers import BARE, Numbers, number_and_unit, with_units
from dote.formats.tabular.table import Table
from dote.formats.tabular.title_units import units_in
from dote.formats.tabular.units import PER_INTERVAL, Unit, parse_unit, unit_option

log = logging.getLogger(__name__)
BIT_PER_S = Unit("bit/s", 1.0)
IN_NAME = "the column's name"
_SMALL = re.compile(r"([m\u03bc])([bB]/s)")  # milli and micro, as dashboards write them
_SHORT_VOLUME = re.compile(r"(?i)[kmgt]i?b")  # whose letter case cannot be trusted to tell bits from bytes


class Stated(NamedTuple):
    """A unit as a file states it. Empty text states nothing."""

    text: str
    origin: str  # such as "the column's name"
    place: str | None = None


class Units:
    """Settles the unit of one quantity in each file, notes where it came from, and warns once of each doubt."""

    def __init__(self, quantity: Literal["demand", "capacity"], options: ReadSettings) -> None:
        self._quantity, self._options = quantity, options
        self._key = "unit" if quantity == "demand" else "capacity_unit"
        self.option = unit_option(self._key, getattr(options, self._key))
        self.volumes: dict[str, Unit] = {}  # by file, where its numbers are counted over a period
        self._periods: dict[str, set[int]] = {}  # by file: those of its numbers, with 1 for a rate
        self._warned: set[str] = set()

    def has_several_periods(self, file: str) -> bool:
        """Whether the file has both rates and volumes, or volumes over different times."""
        return len(self._periods.get(file, ())) > 1

    def settle(self, file: str, *stated: Stated | Unit, title: str = "", default: Unit = BIT_PER_S) -> Unit:
        """Return the unit of a file's bare numbers. `stated` has the best first; a `Unit` is the format's own."""
        unit, origin = self._settled(file, stated, title, default)
        self._record(file, [(unit, origin)])
        return unit

    def of_table(
        self, table: Table, columns: Sequence[int], unit_column: int | None, notes: Sequence[str] | None = None
    ) -> Callable[[int], Floats]:
        """Return a function that reads one of the columns. `notes` are the units in their names, if not as usual."""
        notes = notes or [parse_header(table.headers[column]).note for column in columns]
        shared: list[Stated] = []
        if unit_column is not None:
            table, shared = self._with_unit_column(table, columns, unit_column, notes)

        def has_bare_numbers() -> bool:
            return any(pc.any(pc.match_substring_regex(table.text(column), BARE)).as_py() for column in columns)

        title = table.title if table.title and has_bare_numbers() else ""
        by_note: dict[str, tuple[Unit, str]] = {}
        for column, text in zip(columns, notes, strict=True):
            if text not in by_note:
                named = Stated(text, IN_NAME, f"column {shown(table.headers[column])}")
                by_note[text] = self._settled(table.file, [*shared, named], title, BIT_PER_S)
        self._record(table.file, list(by_note.values()))
        units = {column: by_note[text][0] for column, text in zip(columns, notes, strict=True)}
        return self._reader(table, units)

    def value(self, file: str, text: str, unit: Unit, mark: str = ".") -> float | None:
        """Read one cell, whose column has the unit. Return NaN if it has no value, and None if it is no number."""
        split = number_and_unit(text, mark)
        scale = split and self._scale(file, text, split[1], unit)
        return None if split is None or scale is None else split[0] * scale

    def _settled(self, file: str, stated: Sequence[Stated | Unit], title: str, default: Unit) -> tuple[Unit, str]:
        unit, origin = (self.option, f"{self._key}=") if self.option else (default, "the default")
        found = [Stated(each.text, "the format") if isinstance(each, Unit) else each for each in stated]
        parsed = [each if isinstance(each, Unit) else parse_unit(each.text) for each in stated]
        statements = [(each, own) for each, own in zip(found, parsed, strict=True) if each.text]
        is_whole = any(own and own.period_s for _, own in statements)
        if titled := units_in(title, self._quantity):
            if not (self.option or is_whole):
                unit, origin = self._titled(file, titled), "a title or comment"
            elif not is_whole and not any(_agree(each, unit) for each in titled):
                message = f"a title or comment names {titled[0].text}, and {self._key}={unit.text} is used instead"
                self._warn(file, "title", message)
        for each, own in reversed(statements):
            if own and own.is_prefix:
                if own.prefix != unit.prefix:
                    unit = self._with_prefix(file, each.text, own, unit)
                origin = f"{each.origin} and {origin}"
            elif own and (own.period_s or own.has_rate) and not _is_amount(each, own, unit):
                if origin == f"{self._key}=" and not _agree(own, unit):
                    self._warn(file, "key", f"states its own unit, so {self._key}={unit.text} does not apply to it")
                elif origin != "the default" and not _agree(own, unit):
                    message = f"{own.text}, from {each.origin}, is used, though {origin} gives {unit.text}"
                    self._warn(file, "conflict", message)
                unit, origin = own, each.origin
            elif own and own.period_s == PER_INTERVAL and self._quantity == "demand":
                unit, origin = own, each.origin
            elif self.option or (own and origin != "the default" and (unit.is_volume or own.bits == unit.bits)):
                if own and (completed := self._completed(file, each, own, unit)) is not unit:
                    unit, origin = completed, f"{each.origin} and {origin}"
            elif not is_whole:
                raise InputError.at(file, each.place, f"{shown(each.text)} is not a unit of rate. {self._advice(own)}")
        if is_whole and titled and not any(_agree(each, unit) for each in titled):
            self._warn(file, "title", f"a title or comment names {titled[0].text}, and {origin} gives {unit.text}")
        return unit, origin

    def _titled(self, file: str, titled: list[Unit]) -> Unit:
        if len(titled) > 1:
            cause = f"its title or comments name {first_few(unit.text for unit in titled)}"
            raise InputError.at(file, None, f"{cause}. Set {self._key}= to the unit of its bare numbers")
        [unit] = titled
        if not (unit.has_rate or (unit.is_volume and self._quantity == "demand")):
            raise InputError.at(file, None, f"its title or a comment gives the unit {unit.text}. {self._advice(unit)}")
        message = f"bare numbers are read in {unit.text}, as its title says. If they are not, set {self._key}="
        self._warn(file, unit.text, message)
        return unit

    def _completed(self, file: str, stated: Stated, amount: Unit, unit: Unit) -> Unit:
        """Give an amount such as "MB" the period of `unit`."""
        is_short = bool(_SHORT_VOLUME.fullmatch(amount.text))
        if amount.bits == unit.bits or (is_short and amount.prefix == unit.prefix):
            return unit
        if not unit.is_volume:  # the key says that the name is wrong, as the refusal invites
            self._warn(file, "amount", f"{stated.origin} says {amount.text}, and its numbers are read in {unit.text}")
            return unit
        if is_short and not amount.is_bytes:
            cause = f"{shown(amount.text)} may be bits or bytes, and is not {unit.text}"
            raise InputError.at(file, stated.place, f"{cause}. Set {self._key}= with its prefix, such as MB/interval")
        text = f"{amount.text}/{'interval' if unit.period_s == PER_INTERVAL else f'{unit.period_s}s'}"
        if unit.bits != 8:
            self._warn(file, "amount", f"{stated.origin} says {amount.text}, so it is read in {text}, not {unit.text}")
        return replace(amount, text=text, period_s=unit.period_s, factor=unit.factor)

    def _advice(self, amount: Unit | None) -> str:
        if self._quantity == "capacity":
            return "Set capacity_unit= to what it means, such as Mbit/s"
        if amount is None:
            return "Set unit= to what it means, such as Mbit/s or MB/interval"
        name = "bytes" if amount.prefix == 1 else amount.text[:-1].upper().replace("I", "i") + "B"
        name = name if amount.prefix == 1 or _SHORT_VOLUME.fullmatch(amount.text) else amount.text
        return f"Set unit={name}/interval if each is counted over the time between rows, or unit={name}/s for a rate"

    def _record(self, file: str, settled: list[tuple[Unit, str]]) -> None:
        texts = first_few(dict.fromkeys(unit.text for unit, _ in settled))
        if len({unit.period_s == PER_INTERVAL for unit, _ in settled}) > 1:
            raise InputError.at(file, "header", f"has both rates and volumes per interval: {texts}")
        note_unit(file, self._quantity, texts, " and ".join(dict.fromkeys(origin for _, origin in settled)))
        self.volumes.pop(file, None)
        self._periods[file] = {_period_s(unit) for unit, _ in settled} if len(settled) > 1 else set()
        if volume := next((unit for unit, _ in settled if unit.is_volume), None):
            self.volumes[file] = volume

    def _with_unit_column(
        self, table: Table, columns: Sequence[int], unit_column: int, notes: Sequence[str]
    ) -> tuple[Table, list[Stated]]:
        """Return the one unit of all rows, or else the table with each row's unit in its cells."""
        texts, name = table.distinct(unit_column)[0], f"column {shown(table.headers[unit_column])}"
        filled = [text for text in texts if text]
        if len(filled) == 1 and (len(texts) == 1 or not parse_unit(filled[0])):
            return table, [Stated(filled[0], f"the {name}", name)]
        named = [unit for text in set(notes) if (unit := parse_unit(text)) and unit.period_s]
        if named and any((own := parse_unit(text)) and not _agree(own, named[0]) for text in filled):
            self._warn(table.file, "conflict", f"the {name} is used, though a column's name gives {named[0].text}")
        return with_units(table, columns, unit_column), []

    def _reader(self, table: Table, units: Mapping[int, Unit]) -> Callable[[int], Floats]:
        numbers = Numbers(table, list(units), self._options)
        written: dict[str, None] = {}

        @cache
        def minds_case() -> bool:
            """Whether other cells have capital prefixes or none, which shows that a small m is meant."""
            cells = (table.text(column) for column in units)
            return any(pc.any(pc.match_substring_regex(each, r"[0-9\s][MGT]?[bB]/s$")).as_py() for each in cells)

        def parse(text: str, unit: Unit) -> float | None:
            if (split := number_and_unit(text, numbers.mark)) is None:
                return None
            number, own = split
            if own not in written and own:
                written[own] = None
            if self._quantity == "demand" and (small := _SMALL.fullmatch(own)):
                is_small = small[1] != "m" or (minds_case() and number <= 1000)
                size, name = (1e6, "mega") if not is_small else (1e-3, "milli") if small[1] == "m" else (1e-6, "micro")
                spelt = f"{name}{'bit' if small[2] == 'b/s' else 'byte'}/s"
                self._warn(table.file, own + name, f"the {own} of {shown(text)} is read as {spelt}")
                number, own = number * size, small[2]
            scale = self._scale(table.file, text, own, unit)
            return None if scale is None else number * scale

        def read(column: int) -> Floats:
            unit, before = units[column], len(written)
            values = numbers.read(column, unit.scale, lambda text: parse(text, unit), "a number or a rate")
            if len(written) > before:
                note(table.file, f"a unit in a {self._quantity}'s own cell comes first")
                for text in [text for text in written if re.fullmatch(r"m[bB].+", text) and not _SMALL.match(text)]:
                    if "M" + text[1:] in written:
                        self._warn(table.file, text, f"{text} is read as mega, like the M{text[1:]} beside it")
            return values

        return read

    def _scale(self, file: str, cell: str, written: str, unit: Unit) -> float | None:
        """What a cell's number is multiplied by, given the text after it and its column's unit."""
        if not (own := self._of_cell(file, cell, written, unit)):
            return None
        if re.search("[1-9]", cell):  # a zero or an empty cell needs no unit
            self._periods.setdefault(file, set()).add(_period_s(own))
        return own.scale

    def _of_cell(self, file: str, cell: str, written: str, unit: Unit) -> Unit | None:
        if not written:
            return unit
        first, _, rest = written.partition(" ")
        own, prefix = parse_unit(written), parse_unit(first)
        if own is None and prefix and prefix.is_prefix and (whole := parse_unit(rest)):  # 10k, and a column of units
            own = self._with_prefix(file, cell, prefix, whole)
        elif own is None or own.is_prefix:
            return own and self._with_prefix(file, cell, own, unit)
        if own.period_s is None and unit.is_volume:
            is_meant_as_bytes = unit.is_bytes and own.text.islower() and _SHORT_VOLUME.fullmatch(own.text)
            return replace(unit, bits=own.bits * (8 if is_meant_as_bytes else 1))
        if (own.period_s == PER_INTERVAL) != (unit.period_s == PER_INTERVAL):
            raise InputError(f"{shown(cell)} has a unit that does not go with {unit.text}. Check {self._key}=")
        if not (own.has_rate or own.is_volume):
            raise InputError(
                f"{shown(cell)} is not a number or a rate: it lacks a time. {self._advice(parse_unit('B'))}"
            )
        if own.is_volume:
            self.volumes.setdefault(file, own)
        return own

    def _with_prefix(self, file: str, cell: str, prefix: Unit, unit: Unit) -> Unit:
        product = unit.times(prefix)
        if unit.prefix > 1:
            is_multiplied = math.isclose(product.bits, unit.bits * prefix.bits)
            how = "multiplies" if is_multiplied else "replaces the prefix of"
            message = f"the {prefix.text} of {shown(cell)} {how} its unit, {unit.text}. If not, write the whole unit"
            self._warn(file, how, message)
        return product

    def _warn(self, file: str, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s: %s", file, message)


def _period_s(unit: Unit) -> int:
    return 1 if unit.period_s is None else unit.period_s


def _is_amount(stated: Stated, own: Unit, unit: Unit) -> bool:
    """Whether a unit with no time, such as "Mb", needs one from `unit`, and is not short for a rate."""
    is_doubtful = stated.origin == IN_NAME and bool(_SHORT_VOLUME.fullmatch(own.text))
    return own.period_s is None and (unit.is_volume or is_doubtful)


def _agree(one: Unit, other: Unit) -> bool:
    if one.period_s is None and one.is_bytes:
        return one.bits == other.bits
    return math.isclose(one.scale, other.scale) and one.has_rate == other.has_rate
