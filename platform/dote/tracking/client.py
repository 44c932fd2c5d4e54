"""The connection to MLflow: the user's server, or an SQLite store in the workspace."""

from __future__ import annotations

import logging
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from dote.core.errors import InputError
from dote.core.signals import deferred
from dote.core.storage import Location
from dote.tracking.drivers import require_artefact_driver, require_database
from dote.tracking.errors import TrackingError as TrackingError
from dote.tracking.errors import translating_errors
from dote.tracking.errors import without_password as without_password
from dote.tracking.relocation import ARTEFACTS_FOLDER, STORE_FILE, WorkspaceStore
from dote.tracking.sqlite_file import close_pooled_connections, ensure_made, is_made, is_writable, sqlite_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient

# MLflow's own settings retry a dead server for minutes. What the user has set is kept.
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "12",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_UV_AUTO_DETECT": "false",  # or the working folder's lock file would replace a model's requirements
    "MLFLOW_LOGGING_LEVEL": "WARNING",
}
_UNITY_CATALOG = "databricks-uc", "uc"


@dataclass(frozen=True)
class Connection:
    """A connection to an MLflow store, which is opened on first use.

    `folder` holds the embedded store, and `artefacts` its runs' files. Both go unused when `server_uri` is set.
    """

    server_uri: str | None = field(repr=False)
    folder: Path
    artefacts: Location
    setting: str = "tracking.uri"  # where `server_uri` came from, for messages

    @property
    def uri(self) -> str:
        return self.server_uri or sqlite_uri(self.folder / STORE_FILE)

    @property
    def shown_uri(self) -> str:
        return without_password(self.uri)

    @cached_property
    def file(self) -> Path | None:
        """The store's file, if it is SQLite."""
        if not self.server_uri:
            return self.folder / STORE_FILE
        if not self.server_uri.startswith(("sqlite:///", "sqlite+pysqlite:///")):
            return None
        from sqlalchemy import make_url

        url = make_url(self.server_uri)
        return None if url.database in (None, "", ":memory:") or "uri" in url.query else Path(str(url.database))

    @cached_property
    def workspace_store(self) -> WorkspaceStore | None:
        """The store, if it is a workspace's: this one's, or another's that `server_uri` names."""
        if not self.file or self.file.name != STORE_FILE:
            return None
        folder = self.file.parent
        if folder.resolve() == self.folder.resolve():
            return WorkspaceStore.of(folder, self.artefacts.local or folder / ARTEFACTS_FOLDER)
        other = WorkspaceStore.of(folder, folder / ARTEFACTS_FOLDER)
        return other if (other.artefacts.is_dir() or (folder / "locks").is_dir()) and other.homes() else None

    @property
    def is_absent(self) -> bool:
        """Whether this is an SQLite store that has not been made yet, which a mere reader should not make."""
        if not (self.file and self.file.exists()):
            return self.file is not None
        prepare_environment()
        with translating_errors(self.uri):
            return not is_made(self.file)

    @cached_property
    def client(self) -> MlflowClient:
        named = f"{self.setting}={self.shown_uri}"
        if self.uri.partition(":")[0] in _UNITY_CATALOG:
            raise InputError(
                f"{named} is Unity Catalog, which dote does not support. Give an MLflow server or database"
            )
        if "://" not in self.uri and not self.uri.startswith("databricks"):
            raise InputError(f"{named} is not a URI such as http://HOST:5000 or sqlite:///FILE, nor `workspace`")
        prepare_environment()
        from mlflow import MlflowClient

        require_database(self.uri)
        if self.file:
            ensure_made(self.file)
            close_pooled_connections(self.uri)
        client = MlflowClient(self.uri, self.uri)
        if self.workspace_store:
            self.workspace_store.relocate()
        return client

    @contextmanager
    def calling(self) -> Iterator[MlflowClient]:
        """Yield the client, and turn MLflow's failures inside the block into one clear error."""
        prepare_environment()
        with translating_errors(self.uri):
            client = self.client
            # An interrupted query keeps its lock on an SQLite file, and the run could then not be closed.
            with deferred(*([signal.SIGINT, signal.SIGTERM] if self.file else [])):
                yield client

    def require_writable(self) -> None:
        if self.file and self.file.exists() and not is_writable(self.file):
            raise InputError.at(self.file, None, "cannot be written (permission denied)")

    def experiment_id(self, name: str) -> str:
        """Return the experiment's id, making it if need be. Check that new runs can store their artefacts."""
        self.require_writable()
        with self.calling() as client:
            from mlflow.exceptions import MlflowException

            if store := self.workspace_store:
                store.relocate(name if store.home == self.folder.resolve() else None)
            if (experiment := client.get_experiment_by_name(name)) is None:
                try:
                    client.create_experiment(name, self._new_location())
                except MlflowException as error:
                    if error.error_code != "RESOURCE_ALREADY_EXISTS":  # another command has just made it
                        raise
                experiment = client.get_experiment_by_name(name)
            assert experiment is not None
            require_artefact_driver(experiment.artifact_location)
            return str(experiment.experiment_id)

    def _new_location(self) -> str | None:
        if not (self.server_uri or self.artefacts.local):
            return str(self.artefacts)
        return self.workspace_store.artefacts.as_uri() if self.workspace_store else None


def prepare_environment() -> None:
    """Set defaults for MLflow's environment variables. Call this before MLflow is imported."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    logging.getLogger("alembic").setLevel(logging.WARNING)
