"""Where things are kept.

WORKSPACE/cache/        tunnels and optima, keyed by content; safe to delete
WORKSPACE/locks/        locks, and notes on unfinished work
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
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from dote.cluster.settings import ClusterSettings
from dote.config.common import CommonConfig
from dote.core.arrays import fingerprint
from dote.core.cache import Cache
from dote.core.errors import InputError, did_you_mean, first_few
from dote.core.storage import Location
from dote.pipeline.runtime import Runtime
from dote.tracking.client import Connection
from dote.tracking.relocation import ARTEFACTS_FOLDER, WorkspaceStore, carried
from dote.tracking.settings import EMBEDDED
from dote.traffic.dataset import Dataset
from dote.workspace.usage import mark_in_use

T = TypeVar("T")
_VERSIONED = re.compile(r"(.+)@([0-9]+)")
_UNFIT_NAME = re.compile(r"^\.|[/\\\x00-\x1f]|@[0-9]+$")


@dataclass(frozen=True)
class Workspace:
    """A command's folders, its connection to MLflow, and the workers that it may use."""

    root: Path
    storage: Location
    mlflow: Connection
    experiment: str = "dote"  # in MLflow
    workers: int | None = None
    cluster: ClusterSettings = field(default_factory=ClusterSettings)

    @classmethod
    def of(cls, config: CommonConfig) -> Workspace:
        place = Location.of(config.workspace or os.environ.get("DOTE_WORKSPACE") or "dote-workspace")
        if place.local is None:
            raise InputError(f"workspace={place} is not a local folder, which its SQLite store needs. Use storage=URI")
        if not place.local.is_dir():  # one that cannot be written can still be read
            place.require_folder()
        storage = Location.of(config.storage) if config.storage else place
        # MLflow does not read `pyarrow.fs` URIs: it would drop an endpoint_override, and upload to another service.
        artefacts = (storage if storage.local else place) / ARTEFACTS_FOLDER
        uri = config.tracking.uri or os.environ.get("MLFLOW_TRACKING_URI") or EMBEDDED
        setting = "tracking.uri" if config.tracking.uri else "MLFLOW_TRACKING_URI"
        mlflow = Connection(None if uri == EMBEDDED else uri, place.local, artefacts, setting)
        return cls(place.local, storage, mlflow, config.tracking.experiment, config.workers, config.cluster)

    @property
    def runtime(self) -> Runtime:
        """The runtime with this workspace's caches and checkpoints, which `dote clean` spares while `self` lives."""
        if not vars(self).get("_is_marked"):
            vars(self)["_is_marked"] = mark_in_use(self.root, self)
        return Runtime(self.storage, Cache(self.cache("")), self.workers, self.cluster)

    def cache(self, kind: str) -> Path:
        is_read_only = self.root.is_dir() and not os.access(self.root, os.W_OK)
        return (Path(_scratch().name) if is_read_only else self.root) / "cache" / kind

    def lock(self, *subject: str) -> FileLock:
        """Return a lock that one process holds at a time. It is released however that process ends."""
        Location.of(self.root / "locks").require_folder()
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        # The workspace may be in use by another path at the same time.
        words = [word.removeprefix(f"{self.root}{os.sep}") for word in subject]
        return FileLock(self.root / "locks" / f"{fingerprint(*words)[:24]}.lock")

    def planned(self, out: str | None, resume: bool, plan: Callable[[str], T], is_begun: Callable[[T], bool]) -> T:
        """Plan a training or a sweep, by calling `plan` with the path of `out`, which helps to name its checkpoints.

        If the workspace has moved, so may `out`. To resume, its earlier paths are then tried too, and the first plan
        that `is_begun` is returned.
        """
        place = Location.of(out) if out else None
        current = plan(str(place or ""))
        if not (place and place.local):
            return current
        note = Location.of(self.root) / "locks" / f"{fingerprint(os.path.relpath(place.local, self.root))[:24]}.out"
        earlier = note.read().to_pybytes().decode().split("\0") if note.exists() else []
        if str(place) not in earlier:
            note.write("\0".join([str(place), *earlier]).encode())
        if not resume or is_begun(current):
            return current
        homes = WorkspaceStore.of(self.root, self.root / ARTEFACTS_FOLDER).homes()
        earlier += [str(carried(place.local, self.root, home)) for home in homes]
        return next(filter(is_begun, map(plan, dict.fromkeys(word for word in earlier if word != str(place)))), current)

    def dataset_folder(self, name: str) -> Location:
        if _UNFIT_NAME.search(name) or len(name.encode()) > 200:
            cause = "it must be short, hold no slash, not start with a dot, and not end in @NUMBER"
            raise InputError(f"dataset={name} is not a name for a dataset: {cause}")
        return self.storage / "datasets" / name

    def dataset(self, reference: str | None) -> Dataset:
        """Open a dataset by NAME or NAME@VERSION."""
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
            (self.storage / "results").require_folder()
            return self.storage / "results" / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{command}-{uuid.uuid4().hex[:6]}"
        folder = Location.of(out)
        folder.require_folder()
        return folder


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """Return a folder that is removed when the process ends."""
    return tempfile.TemporaryDirectory(prefix="dote-")
