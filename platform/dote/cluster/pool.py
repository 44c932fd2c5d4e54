"""Ray actors that each keep a warm worker, and are replaced when they die."""

from __future__ import annotations

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

import ray
from ray.exceptions import ObjectLostError, OutOfMemoryError, RayActorError, RayTaskError

from dote.core.errors import DoteError

log = logging.getLogger(__name__)

# One task to work on and one in hand, so that an actor never waits for the driver.
_TASKS_PER_ACTOR = 2
_MOST_DEATHS_PER_TASK = 5
_PATIENCE_S = 60

Numbered = tuple[int, Any]
Message = tuple[str, int, str]  # the logger's name, the level and the text


class _Relay(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[Message] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append((record.name, record.levelno, record.getMessage()))


class DoteWorker:
    """The Ray actor. Its log messages go back with each result, and the driver logs them."""

    def __init__(self) -> None:
        self._relay = _Relay()
        logging.getLogger("dote").addHandler(self._relay)
        logging.getLogger("dote").setLevel(logging.INFO)

    def prepare(self, make_worker: Callable[[], Callable[[Any], Any]]) -> tuple[None, list[Message]]:
        self._worker = make_worker()
        return None, []

    def work(self, task: Any) -> tuple[Any, list[Message]]:
        result = self._worker(task)
        messages, self._relay.messages = self._relay.messages, []
        return result, messages


class ActorPool:
    """Runs tasks on actors. Only a started actor gets any, so one that waits for a CPU holds up none."""

    def __init__(self, make_worker: Callable[[], Callable[[Any], Any]], tasks: Iterator[Numbered]) -> None:
        self._make_worker = ray.put(make_worker)
        self._actor_class: Any = ray.remote(num_cpus=1)(DoteWorker)
        self._fresh, self._again = tasks, deque[Numbered]()
        self._calls: dict[Any, tuple[Any, Numbered | None]] = {}  # oldest first: the actor, and its task if it has one
        self._deaths = Counter[int | None]()

    def run(self, actors: int) -> Iterator[Numbered]:
        try:
            for _ in range(actors):
                self._start_actor()
            while self._has_work():
                ready, _ = ray.wait(list(self._calls), timeout=_PATIENCE_S)
                if ready:
                    yield from self._collect(ready[0], actors)
                elif not any(task for _, task in self._calls.values()):
                    log.info("Waiting for the cluster to start an actor; its CPUs may be taken.")
        finally:
            if ray.is_initialized():
                for actor, _ in self._calls.values():
                    ray.kill(actor)

    def _has_work(self) -> bool:
        if not self._again and not any(task for _, task in self._calls.values()):
            task = next(self._fresh, None)
            if task is None:
                return False
            self._again.append(task)
        return True

    def _start_actor(self) -> None:
        actor = self._actor_class.remote()
        self._calls[actor.prepare.remote(self._make_worker)] = actor, None

    def _collect(self, call: Any, actors: int) -> Iterator[Numbered]:
        actor, task = self._calls[call]
        try:
            result, messages = ray.get(call)
        except RayTaskError as error:
            if isinstance(error.cause, DoteError):
                raise error.cause from None
            raise
        except (RayActorError, OutOfMemoryError, ObjectLostError) as error:
            self._replace(actor, error, actors)
            return
        del self._calls[call]
        self._deaths[None] = 0
        for name, level, text in messages:
            logging.getLogger(name).log(level, "%s", text)
        # An actor that is left with no call has no handle either, so Ray frees its CPU.
        for _ in range(1 if task else _TASKS_PER_ACTOR):
            following = self._again.popleft() if self._again else next(self._fresh, None)
            if following:
                self._calls[actor.work.remote(following[1])] = actor, following
        if task:
            yield task[0], result

    def _replace(self, actor: Any, error: Exception, actors: int) -> None:
        ray.kill(actor)
        lost = [self._calls.pop(call)[1] for call, (owner, _) in list(self._calls.items()) if owner is actor]
        self._again.extend(task for task in lost if task)
        # Deaths count against the task that was running, or against None while actors die before they take any.
        place = lost[0][0] if lost[0] else None
        self._deaths[place] += 1
        if self._deaths[place] >= _MOST_DEATHS_PER_TASK * (actors if place is None else 1):
            cause = f"actors died {self._deaths[place]} times at the same point, perhaps for lack of memory"
            raise DoteError(f"{cause}. Ray said: {str(error).splitlines()[0]}") from error
        log.warning("An actor died. Another takes its place and its work.")
        self._start_actor()
