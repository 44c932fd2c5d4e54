"""The connection to MLflow: the user's server, or an SQLite store in the workspace."""

from __future__ import annotations

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from dote.core.errors import DoteError, InputError
from dote.core.storage import Location
from dote.tracking.sqlite_file import close_pooled_connections, ensure_made, is_made, sqlite_uri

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


class TrackingError(DoteError):
    """MLflow could not be reached, or refused a request."""

    def __init__(self, message: str, is_down: bool = False) -> None:
        super().__init__(message)
        self.is_down = is_down


@dataclass(frozen=True)
class Connection:
    """`folder` holds the embedded store, and `artefacts` its runs' files. Both go unused when `server_uri` is set."""

    server_uri: str | None
    folder: Path
    artefacts: Location

    @property
    def uri(self) -> str:
        return self.server_uri or sqlite_uri(self.folder / "mlflow.db")

    @cached_property
    def file(self) -> Path | None:
        """The store's file, if it is SQLite."""
        if not self.server_uri:
            return self.folder / "mlflow.db"
        if not self.server_uri.startswith(("sqlite:///", "sqlite+pysqlite:///")):
            return None
        from sqlalchemy import make_url

        url = make_url(self.server_uri)
        return None if url.database in (None, "", ":memory:") or "uri" in url.query else Path(str(url.database))

    @property
    def shown_uri(self) -> str:
        return without_password(self.uri)

    @property
    def is_absent(self) -> bool:
        """Whether this is an SQLite store that has not been made yet, which a mere reader should not make."""
        return self.file is not None and not is_made(self.file)

    @cached_property
    def client(self) -> MlflowClient:
        prepare_environment()
        from mlflow import MlflowClient

        if "://" not in self.uri and not self.uri.startswith("databricks"):
            raise InputError(f"tracking.uri={self.uri} is not a URI such as http://HOST:5000 or sqlite:///FILE")
        if self.file:
            ensure_made(self.file)
            close_pooled_connections(self.uri)
        return MlflowClient(self.uri, self.uri)

    @contextmanager
    def calling(self) -> Iterator[MlflowClient]:
        """Inside, MLflow's failures become one clear error."""
        prepare_environment()
        from mlflow.exceptions import MlflowException
        from requests import RequestException
        from sqlalchemy.exc import SQLAlchemyError

        try:
            yield self.client
        except (MlflowException, RequestException, SQLAlchemyError, sqlite3.Error) as error:
            detail = without_password(" ".join(str(error).split()))
            is_down = isinstance(error, RequestException) or "Max retries exceeded" in detail or "timeout" in detail
            cause = "cannot be reached; check that the server is up" if is_down else f"refused: {detail[:400]}"
            raise TrackingError(f"MLflow at {self.shown_uri} {cause}", is_down) from error

    def experiment_id(self, name: str) -> str:
        with self.calling() as client:
            from mlflow.exceptions import MlflowException

            if client.get_experiment_by_name(name) is None:
                local = self.artefacts.local
                location = None if self.server_uri else local.as_uri() if local else str(self.artefacts)
                try:
                    return str(client.create_experiment(name, location))
                except MlflowException as error:
                    if error.error_code != "RESOURCE_ALREADY_EXISTS":  # another command has just made it
                        raise
            experiment = client.get_experiment_by_name(name)
            assert experiment is not None
            return str(experiment.experiment_id)


def prepare_environment() -> None:
    """Call this before MLflow is imported."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    logging.getLogger("alembic").setLevel(logging.WARNING)


def without_password(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^/@\s]*@", r"\1:***@", text)
