"""Results that cost time and can be computed again, in a local folder or in memory."""

from __future__ import annotations

import hashlib
import logging
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from dote.core.arrays import fingerprint
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.core.versions import code_version

Arrays = dict[str, NDArray[Any]]
Rows = Mapping[bytes, tuple[float, float]]

log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_TABLE = "CREATE TABLE IF NOT EXISTS rows (key BLOB PRIMARY KEY, first REAL NOT NULL, second REAL NOT NULL)"
_LOCK_WAIT_S = 120


@dataclass(frozen=True)
class Cache:
    """A store of results, keyed by their kind, the version of the code that computes them, and their inputs.

    An entry holds either a few arrays, or many small rows that are added over time. A damaged one counts as absent.
    With no folder, the entries live as long as this object and those that are derived from it.
    """

    folder: Path | None = None
    kind: str = "entry"
    version: str = ""
    _memory: dict[str, dict[Any, Any]] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, place: Cache | Path) -> Cache:
        return place if isinstance(place, Cache) else cls(place)

    def __truediv__(self, name: str) -> Cache:
        """Return the cache in a subfolder."""
        return replace(self, folder=self.folder and self.folder / name)

    def of_kind(self, kind: str, *modules: str) -> Cache:
        """Return the cache of what these modules compute. Its keys change whenever their code does."""
        return replace(self, kind=kind, version=code_version(*modules))

    def read(self, key: str) -> Arrays:
        """Return an entry's arrays, or none."""
        if not (file := self.file(key, ".arrays")):
            return dict(self._memory.get(self._name(key), {}))
        try:
            data = file.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return {}
        if hashlib.sha256(data[_CHECKSUM_BYTES:]).digest() != data[:_CHECKSUM_BYTES]:
            log.warning("%s is damaged, so its results will be computed again.", file)
            return {}
        return safetensors.numpy.load(data[_CHECKSUM_BYTES:])

    def write(self, key: str, results: Arrays) -> None:
        arrays = {name: np.asarray(values, order="C") for name, values in results.items()}
        if file := self.file(key, ".arrays"):
            data = safetensors.numpy.save(arrays)
            (Location.of(file.parent) / file.name).write(hashlib.sha256(data).digest() + data)
        else:
            self._memory[self._name(key)] = arrays

    def fetch(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """Return an entry's arrays, which are computed and stored if they are absent."""
        if not (arrays := self.read(key)):
            self.write(key, arrays := compute())
        return arrays

    def read_rows(self, key: str) -> Rows:
        if not (file := self.file(key, ".sqlite")):
            return dict(self._memory.get(self._name(key), {}))
        if not file.exists():
            return {}
        try:
            with self._transaction(file) as database:
                return {row[0]: row[1:] for row in database.execute("SELECT * FROM rows")}
        except sqlite3.DatabaseError as error:
            log.warning("%s is damaged (%s), so its results will be computed again.", file, error)
            file.unlink(missing_ok=True)
            return {}

    def add_rows(self, key: str, rows: Rows) -> None:
        """Store all the rows or, if interrupted, none. This is safe from several processes at once."""
        if file := self.file(key, ".sqlite"):
            with self._transaction(file) as database:
                values = ((name, *numbers) for name, numbers in rows.items())
                database.executemany("INSERT OR IGNORE INTO rows VALUES (?, ?, ?)", values)
        else:
            self._memory.setdefault(self._name(key), {}).update(rows)

    def file(self, key: str, suffix: str) -> Path | None:
        return self.folder and self.folder / f"{self._name(key)}{suffix}"

    def _name(self, key: str) -> str:
        return f"{self.kind}-{fingerprint(self.version, key)[:32]}"

    @contextmanager
    def _transaction(self, file: Path) -> Iterator[sqlite3.Connection]:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(file, timeout=_LOCK_WAIT_S)) as database, database:
                database.execute(_TABLE)
                yield database
        except (OSError, sqlite3.OperationalError) as error:
            raise InputError.at(file, None, f"the cache of {self.kind} cannot be used ({error})") from error
