"""What JSON rows take from the objects around them: the values that they share, their unit and their time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from dote.core.errors import InputError
from dote.formats.files import limits
from dote.formats.files.answers import is_page
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_named, has, parse_header
from dote.formats.tabular.json_cells import MAX_CELLS, Columns, unused_name
from dote.formats.tabular.json_rows import Rows
from dote.formats.tabular.units import duration_s, unit_bps

# Objects that only group a row's own fields, as Elasticsearch, GraphQL, JSON:API and OpenConfig have.
_GROUP = re.compile(r"(?:(?:_source|node|attributes|properties|fields|state|key|row|data|values|demands)\.)+(?=.)")
_UNIT = re.compile(r"(?:(.*)(?:[._ -]|(?<=[a-z])(?=U)))?(?i:units?)(?:\.([^.]+))?")
_OF_ALL = "", "meta", "metadata", "info", "header", "config", "query", "params"
_OF_LINKS = "link", "links", "edges", "circuits", "capacities", "topology"
_OF_DEMANDS = "demands", "values", "flows", "matrix"
_ZONE = re.compile(r"DateTime(?:64)?\((?:\d, *)?'([\w/+-]+)'\)")
_AMOUNTS = "demand", "rate"
_RIVALS = ("source", "pair"), ("target", "pair"), ("time",), ("capacity",), ("sampling_rate",), _AMOUNTS


def asked_for(names: Sequence[str], options: ReadSettings) -> set[str]:
    """Return those of the names that a key names."""
    asked = [*filter(None, vars(options.columns).values()), *options.where]
    return {names[column] for name in asked for column in columns_named(names, name)}


def ungrouped(columns: Columns, options: ReadSettings) -> Columns:
    """Shorten names such as _source.time to time, unless that takes another column's place."""
    asked = asked_for(list(columns), options)
    plain = [name for name in columns if not _GROUP.match(name)]
    shortened: Columns = {}
    for name, cells in columns.items():
        short = name[group.end() :] if (group := _GROUP.match(name)) else name
        is_free = short == name or not (name in asked or short in columns or _is_rival(short, plain))
        shortened[unused_name(short if is_free else name, shortened)] = cells
    return _with_quantities(shortened, asked)


def _with_quantities(columns: Columns, asked: set[str]) -> Columns:
    """Read an object such as {"value": 10, "unit": "Gbit/s"} as one cell."""
    columns = dict(columns)
    for name in [name for name in columns if name.endswith((".unit", ".units", ".Unit"))]:
        owner, _, key = name.rpartition(".")
        if (value := f"{owner}.{'Value' if key == 'Unit' else 'value'}") in columns:
            pairs = zip(columns.pop(value), columns.pop(name), strict=True)
            cells = [f"{number} {unit}" if number and unit else number for number, unit in pairs]
            if value in asked:
                columns[value] = cells
            else:  # other rows may have a bare number there
                columns[owner] = [cell or bare for cell, bare in zip_longest(cells, columns.get(owner, []))]
    return columns


def with_context(rows: Rows, own: Columns, kind: str, options: ReadSettings) -> Columns:
    """Add to the rows' own columns what their parents state for them, from the nearest outwards."""
    columns = dict(own)
    for inner, parents, owners in _levels(rows):
        # The fields of a wrapper or a page describe the answer. Those of other parents describe their rows.
        is_wrapper = is_page(parents.objects[0], inner.keys) or not (parents.parents or len(parents.objects) > 1)
        names, values = list(columns), parents.single_values
        asked = asked_for([*names, *values], options)
        for name, cells in values.items():
            short = _beside(name, inner.keys)[1]
            if short in names or _is_rival(short, names):
                short = ".".join([*(parents.path[-1:] or ["outer"]), name])
                is_kept = bool(asked_for([short], options)) and not asked_for([name], options)
            else:
                is_kept = name in asked or not (_UNIT.fullmatch(name) or (is_wrapper and not _is_shared(short, names)))
            if is_kept:
                columns[unused_name(short, columns)] = [cells[owner] for owner in owners]
                limits.check_count(rows.file, len(columns) * len(owners), MAX_CELLS, "cells or more")
        columns = _with_units(columns, inner, parents, owners, kind, options)
    return columns


def title_of(rows: Rows) -> str:
    """Return the wrappers' free text, which may state a unit."""
    words = "title", "description", "comment", "note", "notes"
    values = [item for _, parents, _ in _levels(rows) for item in parents.single_values.items()]
    return "\n".join(cells[0] or "" for name, cells in values if name.rpartition(".")[2] in words and len(cells) == 1)


