"""An MLflow store in an SQLite file, which is created whole or not at all."""

from __future__ import annotations

import logging
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock

from dote.core.errors import InputError, first_few
from dote.core.storage import Location

log = logging.getLogger(__name__)
_BUSY_TIMEOUT_S = 60
_FILLED_BY_MIGRATIONS = "alembic_version", "workspaces", "sqlite_sequence"


def sqlite_uri(file: Path) -> str:
    return f"sqlite:///{quote(str(file), safe='/ =,')}"


def is_writable(file: Path) -> bool:
    """Return whether the file can be written, and its folder too, where SQLite keeps its journal."""
    return os.access(file, os.W_OK) and os.access(file.resolve().parent, os.W_OK)


@contextmanager
def transaction(file: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """Open an existing file for one transaction, which is committed if the block ends without an error."""
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=rw", _BUSY_TIMEOUT_S, uri=True)) as database:
            database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield database
            database.commit()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname not in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
            raise
        remedy = "Restore it from a backup, or move it away to start with no runs and no registered models"
        raise InputError.at(file, None, f"is damaged ({error}). {remedy}") from None


def table_names(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def is_made(file: Path) -> bool:
    """Return whether the store is complete. MLflow adds its default experiment last, so a partial one is empty."""
    if not file.exists():
        return False
    with transaction(file) as database:
        names = (name.replace('"', '""') for name in table_names(database).difference(_FILLED_BY_MIGRATIONS))
        return any(database.execute(f'SELECT 1 FROM "{name}" LIMIT 1').fetchone() for name in names)


def ensure_made(file: Path) -> None:
    """Create the store, or replace one that is half made."""
    if is_made(file):
        return
    Location.of(file.parent).require_folder()
    file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(file.with_suffix(".lock")):
        if is_made(file):  # by another command, meanwhile
            return
        if file.exists():
            _require_own(file)
            log.warning("%s was left half made and holds nothing, so it is made again", file)
        content, target = _empty_store(), file.resolve()
        for suffix in "-journal", "-wal", "-shm":  # SQLite would apply those of an earlier file to the new one
            Path(f"{target}{suffix}").unlink(missing_ok=True)
        Location.of(target).write(content)


def _require_own(file: Path) -> None:
    """Refuse to replace another program's database. MLflow's first tables include that of its experiments."""
    with transaction(file) as database:
        names = table_names(database)
    if names and "experiments" not in names:
        raise InputError.at(file, None, f"is not an MLflow store: its tables are {first_few(sorted(names))}")


def close_pooled_connections(uri: str) -> None:
    """Close MLflow's pooled connections, which would otherwise go on reading a replaced file."""
    from mlflow.store.model_registry.sqlalchemy_store import SqlAlchemyStore as RegistryStore
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore as TrackingStore

    for store in TrackingStore, RegistryStore:
        if engine := getattr(store, "_engine_map", {}).get(uri):
            engine.dispose()


def _empty_store() -> bytes:
    from mlflow import MlflowClient

    with tempfile.TemporaryDirectory(prefix="dote-") as scratch:
        file = Path(scratch, "mlflow.db")
        MlflowClient(sqlite_uri(file), sqlite_uri(file)).search_experiments()
        close_pooled_connections(sqlite_uri(file))
        return file.read_bytes()
