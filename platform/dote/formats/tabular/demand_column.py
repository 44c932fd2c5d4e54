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
_PLAIN = "traffic", "volume", "throughput"
_VAGUE = "value", "load"  # with no unit and beside a plain name, these mean something else
_MAY_BE_CAPACITY = "bandwidth", "bw"
_EXTREME = re.compile("peak|max|min|limit|burst|p9[059]")
_NUMBER = re.compile(r"[-+]?[.,]?[0-9][-+0-9.,'\s]*(?:[eE][-+]?[0-9]+)?\s*(.*)", re.DOTALL)


def demand_candidates(headers: Sequence[str]) -> list[int]:
    """Find the columns whose names fit best: a key's, `demand`, any usual name, or any name with a unit."""
    if is_chosen(headers, "demand"):
        return columns_for(headers, "demand")
    named = sorted({*named_like(headers, "demand"), *named_like(headers, "rate")})
    keys = {column: parse_header(headers[column]).key for column in named}
    if any(key in _OWN for key in keys.values()):
        return columns_for(headers, "demand")
    present = set(keys.values())

    def is_likely(column: int) -> bool:
        key, note = keys[column], parse_header(headers[column]).note
        if key in _MAY_BE_CAPACITY:
            return present <= {*_MAY_BE_CAPACITY, "bytes", "octets"}
        return bool(parse_unit(note)) if note else key not in _VAGUE or present.isdisjoint(_PLAIN)

    return list(filter(is_likely, named)) or columns_for(headers, "demand") or named or _with_units(headers)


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
        others = _with_units(headers) + (named_like(headers, "rate") if _is_volume(table, found[0]) else [])
        rates = [column for column in dict.fromkeys(others) if column not in taken and _is_rate(table, column)]
        found += [column for column in rates if not _EXTREME.match(parse_header(headers[column]).key)]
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
    if option is None:  # under which a "volume" with no unit is as bare as the others
        return rates or [column for column in columns if not _unit_of(table, column)] or volumes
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
    return bool((unit := _unit_of(table, column)) and unit.has_rate and unit.period_s)


def _is_volume(table: Table, column: int) -> bool:
    return _unit_of(table, column) is not None or parse_header(table.headers[column]).key == "volume"
