"""Makes the absolute paths in a workspace's MLflow store follow the workspace when it is moved, copied or restored.

The store lists in a table of ours the folders that it has been in. Its paths are written for the last of them.
"""

from __future__ import annotations

import logging
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from dote.tracking.sqlite_file import is_made, is_writable, table_names, transaction

log = logging.getLogger(__name__)
STORE_FILE, ARTEFACTS_FOLDER = "mlflow.db", "mlflow"
_HOMES = "dote_homes"
_PATH_COLUMNS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("logged_models", "artifact_location"),
    ("trace_tags", "value"),
]
_RUNS_WITH_CONFIG = """
SELECT experiment_id, artifact_uri,
    (SELECT value FROM params WHERE run_uuid = runs.run_uuid AND key = 'workspace'),
    (SELECT value FROM params WHERE run_uuid = runs.run_uuid AND key = 'storage'),
    (SELECT value FROM params WHERE run_uuid = runs.run_uuid AND key = 'tracking.uri')
FROM runs ORDER BY start_time
"""
# The folder of one run or logged model.
_OWN_FOLDER = re.compile(rf"(.*/{ARTEFACTS_FOLDER})/((?:models/m-)?[0-9a-f]{{32}})(?:/(.*))?", re.DOTALL)


@dataclass(frozen=True)
class WorkspaceStore:
    """The store in the folder `home`, whose new artefacts go to `artefacts`."""

    home: Path
    artefacts: Path

    @classmethod
    def of(cls, folder: Path, artefacts: Path) -> WorkspaceStore:
        """Make the store of a folder. Symbolic links are resolved, so that all ways to it give the same paths."""
        home, storage = folder.resolve(), artefacts.parent.resolve()
        return cls(home, storage / artefacts.name if storage.is_relative_to(home) else artefacts)

    @property
    def file(self) -> Path:
        return self.home / STORE_FILE

    def homes(self) -> list[Path]:
        """List the folders that the store is known to have been in, latest first."""
        if not is_made(self.file):
            return []
        with transaction(self.file) as database:
            return _recorded_homes(database) or self._inferred_homes(database)

    def located(self, address: str) -> str:
        """Return where a stored address is now, without writing: the store may be read-only, or mounted twice."""
        with transaction(self.file) as database:
            return self._moved(address, _recorded_homes(database)[:1] or self._inferred_homes(database))

    def relocate(self, experiment: str | None = None) -> None:
        """Rewrite the store's paths in one transaction, and send the new runs of `experiment` to `artefacts`."""
        if not is_writable(self.file):
            return
        with transaction(self.file, write=True) as database:
            recorded = _recorded_homes(database)
            former = recorded[:1] or self._inferred_homes(database)
            if recorded[:1] != [self.home]:
                self._fetch_stray_runs(database, former)
            for table, column, row, address in list(_addresses(database)):
                if (moved := self._moved(address, former)) != address:
                    database.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (moved, row))
            if recorded[:1] != [self.home]:
                database.execute(f"CREATE TABLE IF NOT EXISTS {_HOMES} (uri TEXT UNIQUE)")
                rows = [(home.as_uri(),) for home in (*former, self.home)]
                database.executemany(f"INSERT OR REPLACE INTO {_HOMES} VALUES (?)", rows)
            self._direct_new_runs(database, experiment, with_default=not recorded)

    def _moved(self, address: str, former: list[Path]) -> str:
        """Update an address. One in the old workspace moves with it; another moves only if its folder is found."""
        if (path := local_path(address)) is None:
            return address
        old_home = _innermost(former, path)
        moved = self.home / path.relative_to(old_home) if old_home else path
        if named := _OWN_FOLDER.fullmatch(str(path)):
            folder, in_storage = Path(named[1], named[2]), self.artefacts / named[2]
            alongside = [carried(folder, home, self.home) for home in ([old_home] if old_home else former)]
            places = [*alongside, in_storage] if old_home else [in_storage, *alongside]
            moved = next((place / (named[3] or "") for place in places if os.path.isdir(place)), moved)
        elif path.name == ARTEFACTS_FOLDER and not old_home:
            moved = next(filter(os.path.isdir, (carried(path, home, self.home) for home in former)), moved)
        return address if moved == path else moved.as_uri()

    def _direct_new_runs(self, database: sqlite3.Connection, experiment: str | None, with_default: bool) -> None:
        """Point `experiment`, and MLflow's default one in the working folder, at `artefacts`. A user's choice stays."""
        query = "SELECT experiment_id, name, artifact_location FROM experiments"
        for number, name, address in database.execute(query).fetchall():
            path = local_path(address or "")
            is_default = with_default and path and path.parts[-2:] == ("mlruns", "0")
            if is_default or (name == experiment and path and path.name == ARTEFACTS_FOLDER and path != self.artefacts):
                update = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
                database.execute(update, (self.artefacts.as_uri(), number))

    def _inferred_homes(self, database: sqlite3.Connection) -> list[Path]:
        """Infer the former folders of a store that has no list of them, from its runs' folders and configs."""
        homes, experiments = set(), set()
        for experiment, address, workspace, storage, uri in database.execute(_RUNS_WITH_CONFIG):
            if uri == "None" and os.path.isabs(workspace or ""):
                homes.add(Path(os.path.normpath(workspace)))
            if named := _OWN_FOLDER.fullmatch(str(local_path(address or ""))):
                folder = Path(named[1], named[2])
                # An experiment's first run chose the place for all.
                if experiment not in experiments and uri == storage == "None":
                    homes.add(folder.parents[1])
                homes.update(home for home in folder.parents[1:] if os.path.isdir(carried(folder, home, self.home)))
            experiments.add(experiment)
        return sorted(homes)

    def _fetch_stray_runs(self, database: sqlite3.Connection, former: list[Path]) -> None:
        """Copy in the files of runs that are only at the old place: not copied along, or written there by 0.1.0."""
        for (address,) in database.execute("SELECT artifact_uri FROM runs WHERE artifact_uri IS NOT NULL"):
            old, new = local_path(address), local_path(self._moved(address, former))
            if old and new and not new.exists() and os.path.isdir(old):
                log.info("copying %s into the workspace", old)
                partial = new.parent.with_name(f".{new.parent.name}.partial")
                shutil.copytree(old, partial, dirs_exist_ok=True)
                new.parent.mkdir(exist_ok=True)
                partial.rename(new)


def carried(path: Path, origin: Path, destination: Path) -> Path:
    """Return the path that is to `destination` as `path` is to `origin`."""
    return Path(os.path.normpath(destination / os.path.relpath(path, origin)))


def local_path(address: str) -> Path | None:
    if address.startswith("file:"):
        return Path(unquote(urlsplit(address).path, errors="surrogateescape"))
    return Path(address) if os.path.isabs(address) else None


def _recorded_homes(database: sqlite3.Connection) -> list[Path]:
    if _HOMES not in table_names(database):
        return []
    rows = database.execute(f"SELECT uri FROM {_HOMES} ORDER BY rowid DESC")
    return [path for (uri,) in rows if (path := local_path(uri))]


def _addresses(database: sqlite3.Connection) -> Iterator[tuple[str, str, int, str]]:
    tables = table_names(database)
    for table, column in _PATH_COLUMNS:
        if table in tables:
            for row, address in database.execute(f"SELECT rowid, {column} FROM {table} WHERE {column} IS NOT NULL"):
                yield table, column, row, address


def _innermost(folders: list[Path], path: Path) -> Path | None:
    return max(filter(path.is_relative_to, folders), key=lambda folder: len(folder.parts), default=None)
