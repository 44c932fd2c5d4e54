"""A record of which `columns.*` and `where.*` keys have matched, so that a misspelt one is never ignored.

A key applies only to the files that have its column, so the check has to span all that a command reads.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from dote.core.errors import InputError, did_you_mean, first_few
from dote.formats.files.text import shown
from dote.formats.settings import TableSettings

_MOST_FILES = 4
_MOST_NAMES = 20


@dataclass
class _Use:
    keys: set[str] = field(default_factory=set)
    files: dict[tuple[str, ...], str] = field(default_factory=dict)  # the first file with each header


_current: ContextVar[_Use | None] = ContextVar("key_use", default=None)


def used(key: str) -> None:
    """Record that a key such as "where.status" has found its column."""
    if use := _current.get():
        use.keys.add(key)


def table_names(options: TableSettings) -> list[str]:
    """Return each name or number that `table=` gives."""
    return [name.casefold() for name in options.table.split("|")] if options.table else []


def table_used(names: Iterable[str]) -> None:
    for name in names:
        used(f"table={name}")


def offered(file: str, names: Sequence[str]) -> None:
    """Record a file's columns, for the message about a key that finds none."""
    if (use := _current.get()) and len(use.files) < _MOST_FILES:
        use.files.setdefault(tuple(names), file)


def naming_keys(options: TableSettings) -> dict[str, str]:
    """Return the keys that are set, each with the name of the column that it needs."""
    roles = "time", "source", "target", "pair", "demand", "sampling_rate", "capacity"
    named = {f"columns.{role}": name for role in roles if (name := getattr(options.columns, role))}
    return {key: name for key, name in named.items() if name.lower() != "none"} | {
        f"where.{name}": name for name in options.where
    }


@contextmanager
def recording_use() -> Iterator[_Use]:
    """Keep one record for the block and the blocks inside it."""
    token = _current.set(use := _current.get() or _Use())
    try:
        yield use
    finally:
        _current.reset(token)


@contextmanager
def keys_checked(options: TableSettings) -> Iterator[None]:
    """Refuse a key that has matched nothing by the end of the block, in it or in a block around it."""
    with recording_use() as use:
        yield
    for key, name in naming_keys(options).items():
        if key not in use.keys:
            raise _unmatched(key if key.startswith("where.") else f"{key}={name}", name, use)
    if options.node_map and "node_map" not in use.keys:
        raise InputError(f"node_map={options.node_map}: no table is read that it could apply to")
    for name in table_names(options):
        if f"table={name}" not in use.keys:
            raise InputError(f"table={name}: names no table or sheet that has the needed columns")


def _unmatched(word: str, name: str, use: _Use) -> InputError:
    if not use.files:
        return InputError(f"{word}: no table is read that it could apply to")
    known = [column for names in use.files for column in names[:1000]]
    hint = " It is not a key for that kind of table." if name in known else did_you_mean(name, known)
    listed = (f"\n  {file} has {first_few(map(shown, names), _MOST_NAMES)}" for names, file in use.files.items())
    return InputError(f"{word}: matches no column of the files that are read.{hint}{''.join(listed)}")
