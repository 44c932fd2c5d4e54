"""The units that a file's title and comments name."""

from __future__ import annotations

import re

from dote.formats.tabular.units import Unit, parse_unit

_AMOUNT = r"(?:[kKMGT]i?[bB]|(?i:(?:[kmgt]i?|kilo|mega|giga|tera)?(?:bits?|bytes?|octets?)))"
_PERIOD = r"(?i:(?:[0-9]{1,5} ?)?(?:s|secs?|seconds?|min|mins|minutes?|h|hours?|days?)|interval)"
# A number before it makes it a rate, as in "the 100 Gbit/s backbone". A volume alone needs a word that marks it.
_UNIT = re.compile(
    rf"(?<![\w/])(?<![0-9][ -])(?:{_AMOUNT}|[kmgt]?b|B(?=/s|ps))(?:ps|(?: ?/ ?| per ){_PERIOD})\b"
    rf"|(?:(?<=\b[Ii]n )|(?<=[(\[])|(?<=[Uu]nit[:=])|(?<=[Uu]nit[:=] )|(?<=[Uu]nits[:=] )|(?<=[Uu]nit = ))"
    rf"{_AMOUNT}(?=[ \t]*(?:[)\],;.\"\n]|$))"
)
_SUBJECTS = {
    "demand": re.compile(r"(?i)demand|traffic|volume|load"),
    "capacity": re.compile(r"(?i)capacit|speed"),
}
_MOST_CHARACTERS = 2**20


def units_in(title: str, quantity: str) -> list[Unit]:
    """The different units that the text names. Of several, those that follow a word for the quantity are meant."""
    named: list[tuple[Unit, str]] = []
    title, end = title[:_MOST_CHARACTERS], 0
    for match in _UNIT.finditer(title):
        if unit := parse_unit(match[0]):
            named.append((unit, title[end : match.start()].rpartition("\n")[2]))
        end = match.end()
    own = [unit for unit, before in named if _SUBJECTS[quantity].search(before)]
    whole = [unit for unit, _ in named if unit.period_s]
    units = own or whole or [unit for unit, _ in named]
    return list({(unit.bits, unit.period_s): unit for unit in units}.values())
