"""Run tasks on warm workers."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from dote.cluster.settings import ClusterSettings

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    make_worker: Callable[[], Callable[[Task], Result]],
    tasks: Iterable[Task],
    count: int,
    *,
    workers: int | None,
    cluster: ClusterSettings,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each task's place and its result."""
    if count:
        yield from enumerate(map(make_worker(), tasks))
