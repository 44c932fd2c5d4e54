"""A training job on Ray Train's workers.

Rank 0 writes the job's own checkpoint, and workers that Ray restarts go on from it. Ray Train therefore stores nothing
that is needed later, and its folder is a temporary one.
"""

from __future__ import annotations

import logging
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Generator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import ray
import ray.train
import torch
from ray.exceptions import RayError
from ray.train.torch import TorchConfig, TorchTrainer, get_device
from ray.train.v2._internal.execution.callback import ControllerCallback
from ray.util.placement_group import PlacementGroup
from ray.util.queue import Empty, Queue

from dote.cluster.embedded import environment
from dote.cluster.resources import WorkerResources
from dote.core.errors import DoteError
from dote.core.progress import Advance
from dote.core.storage import Location
from dote.training.job import TrainingJob
from dote.training.process_group import ProcessGroup, join_on_loopback
from dote.training.state import TrainingState

log = logging.getLogger(__name__)

_MESSAGE_INTERVAL_S = 0.5
_PATIENCE_S = 60
_ABORT_TIMEOUT_S = 5
# One machine is never pre-empted in part, and Ray's watcher for that is a process that takes seconds to start.
_EMBEDDED_ENVIRONMENT = {
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": os.environ.get("RAY_TRAIN_ENABLE_PREEMPTION_WATCHER", "0")
}


def run_on_workers(
    job: TrainingJob, resources: WorkerResources, advance: Advance = lambda _: None
) -> Generator[TrainingState, None, None]:
    """Run the job on Ray Train, and yield its saved states up to the last. One may be overwritten unread."""
    release_workers(job)
    first = job.state()
    checks, step, starts = len(first.curve), first.step, 0
    with tempfile.TemporaryDirectory(prefix="dote-train-", ignore_cleanup_errors=True) as folder:
        training = _Training(job, resources, folder)
        try:
            for kind, value in training.messages():
                if kind == "error":
                    raise value
                if kind == "start" and (starts := starts + 1) > 1:
                    log.warning("A training worker died. Training goes on from the checkpoint.")
                elif kind == "step" and value > step:
                    advance(value - step)
                    step = value
                elif kind == "check" and value > checks:
                    checks = len((state := job.state()).curve)
                    yield state
            if len((state := job.state()).curve) > checks:
                yield state
        finally:
            training.stop()
            release_workers(job)


def release_workers(job: TrainingJob) -> None:
    """Free the CPUs of the job's last workers.

    Where the process that started them was killed, Ray does so only with its dashboard on, and the embedded has none.
    """
    record = _placement_record(job)
    if record.exists():
        group = record.read().to_pybytes().decode()
        if ray.util.placement_group_table().get(group, {}).get("state", "REMOVED") != "REMOVED":
            ray.util.remove_placement_group(PlacementGroup(ray.PlacementGroupID.from_hex(group)))
        record.remove()


def _placement_record(job: TrainingJob) -> Location:
    return job.checkpoint.parent / "placement-group"


