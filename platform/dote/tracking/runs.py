"""One MLflow run. If the server is lost after it has started, the work goes on and only the record suffers."""

from __future__ import annotations

import json
import logging
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_jsonable_python

from dote.core.storage import Location
from dote.tracking.artefacts import upload_folder
from dote.tracking.client import Connection
from dote.tracking.drivers import require_artefact_driver
from dote.tracking.errors import TrackingError, without_password

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger(__name__)
_LONGEST_PARAMETER = 6000


class Run:
    """An open MLflow run. After a request fails, later ones are skipped, and `failure` holds the error."""

    def __init__(self, connection: Connection, run_id: str) -> None:
        self.connection, self.id = connection, run_id
        self.failure: TrackingError | None = None
        self._saved: list[str] = []

    def log_config(self, config: Mapping[str, Any]) -> None:
        """Log a config as parameters with dotted names, and whole as config.json."""
        from mlflow.entities import Param

        parameters = [Param(name, without_password(str(value))[:_LONGEST_PARAMETER]) for name, value in _flat(config)]
        self._send(lambda client: client.log_batch(self.id, params=parameters))
        text = without_password(json.dumps(config, indent=1, ensure_ascii=False, default=to_jsonable_python))
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "config.json").write_bytes(text.encode())
            self._send(lambda _: upload_folder(self.connection, Path(scratch), self.id))

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        from mlflow.entities import Metric

        batch = [Metric(name, float(value), int(time.time() * 1000), step) for name, value in metrics.items()]
        self._send(lambda client: client.log_batch(self.id, metrics=batch))

    def set_tags(self, tags: Mapping[str, object]) -> None:
        from mlflow.entities import RunTag

        self._send(lambda client: client.log_batch(self.id, tags=[RunTag(*map(str, tag)) for tag in tags.items()]))

    def log_files(self, files: Iterable[Location], folder: str | None = None) -> None:
        """Upload saved files as artefacts. If that fails, the error tells the user where they are saved."""
        with tempfile.TemporaryDirectory() as scratch:
            for file in files:
                self._saved.append(str(file.parent))
                Path(scratch, file.parts[-1]).write_bytes(file.read())
            self._send(lambda _: upload_folder(self.connection, Path(scratch), self.id, folder))

    def end(self, status: str) -> None:
        """End the run as FINISHED, FAILED or KILLED."""
        self._send(lambda client: client.set_terminated(self.id, status))

    def raise_if_incomplete(self) -> None:
        if self.failure:
            saved = f" The results are safe in {self._saved[-1]}" if self._saved else ""
            raise TrackingError(f"{self.failure}. Run {self.id} is not fully recorded.{saved}") from self.failure

    def _send(self, request: Callable[[MlflowClient], object]) -> None:
        if self.failure:
            return
        try:
            with self.connection.calling() as client:
                request(client)
        except TrackingError as error:
            self.failure = error
            log.warning("%s. The work goes on, and will be saved", error)


def start_run(connection: Connection, experiment: str, name: str, parent: Run | None = None) -> Run:
    tags = {"mlflow.parentRunId": parent.id} if parent else {}
    experiment_id = connection.experiment_id(experiment)
    with connection.calling() as client:
        return Run(connection, client.create_run(experiment_id, tags=tags, run_name=name).info.run_id)


def reopen_run(connection: Connection, run_id: str) -> Run | None:
    """Resume a run. Return None if the store lacks it, has deleted it, or does not let this user change it."""
    with connection.calling() as client:
        from mlflow.exceptions import MlflowException

        try:
            info = client.get_run(run_id).info
            if info.lifecycle_stage != "active":
                return None
            require_artefact_driver(info.artifact_uri)
            client.update_run(run_id, "RUNNING")
        except MlflowException as error:
            # A server with logins denies a run that it does not have.
            if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "PERMISSION_DENIED"):
                return None
            raise
    return Run(connection, run_id)


def open_run(
    connection: Connection,
    experiment: str,
    name: str,
    tags: Mapping[str, object],
    config: Mapping[str, Any] | None = None,
    *,
    earlier_id: str | None = None,
    remember: Callable[[str], object] = lambda _: None,
    parent: Run | None = None,
) -> Run:
    """Reopen the run `earlier_id` if that is possible. Otherwise start a run, and pass its id to `remember`."""
    if earlier_id and (run := reopen_run(connection, earlier_id)):
        return run
    run = start_run(connection, experiment, name, parent)
    remember(run.id)
    if config is not None:
        run.log_config(config)
    run.set_tags(tags)
    return run


@contextmanager
def tracked_run(
    connection: Connection,
    experiment: str,
    name: str,
    tags: Mapping[str, object],
    config: Mapping[str, Any] | None = None,
    *,
    id_file: Location | None = None,
    start_over: Callable[[], None] | None = None,
) -> Iterator[Run]:
    """Open a command's run, and end it with the block.

    Work that may be cut short keeps the run's id in `id_file`, and later goes on in the same run. To begin such work
    anew, give `start_over`, which discards it. That is called only once the server has answered.
    """
    earlier_id = id_file.read().to_pybytes().decode() if id_file and not start_over and id_file.exists() else None
    if start_over:
        connection.experiment_id(experiment)
        start_over()

    def remember(run_id: str) -> None:
        if id_file:
            id_file.write(run_id.encode())

    with closing_run(
        open_run(connection, experiment, name, tags, config, earlier_id=earlier_id, remember=remember)
    ) as run:
        yield run


@contextmanager
def closing_run(run: Run) -> Iterator[Run]:
    """End the run with a status that says how the block ended."""
    try:
        yield run
    except BaseException as error:
        if isinstance(error, TrackingError) and error.is_down:
            run.failure = error  # so that a silent server is not waited for twice
        run.end("FAILED" if isinstance(error, Exception) else "KILLED")
        raise
    run.end("FINISHED")
    run.raise_if_incomplete()


def _flat(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
