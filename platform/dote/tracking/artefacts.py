"""Copying files to and from MLflow's artefact store."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dote.core.storage import Location
from dote.tracking.client import Connection
from dote.tracking.drivers import require_artefact_driver
from dote.tracking.errors import MissingDriverError, TrackingError, one_line, without_password
from dote.tracking.relocation import local_path

_MISSING = "RESOURCE_DOES_NOT_EXIST"


def upload_folder(connection: Connection, source: Path, run_id: str, folder: str | None = None) -> str:
    """Copy what `source` holds to `folder` among the run's artefacts, and return that folder's address."""
    with connection.calling() as client:
        address = "/".join(filter(None, [client.get_run(run_id).info.artifact_uri, folder]))
        place = _located(connection, address)
        with _transferring(connection, place):
            # MLflow remembers a run's folder by the run's id, which a workspace shares with its copies.
            if connection.workspace_store and (target := local_path(place)):
                for file in filter(Path.is_file, source.rglob("*")):
                    Location(str(target), file.relative_to(source).parts).write(file.read_bytes())
            else:
                client.log_artifacts(run_id, str(source), folder)
    return address


def download_folder(connection: Connection, address: str, destination: Path) -> Path | None:
    """Copy the folder at `address` into `destination` and return the copy, or None if nothing is there."""
    with connection.calling():
        from mlflow.artifacts import download_artifacts
        from mlflow.exceptions import MlflowException

        place, uri = _located(connection, address), connection.uri
        with _transferring(connection, place):
            try:
                return Path(download_artifacts(place, dst_path=str(destination), tracking_uri=uri, registry_uri=uri))
            except MlflowException as error:
                if error.error_code != _MISSING and "No such" not in str(error) and _MISSING not in str(error):
                    raise
    return None


def _located(connection: Connection, address: str) -> str:
    require_artefact_driver(address)
    return connection.workspace_store.located(address) if connection.workspace_store else address


@contextmanager
def _transferring(connection: Connection, address: str) -> Iterator[None]:
    """Turn an artefact store's errors, which MLflow passes on from its library, into `TrackingError`."""
    from mlflow.exceptions import MlflowException
    from requests import RequestException

    store = f"MLflow's artefact store {without_password(address)}"
    try:
        yield
    except (MlflowException, RequestException):
        raise
    except ImportError as error:
        raise MissingDriverError(f"{store} needs a package that is not installed: {error}") from None
    except Exception as error:
        raise TrackingError(f"{store} failed: {one_line(error, connection.uri)}") from None
