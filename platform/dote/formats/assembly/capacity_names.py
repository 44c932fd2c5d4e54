"""What the names of a link's columns or attributes say about its capacity and that capacity's unit."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dote.formats.tabular.headers import columns_for, has, parse_header
from dote.formats.tabular.length_names import squashed

_CONTAINER = re.compile(
    r"(?i)^(?:(?:properties|props|data|attributes|attrs?|metadata|meta|custom_?fields|params|config|tags|info|header"
    r"|settings|options|defaults|graph|network)\.)+"
)
_DEFINED_UNITS = {"ifspeed": "bit/s", "ifhighspeed": "Mbit/s"}  # by the IF-MIB
_UNIT_OF = re.compile(r"(.*?)(?:units?(?:of(?:measure(?:ment)?)?)?|uom)(.*)")
_MOST_UNITS = 20


def short_name(path: str) -> str:
    """Drop the parts of a dotted name that say nothing.

    Examples:
        >>> short_name("properties.capacity.value"), short_name("reverse.capacity")
        ('capacity', 'reverse.capacity')
    """
    return _CONTAINER.sub("", path).removesuffix(".value")


def name_key(name: str) -> str:
    """Spell a name without its containers, unit, case and punctuation."""
    return parse_header(short_name(name)).key


def unit_in_name(name: str) -> str:
    """Return the unit that a name states or implies, or else an empty text."""
    return parse_header(short_name(name)).note or _DEFINED_UNITS.get(name_key(name.rpartition(".")[2]), "")


def is_plain_unit(name: str) -> bool:
    """Whether the name is just `unit`, which may be that of anything."""
    return _stem(name) == ""


def units_of(name: str, others: Sequence[str]) -> list[str]:
    """List the names that may hold the unit of the capacity called `name`, the closest first.

    Examples:
        >>> units_of("bw", ["unit", "delay_unit", "units.capacity", "bw_unit", "speed", "speed_unit"])
        ['bw_unit', 'units.capacity', 'unit']
    """
    stems = dict([(other, stem) for other in others if (stem := _stem(other)) is not None][:_MOST_UNITS])
    own = squashed(parse_header(short_name(name)).name)
    short = list(map(short_name, others))

    def is_general(stem: str) -> bool:  # speed_unit beside speed is not the unit of another
        return stem != own and has([stem], "capacity") and (stem == "capacity" or not _is_among(stem, short))

    return [
        *(other for other, stem in stems.items() if stem and stem == own),
        *(other for other, stem in stems.items() if stem and is_general(stem)),
        *(other for other, stem in stems.items() if not stem),
    ]


def _is_among(stem: str, names: Sequence[str]) -> bool:
    return any(parse_header(names[column]).key == stem for column in columns_for(names, stem))


def _stem(name: str) -> str | None:
    """Return what a name such as bw_unit or units.bw is the unit of, or None if it is no unit's name."""
    parts = short_name(name[:200]).split(".")
    found = _UNIT_OF.fullmatch(squashed(parts[-1]))
    if not (found and found[1] + found[2]):
        found = _UNIT_OF.fullmatch(squashed("".join(parts[-2:])))
    return (found[1] + found[2]).replace("capacities", "capacity") if found else None
