"""The jobs of a scenario: from the cache where they can be, and otherwise on actors or in this process."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from dote.cluster.actors import run_tasks
from dote.cluster.settings import ClusterSettings
from dote.core.cache import Cache
from dote.core.progress import progress
from dote.evaluation.scenarios.jobs import Job, Results

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JobRunner:
    """Runs a scenario's jobs. Each result is cached as it arrives, so an interrupted call can be resumed."""

    cache: Cache
    workers: int | None
    cluster: ClusterSettings

    def __call__(
        self, description: str, jobs: Sequence[Job], make_worker: Callable[[], Callable[[Any], Results]]
    ) -> list[Results]:
        distinct = {job.key: job for job in jobs}
        known = {key: self.cache.read(key) for key in distinct}
        lacking = ((job, [name for name in job.wanted if name not in known[key]]) for key, job in distinct.items())
        undone = [(job, missing) for job, missing in lacking if missing]
        if len(undone) < len(distinct):
            log.info("%s: %d of %d jobs are in the cache", description, len(distinct) - len(undone), len(distinct))
        tasks = (job.task(missing) for job, missing in undone)
        results = run_tasks(make_worker, tasks, len(undone), workers=self.workers, cluster=self.cluster)
        with progress(description, len(undone)) as advance, closing(results):
            for place, result in results:
                key = undone[place][0].key
                known[key].update(result)
                self.cache.write(key, known[key])
                advance(1)
        return [known[job.key] for job in jobs]
