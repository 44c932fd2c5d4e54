"""Applying `preset=` to the files that it is for. A preset fills in only the keys that the user left unset."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import pyarrow.compute as pc

from dote.core.errors import InputError, first_few
from dote.core.settings import narrowed
from dote.formats.files.sources import Unrecognised
from dote.formats.files.text import shown
from dote.formats.preset_file import preset_keys
from dote.formats.reading import note, rename_origin
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_named, parse_header
from dote.formats.tabular.table import Table
from dote.network.lengths import COLUMNS as LENGTHS

_ENDS = "source", "target", "pair"


@dataclass
class _Preset:
    """The presets for one kind of file, taken together."""

    holds: str
    names: list[str] = field(default_factory=list)
    keys: dict[str, Any] = field(default_factory=dict)
    optional: set[str] = field(default_factory=set)
    used: dict[str, Any] = field(default_factory=dict)  # the plain keys that the user left to it
    tables: set[str] = field(default_factory=set)  # the files that it has applied to

    def __str__(self) -> str:
        return f"preset={self.names[0] if len(self.names) == 1 else '[' + ','.join(self.names) + ']'}"

    def group(self, name: str) -> dict[str, Any]:
        return {key.partition(".")[2]: value for key, value in self.keys.items() if key.startswith(f"{name}.")}


_current: ContextVar[_Preset | None] = ContextVar("preset", default=None)


@contextmanager
def using_preset(options: ReadSettings, holds: str) -> Iterator[ReadSettings]:
    """Yield the options for reading "links" or "demands". The tables read in the block get the preset's columns.

    Examples:
        >>> with using_preset(ReadSettings(preset=["netbox", "pmacct"], resample="max"), "demands") as options:
        ...     options.unit, options.resample, options.capacity_unit
        ('bytes/interval', 'max', None)
    """
    preset = _chosen(options.preset, holds)
    token = _current.set(preset)
    try:
        yield _filled(options, preset) if preset else options
    finally:
        _current.reset(token)
    if preset:
        for file, key in product(preset.tables, preset.used):
            rename_origin(file, f"{key}=", str(preset))


def for_headers(options: ReadSettings, headers: Sequence[str], kind: str) -> ReadSettings:
    """Add the preset's columns that this header has to the options."""
    if not (preset := _active(kind)):
        return options
    found = {role: name for role, name in _columns(preset, options, headers).items() if name}
    return replace(options, columns=replace(options.columns, **found))


def preset_lacks(options: ReadSettings, headers: Sequence[str], kind: str) -> str:
    """Say which columns the preset needs and the header lacks, or return ""."""
    if not (preset := _active(kind)):
        return ""
    roles = [role for role, name in _columns(preset, options, headers).items() if not (name or role in preset.optional)]
    wanted = [f"{preset.keys[f'columns.{role}'].replace('|', ' or ')} (columns.{role}=)" for role in roles]
    advice = ". If the counts need no scaling, set columns.sampling_rate=none" if roles == ["sampling_rate"] else ""
    return f"{preset} needs a column {', and '.join(wanted)}{advice}" if wanted else ""


def apply_preset(file: str, options: ReadSettings, headers: Sequence[str], kind: str) -> None:
    """Record that the preset applies to a table. Refuse one that lacks its columns, since its units would be wrong."""
    if not (preset := _active(kind)):
        return
    if lacks := preset_lacks(options, headers, kind):
        raise Unrecognised.at(file, None, f"{lacks}. Its columns are {first_few(map(shown, headers), 12)}")
    preset.tables.add(file)
    keys = " ".join(f"{key}={str(v).lower() if isinstance(v, bool) else v}" for key, v in preset.used.items())
    note(file, f"{preset} applies" + (f", and sets {keys}" if keys else ""))


def with_fallbacks(table: Table, kind: str) -> Table:
    """Fill a column's empty cells from its `fallback`, as where IPv4 and IPv6 addresses have a column each."""
    preset = _active(kind)
    for name, other in preset.group("fallback").items() if preset else ():
        if (first := _first(name, table.headers)) and (second := _first(other, table.headers)):
            column, columns = table.headers.index(first), list(table.columns)
            texts = table.text(column)
            columns[column] = pc.if_else(pc.equal(texts, ""), table.text(table.headers.index(second)), texts)
            note(table.file, f"{second} is read where {first} is empty")
            table = replace(table, columns=columns)
    return table


def require_table(file: str) -> None:
    """Refuse a file that was read under a preset and is no table."""
    if (preset := _current.get()) and file not in preset.tables:
        raise Unrecognised.at(
            file, None, f"is no table of {preset.holds}, which {preset} is for. Leave that preset out"
        )


def _active(kind: str) -> _Preset | None:
    preset = _current.get()
    return preset if preset and preset.holds == kind else None


def _chosen(names: Sequence[str], holds: str) -> _Preset | None:
    preset = _Preset(holds)
    for name in dict.fromkeys(names):
        keys = preset_keys(name)
        if keys.pop("holds") == holds:
            preset.names.append(name)
            preset.optional.update(keys.pop("optional", ()))
            if clashes := [key for key, value in keys.items() if preset.keys.setdefault(key, value) != value]:
                raise InputError(f"{preset}: these are all for {holds}, and disagree on {clashes[0]}. Keep one")
    return preset if preset.names else None


def _filled(options: ReadSettings, preset: _Preset) -> ReadSettings:
    """Fill in the keys that do not depend on a header."""
    unset = ReadSettings()
    plain = {key: value for key, value in preset.keys.items() if "." not in key}
    preset.used = {key: value for key, value in plain.items() if getattr(options, key) == getattr(unset, key)}
    lengths = {role: getattr(options.columns, role) or preset.group("columns").get(role) for role in LENGTHS}
    filtered = {name.partition(".")[0].casefold() for name in options.where}
    where = {name: v for name, v in preset.group("where").items() if name.partition(".")[0].casefold() not in filtered}
    columns = replace(options.columns, **lengths)
    return narrowed(options, ReadSettings, **preset.used, columns=columns, where=where | options.where)


def _columns(preset: _Preset, options: ReadSettings, headers: Sequence[str]) -> dict[str, str | None]:
    """Return the header's column, or None, for each role that the user leaves to the preset."""
    own = {role for role, name in vars(options.columns).items() if name}
    # Links and demands share these keys, so one that names no column here is meant for the other table.
    own -= {role for role in own.intersection(_ENDS) if not columns_named(headers, getattr(options.columns, role))}
    if own.intersection(_ENDS):
        own.update(_ENDS if "pair" in own else ["pair"])
    return {role: _first(names, headers) for role, names in preset.group("columns").items() if role not in own}


def _first(candidates: str, headers: Sequence[str]) -> str | None:
    """Return the header of the first candidate that is there. Punctuation counts, since `_time` is not `time`."""
    bare = {parse_header(header).name.casefold(): header for header in headers}
    spelled = bare | {header.strip().casefold(): header for header in headers}
    return next(filter(None, (spelled.get(name.strip().casefold()) for name in candidates.split("|"))), None)
