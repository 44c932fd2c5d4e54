"""Optima on the local disk, keyed by content.

Each problem has one SQLite file, whose transactions make it safe under `kill -9` and from several processes at once.
"""

from __future__ import annotations

import logging
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from dote.core.arrays import Floats, fingerprint
from dote.core.errors import InputError
from dote.network.tunnels import Tunnels
from dote.routing.settings import ObjectiveName

log = logging.getLogger(__name__)

_FORMAT = "optima 1"
_TABLE = "CREATE TABLE IF NOT EXISTS optima (digest BLOB PRIMARY KEY, value REAL NOT NULL, bound REAL NOT NULL)"
_LOCK_WAIT_S = 120

# A matrix's digest, to its optimum's value and bound.
Entries = Mapping[bytes, tuple[float, float]]


class OptimaCache:
    """The solver is no part of the key, because every optimum is certified."""

    def __init__(
        self,
        folder: Path,
        tunnels: Tunnels,
        objective: ObjectiveName,
        scale: float = 1.0,
        capacity_bps: Floats | None = None,
        pinned_share: Floats | None = None,
    ) -> None:
        state = tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        numbers = np.array([scale]), state, np.empty(0) if pinned_share is None else pinned_share
        key = fingerprint(_FORMAT, tunnels.fingerprint, objective, *(np.asarray(n, dtype=np.float64) for n in numbers))
        self.path = folder / f"{objective}-{key[:32]}.sqlite"

    def read(self) -> Entries:
        """All that is stored. A damaged file is dropped, since it can be computed again."""
        if not self.path.exists():
            return {}
        try:
            with self._transaction() as database:
                return {digest: (value, bound) for digest, value, bound in database.execute("SELECT * FROM optima")}
        except sqlite3.DatabaseError as error:
            log.warning("%s is damaged (%s), so its optima will be solved again.", self.path, error)
            self.path.unlink(missing_ok=True)
            return {}

    def add(self, entries: Entries) -> None:
        """Store all of them or, if interrupted, none."""
        with self._transaction() as database:
            rows = ((digest, *optimum) for digest, optimum in entries.items())
            database.executemany("INSERT OR IGNORE INTO optima VALUES (?, ?, ?)", rows)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, timeout=_LOCK_WAIT_S)) as database, database:
                database.execute(_TABLE)
                yield database
        except (OSError, sqlite3.OperationalError) as error:
            raise InputError.at(self.path, None, f"the cache of optima cannot be used ({error})") from error
