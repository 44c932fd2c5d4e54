"""One length of each edge, from the text of its attributes. What cannot be read is missing, and a note says why."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from dote.core.errors import InputError, did_you_mean
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.length_names import LengthName, length_name, named_as, squashed, unit_in_title, unit_size
from dote.formats.tabular.numbers import parse_number
from dote.formats.tabular.units import unit_bps
from dote.network.lengths import UNITS

_NUMBER_AND_UNIT = re.compile(r"(.*[0-9][.,]?)\s*([^\W\d_]+)\.?", re.DOTALL)
_TIMEDELTA = re.compile(r"(?:0 days )?0?0:00:([0-9]{2}(?:\.[0-9]+)?)")  # as Python and pandas write one
_LONGEST = 1e15


@dataclass
class LengthContext:
    """What a file says of its lengths, apart from its edges."""

    attributes: Mapping[str, str] = field(default_factory=dict)  # of the whole graph, such as latency_unit
    format_units: Mapping[str, str] = field(default_factory=dict)  # by length: the unit that the format implies
    title: str = ""
    decimal_mark: Callable[[str], str] = lambda _: "."  # for an attribute's name; it may raise InputError
    may_be_drawn: bool = False  # whether the format's coordinates may be positions in a drawing


@dataclass
class StatedLengths:
    """One length of a graph's edges, in ms or km."""

    values: list[float | None]  # None where an edge states none, and NaN where what it states cannot be read
    notes: list[str] = field(default_factory=list)
    has_unit: bool = True  # false if the unit had to be assumed
    names: Sequence[str] = ()  # of the attributes that were read


class _UnreadableError(Exception):
    """The cause for which a value does not count."""


def chosen_names(length: str, names: Sequence[str], options: ReadSettings) -> dict[str, LengthName]:
    """Find the attributes that give this length: those that `columns` names, or else those with the best name."""
    if asked := getattr(options.columns, length):
        return {name: named_as(length, name) for name in names if squashed(name) == squashed(asked)}
    found = {name: meant for name in names if (meant := length_name(name)) and meant.length == length}
    best = min((meant.rank for meant in found.values()), default=0)
    return {name: meant for name, meant in found.items() if meant.rank == best}


@lru_cache(maxsize=4096)
def gives_unit_of(name: str, other: str) -> bool:
    """Whether an attribute may hold the unit of another, as `delay_unit` and `unit` do for `link_delay`."""
    stem = re.fullmatch(r"(.*)units?", squashed(name.removesuffix(".value")))
    if not stem:
        return False
    ours, theirs = length_name(stem[1]), length_name(other)
    return stem[1] in ("", squashed(other)) or bool(ours and theirs and ours.length == theirs.length)


def stated_lengths(
    file: str,
    length: str,
    edges: Sequence[tuple[str, Mapping[str, str]]],
    context: LengthContext,
    options: ReadSettings,
) -> StatedLengths:
    """Read one length of edges that are given as their place in the file and their attributes.

    Raises:
        InputError: A key names a column or a unit that does not exist. Nothing in the file itself raises.
    """
    names = list(dict.fromkeys(name for _, values in edges for name, text in values.items() if text.strip()))
    chosen = chosen_names(length, names, options)
    if not chosen and (asked := getattr(options.columns, length)):
        raise InputError.at(
            file, None, f"no link has a value for columns.{length}={asked}.{did_you_mean(asked, names)}"
        )
    reader = _Reader(length, context, _unit_option(length, options))
    if not chosen:
        return StatedLengths([None] * len(edges))
    values: list[float | None] = []
    faults = []
    for place, attributes in edges:
        try:
            values.append(reader.value(attributes, chosen))
        except _UnreadableError as fault:
            values.append(math.nan)
            faults.append(f"{place}: {fault}")
        except InputError as error:
            return StatedLengths([math.nan] * len(edges), [str(error).removeprefix(f"{file}, ")])
    if reader.assumed and reader.sizes - {1.0}:
        cause = f"some values of {shown(reader.assumed)} have a unit, and others have none. Set {length}_unit="
        return StatedLengths([math.nan] * len(edges), [cause])
    notes = [fault + f", and {len(faults) - 1:,} more cannot be read" * (len(faults) > 1) for fault in faults[:1]]
    return StatedLengths(values, notes + list(reader.notes), not reader.assumed, list(chosen))


