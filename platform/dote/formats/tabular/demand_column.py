"""Which column of a long table holds the demand."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from dote.core.errors import InputError, first_few
from dote.formats.files.text import shown
from dote.formats.tabular.headers import columns_for, is_chosen, named_like, parse_header, unclaimed
from dote.formats.tabular.table import Table
from dote.formats.tabular.units import Unit, parse_unit

_OWN = "demand", "demandvalue"
_VAGUE = "value", "load", "bandwidth", "bw"  # beside a plainer name, these mean something else
_NUMBER = re.compile(r"[-+]?[.,]?[0-9][-+0-9.,'\s]*(?:[eE][-+]?[0-9]+)?\s*(.*)", re.DOTALL)


def demand_candidates(headers: Sequence[str]) -> list[int]:
    """Find the columns whose names fit best: a key's, `demand`, a plain name, a vague one, or any with a unit."""
    if is_chosen(headers, "demand"):
        return columns_for(headers, "demand")
    named = sorted({*named_like(headers, "demand"), *named_like(headers, "rate")})
    keys = {column: parse_header(headers[column]).key for column in named}
    if any(key in _OWN for key in keys.values()):
        return columns_for(headers, "demand")
    plain = [column for column in named if keys[column] not in _VAGUE and not _is_share(headers[column])]
    return plain or columns_for(headers, "demand") or named or _with_units(headers)


def demand_column(table: Table, taken: Collection[int | None], option: Unit | None) -> int:
    """Pick the column of demands, or stop if another is as likely. `option` is the unit that `unit=` gives."""
    headers, found = table.headers, demand_candidates(table.headers)
    if is_chosen(headers, "demand") or parse_header(headers[found[0]]).key in _OWN:
        return table.require("demand")
    if len(found) > 1:
        found = [column for column in found if _NUMBER.fullmatch(table.first_text(column))] or found
        found = _likeliest(table, found, option)
    if len(found) == 1 and not (option or columns_for(headers, "unit") or _unit_of(table, found[0])):
        # Bare numbers would be taken as bit/s, though the table says which of its columns is a rate.
        found += [column for column in _with_units(headers) if column not in taken and _is_rate(table, column)]
    if len(found) > 1:
        names = first_few(shown(headers[column]) for column in found)
        cause = f"each of the columns {names} may be the demand. Name one with columns.demand="
        raise InputError.at(table.file, "header", cause)
    return found[0]


def _likeliest(table: Table, columns: list[int], option: Unit | None) -> list[int]:
    """Prefer the columns that `unit=` can be meant for, and without it those that state a rate."""
    rates = [column for column in columns if _is_rate(table, column)]
    volumes = [column for column in columns if column not in rates and _is_volume(table, column)]
    bare = [column for column in columns if column not in rates and column not in volumes]
    if option is None:
        return rates or bare or volumes
    return (volumes or bare or rates) if option.is_volume else (bare or rates or volumes)


def _with_units(headers: Sequence[str]) -> list[int]:
    """Find the columns whose names state a rate, as avg_bps does, or else a volume. A capacity is no demand."""
    capacities = named_like(headers, "capacity")
    notes = {i: parse_header(headers[i]).note for i in unclaimed(headers) if i not in capacities}
    units = {i: unit for i, note in notes.items() if len(note) > 1 and (unit := parse_unit(note))}
    return [i for i, unit in units.items() if unit.has_rate] or list(units)


def _unit_of(table: Table, column: int) -> Unit | None:
    cell = _NUMBER.fullmatch(table.first_text(column))
    texts = filter(None, [cell[1] if cell else "", parse_header(table.headers[column]).note])
    return next((unit for unit in map(parse_unit, texts) if unit and not unit.is_prefix), None)


def _is_rate(table: Table, column: int) -> bool:
    return bool((unit := _unit_of(table, column)) and unit.has_rate)


def _is_volume(table: Table, column: int) -> bool:
    return _unit_of(table, column) is not None or parse_header(table.headers[column]).key == "volume"


def _is_share(header: str) -> bool:
    return parse_header(header).note.lower() in ("%", "percent")
