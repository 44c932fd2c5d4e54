"""Run a training job: directly where it has one local worker, and otherwise on Ray Train."""

from __future__ import annotations

from collections.abc import Generator

from dote.cluster.resources import WorkerResources, resources_on_ray
from dote.cluster.settings import ClusterSettings
from dote.core.progress import Advance
from dote.core.storage import Location
from dote.training.job import TrainingJob
from dote.training.process_group import ProcessGroup
from dote.training.state import TrainingState


def run_job(
    job: TrainingJob, workers: int | None, cluster: ClusterSettings, storage: Location, advance: Advance
) -> Generator[TrainingState, None, None]:
    """Train from the checkpoint, and yield later states once they are saved, up to the last.

    Wrap the call in `contextlib.closing`, so that the workers stop at once if the caller's loop ends early.
    """
    if workers in (None, 1) and not cluster.address:
        yield from job.run(ProcessGroup(device=WorkerResources.of(cluster, 1).device), advance)
    elif not job.is_over(job.state()):
        with resources_on_ray(cluster, workers, storage) as resources:
            from dote.cluster.ddp import run_on_workers

            yield from run_on_workers(job, resources, advance)
