"""Where things are kept.

WORKSPACE/cache/        tunnels and optima, keyed by content; safe to delete
WORKSPACE/mlflow.db     the embedded MLflow store
STORAGE/datasets/       STORAGE is the workspace unless `storage=` is set
STORAGE/checkpoints/
STORAGE/results/        policies and reports, where `out=` is not set
STORAGE/sweeps/         each sweep's record and its trials' checkpoints
STORAGE/mlflow/         the embedded store's artefacts; in the workspace when STORAGE is a URI
"""

from __future__ import annotations

import os
import re
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock

from dote.core.arrays import fingerprint
from dote.core.errors import InputError, did_you_mean, first_few
from dote.core.storage import Location
from dote.tracking.client import Connection
from dote.traffic.dataset import Dataset
from dote.workflows.settings.common import CommonConfig

_VERSIONED = re.compile(r"(.+)@([0-9]+)")
_UNFIT_NAME = re.compile(r"^\.|[/\\\x00-\x1f]|@[0-9]+$")


@dataclass(frozen=True)
class Workspace:
    root: Path
    storage: Location
    mlflow: Connection

    @classmethod
    def of(cls, config: CommonConfig) -> Workspace:
        place = Location.of(config.workspace or os.environ.get("DOTE_WORKSPACE") or "dote-workspace")
        if place.local is None:
            raise InputError(f"workspace={place} is not a local folder, which its SQLite store needs. Use storage=URI")
        place.require_folder()
        storage = Location.of(config.storage) if config.storage else place
        # MLflow does not read `pyarrow.fs` URIs: it would drop an endpoint_override, and upload to another service.
        artefacts = (storage if storage.local else place) / "mlflow"
        return cls(place.local, storage, Connection(config.tracking.uri, place.local, artefacts))

    def cache(self, kind: str) -> Path:
        return self.root / "cache" / kind

    def lock(self, *subject: str) -> FileLock:
        """Held by one process at a time, and released when that process ends, however it ends."""
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.root / "locks" / f"{fingerprint(*subject)[:24]}.lock")

    def dataset_folder(self, name: str) -> Location:
        if _UNFIT_NAME.search(name) or len(name.encode()) > 200:
            cause = "it must be short, hold no slash, not start with a dot, and not end in @NUMBER"
            raise InputError(f"dataset={name} is not a name for a dataset: {cause}")
        return self.storage / "datasets" / name

    def dataset(self, reference: str | None) -> Dataset:
        """NAME, or NAME@VERSION."""
        versioned = _VERSIONED.fullmatch(reference or "")
        name, version = (versioned[1], int(versioned[2])) if versioned else (reference, None)
        if name and Dataset.exists(self.dataset_folder(name)):
            return Dataset.open(self.dataset_folder(name), name, version)
        folder = self.storage / "datasets"
        known = [other for other in folder.names() if Dataset.exists(folder / other)]
        choice = f"It has {first_few(known)}." if known else "It has none; `dote ingest` and `dote synth` make them."
        cause = f"there is no dataset {name!r}" if name else "say which dataset to use, with dataset=NAME"
        raise InputError.at(folder, None, f"{cause}. {choice}{did_you_mean(name or '', known)}")

    def results_folder(self, out: str | None, command: str) -> Location:
        if not out:
            return self.storage / "results" / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{command}-{uuid.uuid4().hex[:6]}"
        folder = Location.of(out)
        folder.require_folder()
        return folder
