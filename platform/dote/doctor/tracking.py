"""Whether MLflow records a run, stores and returns its files, and answers for the registry."""

from __future__ import annotations

import tempfile
from contextlib import suppress
from pathlib import Path

from dote.core.errors import DoteError
from dote.doctor.check import DRIVER, Check
from dote.tracking.artefacts import download_folder, upload_folder
from dote.tracking.client import Connection
from dote.tracking.runs import tracked_run

_REMEDIES = {
    "runs": "Check tracking.uri, that its server is up, and the login in MLFLOW_TRACKING_USERNAME and its password",
    "artefacts": "Give this machine the rights to the artefact store, or start the server with --serve-artifacts",
    "registry": "Give the MLflow server a database as its --backend-store-uri, and this user the right to read models",
}


def mlflow_check(connection: Connection, experiment: str) -> Check:
    """Make a run with one file, read that back, and delete the run where the user may."""
    part = "runs"
    try:
        with tracked_run(connection, experiment, "doctor", {}) as run, tempfile.TemporaryDirectory() as scratch:
            part, sent = "artefacts", Path(scratch, "sent")
            sent.mkdir()
            (sent / "probe.txt").write_text(run.id)
            copy = download_folder(connection, upload_folder(connection, sent, run.id, "doctor"), Path(scratch))
            if not copy or [file.read_text() for file in copy.rglob("probe.txt")] != [run.id]:
                raise DoteError(f"MLflow at {connection.shown_uri} does not return a file that it was given")
            part = "registry"
            with connection.calling() as client:
                client.search_registered_models(max_results=1)
    except (DoteError, OSError) as error:
        return Check("mlflow", DRIVER, "failed", str(error), _REMEDIES[part])
    with suppress(DoteError), connection.calling() as client:
        client.delete_run(run.id)
    return Check("mlflow", DRIVER, "ok", f"runs, artefacts and the registry work at {connection.shown_uri}")
