"""Trials on Ray Tune. Tune places, restarts and stops them; the caller chooses and records them.

A trial goes on from its job's own checkpoint, so Tune stores nothing that is needed later.
"""

from __future__ import annotations

import logging
import math
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain
from types import SimpleNamespace
from typing import Any, Protocol, SupportsFloat

import ray
import torch
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search import Searcher

from dote.cluster.embedded import environment
from dote.cluster.resources import WorkerResources
from dote.core.errors import DoteError
from dote.models.base import Model
from dote.training.job import TrainingJob
from dote.training.process_group import ProcessGroup
from dote.training.state import TrainingState, Weights

log = logging.getLogger(__name__)

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "RAY_AIR_NEW_OUTPUT": "0",  # the new output prints a banner even at verbose=0
}
# Tune asks that a trial hold something, and one with several workers must leave them the CPUs.
_TOKEN_RESOURCES = {"memory": 2.0**20}


@dataclass(frozen=True)
class TrialCheck:
    """A trial's state at one of its checkpoints."""

    step: int
    share: float  # of its steps
    cost: float  # of its best weights so far; lower is better
    curve: list[dict[str, float]]
    rating: Any = None  # all that the task's `cost_of` returned


@dataclass(frozen=True, eq=False)
class TrialTask:
    """One trial to run: its training job, and the function that gives a model's cost."""

    number: int
    job: TrainingJob
    parameters: Weights | None  # to start from, where the job has no checkpoint yet
    cost_of: Callable[[Model], SupportsFloat]

    def checks(self, states: Iterable[TrainingState]) -> Iterator[TrialCheck]:
        """Yield a check for each state. That of step 0 is skipped, unless the training has no steps."""
        steps, rated_loss = self.job.inputs.plan.steps, math.nan
        rating: SupportsFloat = math.nan
        for state in states:
            if state.step or self.job.is_over(state):
                if state.best_loss != rated_loss:
                    rated_loss, rating = state.best_loss, self.cost_of(self.job.best_model(state))
                yield TrialCheck(state.step, state.step / steps if steps else 1.0, float(rating), state.curve, rating)


class Trials(Protocol):
    """Supplies trials and records their progress. It is called only in the driver, so workers need no MLflow."""

    def next(self) -> TrialTask | None:
        """Return the next trial to run, or None if there are no more."""

    def started(self, number: int) -> None: ...

    def checked(self, number: int, check: TrialCheck) -> None: ...

    def ended(self, number: int, error: str | None) -> None:
        """Record that a trial finished, was stopped by ASHA, or failed. It is not called if the budget runs out."""


@dataclass(frozen=True)
class Asha:
    """The settings of early stopping by ASHA, and the results of the trials that ended before a resume."""

    grace: float  # the share of its steps that every trial gets
    reduction: float
    earlier: Sequence[Sequence[tuple[float, float]]] = ()  # for each trial that has ended: its shares and costs


def run_trials(
    trials: Trials, resources: WorkerResources, at_once: int, asha: Asha | None, budget_s: float | None
) -> None:
    """Run trials, inside `resources_on_ray`. The time budget applies only once some trial has a score."""
    first = trials.next()
    if first is None:
        return
    source = _Source(chain([first], iter(trials.next, None)), resources)
    listener = _Listener(trials, budget_s)
    placement = tune.PlacementGroupFactory([resources.bundle if resources.workers == 1 else _TOKEN_RESOURCES])
    try:
        with tempfile.TemporaryDirectory(prefix="dote-tune-", ignore_cleanup_errors=True) as folder, _quiet_tune():
            tune.Tuner(
                tune.with_resources(DoteTrial, placement),
                tune_config=tune.TuneConfig(
                    search_alg=source,
                    scheduler=_scheduler(asha) if asha else None,
                    num_samples=-1,
                    max_concurrent_trials=at_once,
                    reuse_actors=True,
                    trial_dirname_creator=lambda trial: trial.trial_id,
                ),
                run_config=tune.RunConfig(
                    storage_path=folder,
                    stop=listener,
                    callbacks=[listener],
                    failure_config=tune.FailureConfig(max_failures=resources.retries),
                    checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                    verbose=0,
                ),
            ).fit()
    finally:
        if resources.workers > 1:
            from dote.cluster.ddp import release_workers

            for task in source.tasks:
                release_workers(task.job)
    if listener.failure:
        raise listener.failure


