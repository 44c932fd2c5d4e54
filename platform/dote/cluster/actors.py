"""Run tasks on warm workers: in this process where the job is small, and otherwise on Ray actors."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeVar

import psutil

from dote.cluster.runtime import is_running, ray_runtime, require_resources
from dote.cluster.settings import ClusterSettings
from dote.core.errors import InputError
from dote.core.machine import available_bytes, local_cpus

Task = TypeVar("Task")
Result = TypeVar("Result")

# What actors must save to be worth starting, with Ray running already and without.
_ACTOR_START_S = 5.0
_RAY_START_S = 15.0
_LEAST_PROBE_S = 1.0


def run_tasks(
    make_worker: Callable[[], Callable[[Task], Result]],
    tasks: Iterable[Task],
    count: int,
    *,
    workers: int | None,
    cluster: ClusterSettings,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each task's place among the `count` tasks, and its result, as results arrive.

    Every actor calls `make_worker` once. It, the tasks and the results travel between machines, so they hold data and
    not paths. Tasks are drawn only as they are needed, and the task of an actor that dies is run again.

    `workers` is the number of actors. Without a cluster address, 1 means this process, and None starts here and moves
    to actors if the work proves long enough. With one, None means an actor for each CPU.

    Wrap the call in `contextlib.closing`, so that Ray stops at once if the caller's loop ends early.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}; it must be 1 or more")
    if not count:
        return
    numbered, left = enumerate(tasks), count
    if not cluster.address and workers in (None, 1):
        most_actors = workers or (_cluster_cpus() if is_running() else cluster.cpus or local_cpus())
        workers, left = yield from _run_here(make_worker, numbered, count, most_actors)
        if not left:
            return
    from dote.cluster.pool import ActorPool

    if workers and not cluster.address:
        require_resources(cluster, f"workers={workers}", cpus=workers)
    with ray_runtime(cluster):
        workers = workers or max(1, _cluster_cpus())
        require_resources(cluster, f"workers={workers}", cpus=workers)
        yield from ActorPool(make_worker, numbered).run(min(workers, left))


def _run_here(
    make_worker: Callable[[], Callable[[Task], Result]], tasks: Iterator[tuple[int, Task]], count: int, most_actors: int
) -> Generator[tuple[int, Result], None, tuple[int, int]]:
    """Work until actors would finish the rest sooner. Return how many to start, and the number of tasks left."""
    worker = make_worker()
    probe_s = 0.0
    for place, task in tasks:
        start = time.perf_counter()
        result = worker(task)
        probe_s += time.perf_counter() - start if place else 0  # the first task pays for warming up
        yield place, result
        left = count - place - 1
        if most_actors > 1 and left > 1 and probe_s >= _LEAST_PROBE_S:
            actors = min(most_actors, left, _copies_that_fit())
            if probe_s / place * left * (1 - 1 / actors) > (_ACTOR_START_S if is_running() else _RAY_START_S):
                return actors, left
    return 1, 0


def _copies_that_fit() -> int:
    """Estimate how many processes like this one, which holds a warm worker, the free memory has room for."""
    return max(1, int(available_bytes() // psutil.Process().memory_info().rss))


def _cluster_cpus() -> int:
    import ray

    return int(ray.cluster_resources().get("CPU", 0))
