"""Where the pipeline's work runs, and what it reports to. None of this changes a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

from dote.cluster.settings import ClusterSettings
from dote.core.cache import Cache
from dote.core.storage import Location


@dataclass(frozen=True)
class Runtime:
    """The storage, cache and workers for a job. By default, work runs in this process and is cached in memory."""

    storage: Location  # for checkpoints, which all workers must reach
    cache: Cache = field(default_factory=Cache)
    workers: int | None = 1  # None starts Ray actors where they save time
    cluster: ClusterSettings = field(default_factory=ClusterSettings)

    @property
    def for_small_jobs(self) -> Runtime:
        """The runtime for a few LPs beside a training, whose number of workers is not meant for them."""
        return self if self.workers == 1 else replace(self, workers=None)


class Tracker(Protocol):
    """Receives a training's curves. An MLflow run is one."""

    @property
    def id(self) -> str | None: ...

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None: ...


class NoTracker:
    """A tracker that records nothing."""

    id = None

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        pass