class DoteTrial(tune.Trainable):
    """A trial as a Tune trainable. One step of Tune's trains from one check to the next."""

    def setup(self, config: dict[str, Any]) -> None:
        self._checks = _checks_of(config["reference"])

    def step(self) -> dict[str, Any]:
        try:
            check = next(self._checks)
        except DoteError as error:  # it would happen again, so it is a result and not a reason to retry
            return {"cost": math.nan, "share": 0.0, "error": str(error), "done": True}
        return {"cost": check.cost, "share": check.share, "check": check, "done": check.share == 1}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.cleanup()
        self.setup(new_config)
        return True

    def cleanup(self) -> None:
        self._checks.close()


@dataclass(frozen=True, repr=False)
class _TaskReference:
    """A task by reference, because Tune copies a trial's config often and the tunnels may be large."""

    task: Any
    resources: WorkerResources

    def __deepcopy__(self, memo: object) -> _TaskReference:
        return self


def _checks_of(reference: _TaskReference) -> Generator[TrialCheck, None, None]:
    task: TrialTask = ray.get(reference.task)
    job, resources = task.job, reference.resources
    torch.set_num_threads(resources.cpus)
    if not job.checkpoint.exists():
        job.start(task.parameters)
    saved = job.state()
    if resources.workers == 1 or job.is_over(saved):
        states = job.run(ProcessGroup(device=resources.device if resources.workers == 1 else "cpu"))
    else:
        from dote.cluster.ddp import run_on_workers

        states = run_on_workers(job, resources)
    with closing(states):
        for check in task.checks(chain([saved], states)):
            if check.share == 1:
                for _ in states:  # the workers leave in good order before the next trial asks for their CPUs
                    pass
            yield check


class _Source(Searcher):
    def __init__(self, tasks: Iterator[TrialTask], resources: WorkerResources) -> None:
        super().__init__(metric="cost", mode="min")
        self._coming, self._resources = tasks, resources
        self.tasks: list[TrialTask] = []

    def suggest(self, trial_id: str) -> Any:
        task = next(self._coming, None)
        if task is None:
            return Searcher.FINISHED
        self.tasks.append(task)
        return {"number": task.number, "reference": _TaskReference(ray.put(task), self._resources)}

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        """Do nothing, since `_Listener` handles the end of a trial."""

    def __getstate__(self) -> dict[str, Any]:
        """Save nothing. Tune stores its searcher, but dote never reads it back."""
        return {}


class _Listener(tune.Callback, tune.Stopper):
    """Passes Tune's events to the caller, and stops the sweep when its time is up or the caller has failed."""

    def __init__(self, trials: Trials, budget_s: float | None) -> None:
        self._trials, self._scored = trials, set[str]()
        self._deadline = time.monotonic() + (budget_s or math.inf)
        self.failure: Exception | None = None

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        (self._scored.add if "check" in result else self._scored.discard)(trial_id)
        return False

    def stop_all(self) -> bool:
        return self.failure is not None or (bool(self._scored) and time.monotonic() > self._deadline)

    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._notify(self._trials.started, trial)

    def on_trial_result(self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **info: Any) -> None:
        if "check" in result:
            self._notify(self._trials.checked, trial, result["check"])

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._notify(self._trials.ended, trial, trial.last_result.get("error"))

    def on_trial_recover(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        log.warning("Trial %d died. It goes on from its checkpoint.", trial.config["number"])

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._scored.discard(trial.trial_id)
        cause = " ".join(str(trial.get_pickled_error() or "").split())[-300:]
        self._notify(self._trials.ended, trial, f"it died more often than cluster.retries allows. Ray said: {cause}")

    def _notify(self, callback: Callable[..., None], trial: Any, *arguments: Any) -> None:
        try:
            callback(trial.config["number"], *arguments)
        except Exception as error:  # Tune would take it for the trial's own
            self.failure = self.failure or error

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def __deepcopy__(self, memo: object) -> _Listener:
        return self


def _scheduler(asha: Asha) -> Any:
    """Make an ASHA scheduler that compares trials at equal shares of their steps, and replay the earlier ones."""
    options: dict[str, Any] = {"max_t": 1, "grace_period": asha.grace, "reduction_factor": asha.reduction}
    scheduler: Any = ASHAScheduler("share", "cost", "min", **options)
    for number, costs in enumerate(asha.earlier):
        trial = SimpleNamespace(trial_id=f"earlier-{number}")
        scheduler.on_trial_add(None, trial)
        for share, cost in costs:
            scheduler.on_trial_result(None, trial, {"share": share, "cost": cost})
    return scheduler


@contextmanager
def _quiet_tune() -> Iterator[None]:
    """Silence Tune's log of a failed trial; we report it in one line."""
    logger = logging.getLogger("ray.tune")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with environment(_TUNE_ENVIRONMENT):
            yield
    finally:
        logger.setLevel(level)