def _levels(rows: Rows) -> Iterator[tuple[Rows, Rows, Sequence[int]]]:
    """Yield each level with its parents, and the parent of each innermost row."""
    owners: Sequence[int] = range(len(rows.objects))
    while rows.parents:
        owners = [rows.owners[owner] for owner in owners]
        yield rows, rows.parents, owners
        rows = rows.parents


def _beside(name: str, keys: Sequence[str]) -> tuple[int, str]:
    """Return how far a dotted name follows the way to the rows, and the rest of it."""
    for depth, key in enumerate(keys):
        if not name.startswith(f"{key}."):
            return depth, name
        name = name[len(key) + 1 :]
    return len(keys), name


def _is_rival(name: str, names: Sequence[str]) -> bool:
    return any(
        any(has([name], role) for role in roles) and any(has(names, role) for role in roles) for roles in _RIVALS
    )


def _is_shared(name: str, names: Sequence[str]) -> bool:
    """Whether a wrapper's field is the time of one matrix, the pair of one series or the rate of their sampling."""
    roles = ("sampling_rate",) if "." in name else ("time", "source", "target", "pair", "sampling_rate")
    has_demands = has(names, "demand") or (has(names, "rate") and not _may_be_links(names))
    return has_demands and any(has([name], role) for role in roles)


def _may_be_links(names: Sequence[str]) -> bool:
    return has(names, "source", "target") and not has(names, "time")


def _with_units(
    columns: Columns, inner: Rows, parents: Rows, owners: Sequence[int], kind: str, options: ReadSettings
) -> Columns:
    """Apply the parents' units. That of one column goes into its name, and that of the rates into a column."""
    notes = dict(_described(parents.objects[0]))
    stated: dict[tuple[int, bool], Columns] = {}  # by nearness, and by whether it is for this kind of table
    for name, cells in parents.single_values.items():
        depth, rest = _beside(name, inner.keys)
        if not (match := _UNIT.fullmatch(rest)) or not (unit := next(filter(None, cells), None)):
            continue
        subject = match[2] or (match[1] or "").rpartition(".")[2]
        kinds = _kinds(subject)
        if kind in kinds or subject.lower() in _OF_ALL:
            stated.setdefault((depth, kind in kinds), {})[name] = cells
        elif named := [name for name in list(columns) if columns_named([name], subject)]:
            notes |= {name: unit for name in named if len(set(cells)) == 1}
        elif not kinds and unit_bps(unit):
            stated.setdefault((depth, False), {})[name] = cells
    columns = {_noted(name, notes.get(name)): cells for name, cells in columns.items()}
    if not stated:
        return columns
    (first, units), *others = stated[max(stated)].items()
    if other := next((name for name, cells in others if cells != units), None):
        key = "capacity_unit" if kind == "links" else "unit"
        if getattr(options, key):
            return columns
        raise InputError.at(inner.file, None, f"{shown(first)} and {shown(other)} state different units. Set {key}=")
    name = next((name for name in columns if has([name], "unit")), "unit")
    own = columns.get(name, [None] * len(owners))
    return columns | {name: [unit or units[owner] for unit, owner in zip(own, owners, strict=True)]}


def _kinds(subject: str) -> list[str]:
    """Return the kinds of table whose rates a word such as the "capacity" of capacity_unit stands for."""
    is_links = has([subject], "capacity") or subject in _OF_LINKS
    is_demands = any(has([subject], role) for role in _AMOUNTS) or subject in _OF_DEMANDS
    is_stated = bool(parse_header(subject).note)  # bytes or bps, which is one column among others
    return [] if is_stated else ["links"] * is_links + ["demands"] * is_demands


def _described(wrapper: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the unit or zone of each column that a list such as ClickHouse's `meta` describes."""
    for key in "meta", "columns", "fields":
        for column in wrapper[key] if isinstance(wrapper.get(key), list) else ():
            if isinstance(column, dict) and isinstance(column.get("name"), str):
                zone = _ZONE.search(str(column.get("type")))
                if isinstance(stated := zone[1] if zone else column.get("unit"), str):
                    yield column["name"], stated


def _noted(name: str, note: str | None) -> str:
    if not note or parse_header(name).note:
        return name
    is_known = not has([name], "time") or note in ("ms", "UTC") or "/" in note or duration_s(note)
    return f"{name} ({note})" if is_known else name