def _unit_option(length: str, options: ReadSettings) -> str:
    unit = getattr(options, f"{length}_unit", None) or ""
    if unit and not unit_size(length, unit):
        raise InputError(
            f"{length}_unit={unit} is not a unit such as {'ms, us or s' if length == 'latency' else 'km, m or miles'}"
        )
    return unit


@dataclass
class _Reader:
    """Reads one length edge by edge, and keeps track of the units that it met and assumed."""

    length: str
    context: LengthContext
    unit_option: str
    notes: dict[str, None] = field(default_factory=dict)
    sizes: set[float] = field(default_factory=set)  # of the units that were not assumed
    assumed: str = ""  # an attribute whose unit was

    def value(self, attributes: Mapping[str, str], chosen: Mapping[str, LengthName]) -> float | None:
        read = {name: self._number(attributes, name, meant) for name, meant in chosen.items() if name in attributes}
        given = [(name, value) for name, value in read.items() if not math.isnan(value)]
        for name, value in given[1:]:
            if not math.isclose(value, given[0][1], rel_tol=1e-2):  # one may be the other in another unit, rounded
                both = f"{shown(given[0][0])} and {shown(name)}"
                raise _UnreadableError(f"{both} give different values. Choose with columns.{self.length}=")
        return given[0][1] if given else None

    def _number(self, attributes: Mapping[str, str], name: str, meant: LengthName) -> float:
        text = attributes[name].strip()
        number, unit = _parsed(text, self.context.decimal_mark(name))
        if number is None or number < 0 or number > _LONGEST or (unit and not unit_size(self.length, unit)):
            raise _UnreadableError(f"{shown(text)} in {shown(name)} is not a {self.length} of 0 or more")
        if math.isnan(number) or self.length == "metric":
            return number
        if unit := unit or self._stated_unit(attributes, name, meant):
            self.sizes.add(unit_size(self.length, unit) or 1.0)
        else:
            self.assumed, unit = name, UNITS[self.length]
            self.notes[
                f"{shown(name)} states no unit, and is read in {unit}. If it is not, set {self.length}_unit="
            ] = None
        if meant.is_round_trip:
            self.notes[f"{shown(name)} is a round trip, so the latency is half of it"] = None
        # Rounded, so that 4100 µs is the same number as 4.1 ms.
        factor = (unit_size(self.length, unit) or 1.0) / (2 if meant.is_round_trip else 1)
        return number if factor == 1 else float(f"{number * factor:.15g}")

    def _stated_unit(self, attributes: Mapping[str, str], name: str, meant: LengthName) -> str:
        """Return the unit of a bare number. What the file states wins over the key, except for its title."""
        beside = [
            text.strip()
            for values in (attributes, self.context.attributes)
            for other, text in values.items()
            if gives_unit_of(other, name) and not self._is_anothers_unit(other, text)
        ]
        if unit := next(filter(None, [meant.unit, *beside]), ""):
            if unit_size(self.length, unit):
                return unit
            if not self.unit_option:
                raise _UnreadableError(
                    f"{shown(unit)} is not a unit of {self.length}. Set {self.length}_unit= to what it means"
                )
        if not self.unit_option and (unit := unit_in_title(self.length, self.context.title)):
            self.notes[f"{shown(name)} is read in {unit}, as the title says. If it is not, set {self.length}_unit="] = (
                None
            )
        return self.unit_option or unit or self.context.format_units.get(self.length, "")

    def _is_anothers_unit(self, name: str, text: str) -> bool:
        """Whether a plain `unit` is that of something else, such as the capacity, whose M is no metre."""
        return squashed(name).startswith("unit") and (not unit_size(self.length, text) or bool(unit_bps(text)))


def _parsed(text: str, mark: str) -> tuple[float | None, str]:
    """Return the number, which is NaN for no value and None for other text, and the unit after it."""
    text = unicodedata.normalize("NFKC", text)
    if match := _TIMEDELTA.fullmatch(text):
        return float(match[1]), "s"
    number, unit = match.groups() if (match := _NUMBER_AND_UNIT.fullmatch(text)) else (text, "")
    return None if "%" in number else parse_number("" if number in ("NaT", "<NA>") else number, mark), unit