class _Training:
    """Runs `TorchTrainer.fit` on a thread. On the main one it would block, and turn Ctrl-C into exit status 0."""

    def __init__(self, job: TrainingJob, resources: WorkerResources, folder: str) -> None:
        self._queue = Queue(actor_options={"num_cpus": 0})
        self._controller: Any = None
        self._outcome = Future[None]()
        trainer = TorchTrainer(
            partial(_work, job, resources.cpus, self._queue),
            torch_config=_OneMachine(folder=folder) if resources.is_embedded else TorchConfig(),
            scaling_config=ray.train.ScalingConfig(
                num_workers=resources.workers, use_gpu=bool(resources.gpus), resources_per_worker=resources.bundle
            ),
            run_config=ray.train.RunConfig(
                name=f"dote-{uuid.uuid4().hex[:8]}",
                storage_path=folder,
                failure_config=ray.train.FailureConfig(max_failures=resources.retries),
                callbacks=[_ControllerSender(self._queue)],  # type: ignore[list-item]  # typed as the older Ray Train
            ),
        )
        variables = _EMBEDDED_ENVIRONMENT if resources.is_embedded else {}
        self._thread = threading.Thread(target=self._fit, args=(trainer, variables), daemon=True)
        self._thread.start()

    def messages(self) -> Generator[tuple[str, Any], None, None]:
        """Yield the workers' messages until training has ended."""
        began, has_started = time.monotonic(), False
        while True:
            was_over = self._outcome.done()
            if message := self._next():
                has_started |= message[0] == "start"
                yield message
            elif was_over:
                break
            elif not has_started and time.monotonic() - began > _PATIENCE_S:
                began = time.monotonic()
                log.info("Waiting for the cluster to start the training workers; its resources may be taken.")
        try:
            self._outcome.result()
        except (ray.train.TrainingFailedError, RayError) as error:
            cause = " ".join(str(error).split())[-400:]
            raise DoteError(
                f"training failed, and resume=true goes on from its checkpoint. Ray said: {cause}"
            ) from error

    def stop(self) -> None:
        """Abort the run and wait for `fit` to return, since Ray cannot shut down while a thread waits on it."""
        while self._controller is None and not self._outcome.done():
            self._next()
        if not self._outcome.done():
            with suppress(RayError):  # it exits instead of answering
                ray.get(self._controller.abort.remote(), timeout=_ABORT_TIMEOUT_S)
            ray.kill(self._controller)
        self._thread.join()
        self._queue.shutdown(force=True)

    def _fit(self, trainer: TorchTrainer, variables: dict[str, str]) -> None:
        try:
            with environment(variables):
                trainer.fit()
        except BaseException as error:
            self._outcome.set_exception(error)
        else:
            self._outcome.set_result(None)

    def _next(self) -> tuple[str, Any] | None:
        try:
            kind, value = self._queue.get(timeout=_MESSAGE_INTERVAL_S)
        except Empty:
            return None
        if kind == "controller":
            self._controller = value
        return kind, value


class _ControllerSender(ControllerCallback):
    """Sends Ray Train's controller to the driver, which needs it to stop a run."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue

    def after_controller_start(self, train_run_context: Any) -> None:
        self._queue.put(("controller", ray.get_runtime_context().current_actor))


def _work(job: TrainingJob, threads: int, queue: Queue) -> None:
    context = ray.train.get_context()
    process_group = ProcessGroup(context.get_world_rank(), context.get_world_size(), str(get_device()))
    torch.set_num_threads(threads)
    try:
        if process_group.rank == 0:
            _work_as_rank_zero(job, process_group, queue)
        else:
            for _ in job.run(process_group):
                pass
    except DoteError as error:  # the same would happen again, so the driver stops the run before Ray retries it
        queue.put(("error", error))
        raise


def _work_as_rank_zero(job: TrainingJob, process_group: ProcessGroup, queue: Queue) -> None:
    if group := ray.util.get_current_placement_group():
        _placement_record(job).write(group.id.hex().encode())
    step, told = job.state().step, time.monotonic()
    queue.put(("start", None))

    def advance(steps: int) -> None:
        nonlocal step, told
        step += steps
        if time.monotonic() - told > _MESSAGE_INTERVAL_S or step == job.inputs.plan.steps:
            # `queue.put` waits for an answer, and every worker would wait with it.
            queue.actor.put.remote(("step", step))  # type: ignore[attr-defined]
            told = time.monotonic()

    for state in job.run(process_group, advance):
        queue.put(("check", len(state.curve)))


@dataclass
class _OneMachine(TorchConfig):
    """A Ray Train config whose workers find each other through a file, and connect over loopback."""

    folder: str = ""

    @property
    def backend_cls(self) -> type[Any]:
        return _OneMachineBackend


class _OneMachineBackend(TorchConfig().backend_cls):  # type: ignore[misc]
    def on_start(self, worker_group: Any, config: _OneMachine) -> None:
        meeting, size = str(Path(config.folder, uuid.uuid4().hex)), len(worker_group)
        ray.get(
            [
                worker_group.execute_single_async(rank, join_on_loopback, config.backend, meeting, rank, size)
                for rank in range(size)
            ]
        )
