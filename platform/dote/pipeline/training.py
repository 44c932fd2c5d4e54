"""From settings and a dataset to a trained policy."""

from __future__ import annotations

import dataclasses
import logging
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from dote.cluster.resources import WorkerResources
from dote.cluster.training import run_job
from dote.core.arrays import Ints, fingerprint, from_iso, iso, spread
from dote.core.errors import InputError
from dote.core.identity import identity_text
from dote.core.progress import progress
from dote.core.settings import dotted, narrowed
from dote.evaluation.scoring import ratios
from dote.formats.settings import changed_table_keys
from dote.models.factory import footprint
from dote.models.kind import MODELS, Footprint
from dote.pipeline.problem import TraceProblem
from dote.pipeline.runtime import NoTracker, Runtime, Tracker
from dote.pipeline.settings import LearningSettings
from dote.pipeline.side_files import check_keys, side_files
from dote.policy.policy import Lineage, Policy
from dote.routing.closed_loop import run_closed_loop
from dote.routing.settings import DecisionSettings
from dote.traffic.base_dataset import BaseDataset
from dote.traffic.windows import TimeSplit, stretches
from dote.training.job import TrainingJob
from dote.training.loop import TrainingInputs
from dote.training.memory import require_memory
from dote.training.plan import LimitsCost, Plan
from dote.training.state import TrainingState, Weights

log = logging.getLogger(__name__)
_RATED_TUNNELS = 2**20  # times × tunnels, which bounds the LP work behind the validation ratio
_RATED_TIMES = 2, 256


@dataclass(frozen=True, eq=False)
class TrainingSetup:
    """A training that has been checked and planned, and has not yet taken a step."""

    settings: LearningSettings
    problem: TraceProblem
    job: TrainingJob
    init: Policy | None
    runtime: Runtime

    @classmethod
    def on_dataset(
        cls,
        settings: LearningSettings,
        dataset: BaseDataset,
        runtime: Runtime,
        init: Policy | None = None,
        purpose: str = "",
    ) -> TrainingSetup:
        """Plan a training on the dataset's standard split. Whatever can be refused is refused before slow work."""
        require_workers(runtime)
        check_keys(settings)
        split = TimeSplit.of(dataset.trace, settings.history, settings.training.validation_share, delay=settings.delay)
        if not settings.tunnels.path:
            pairs = len(dataset.trace.pairs)
            _affordable_footprint(settings, pairs, tunnels=pairs)
        problem = TraceProblem.from_settings(settings, dataset, runtime.cache)
        return cls.of(settings, problem, split, init, purpose, runtime=runtime)

    @classmethod
    def of(
        cls,
        settings: LearningSettings,
        problem: TraceProblem,
        split: TimeSplit,
        init: Policy | None = None,
        purpose: str = "",
        *,
        runtime: Runtime,
    ) -> TrainingSetup:
        """Plan a training on this split. Its checkpoint is named by `purpose` and all that decides the weights."""
        cost = _affordable_footprint(settings, len(problem.tunnels.pairs), len(problem.tunnels))
        decision = narrowed(settings, DecisionSettings)
        limits = LimitsCost.of(settings.operable, len(problem.tunnels), cost.through_limits)
        plan = Plan.of(settings.training, split, cost, limits)
        inputs = TrainingInputs(
            problem.trace, split, settings.training, plan, settings.seed, problem.pinned_share, decision
        )
        if (runtime.workers or 1) > plan.batch_size:
            parts = "windows" if plan.run_length == 1 else f"runs of {plan.run_length} windows"
            raise InputError(
                f"workers={runtime.workers} is more than the {plan.batch_size} {parts} of a batch, which they "
                "share. Raise training.batch_size, or use fewer workers"
            )
        decisive = (
            settings.objective,
            settings.scale,
            settings.model,
            settings.history,
            settings.training,
            settings.seed,
            *([] if decision == DecisionSettings() else [decision]),
        )
        start = [value.numpy() for value in _parameters_of(init, settings, problem).values()] if init else []
        data = problem.fingerprint, split.training, split.validation
        name = fingerprint(purpose, identity_text(decisive), *data, *start)
        folder = runtime.storage / "checkpoints" / name[:24]
        job = TrainingJob(
            problem.tunnels, settings.objective, settings.history, settings.model, inputs, folder / "state.safetensors"
        )
        return cls(settings, problem, job, init, runtime)

    @property
    def decision(self) -> DecisionSettings:
        return self.job.inputs.decision

    def start(self) -> None:
        self.job.start(self.first_parameters())

    def first_parameters(self) -> Weights | None:
        return _parameters_of(self.init, self.settings, self.problem) if self.init else None

    def fit(self, tracker: Tracker | None = None) -> Policy:
        """Train from the checkpoint to the end on the runtime's workers, and log the curves."""
        tracker, runtime, saved = tracker or NoTracker(), self.runtime, self.job.state()
        logged = saved.step if saved.curve else -1
        with progress("Training", self.job.inputs.plan.steps) as advance:
            advance(saved.step)
            states = run_job(self.job, runtime.workers, runtime.cluster, runtime.storage, advance)
            with closing(states):
                for state in states:
                    log_curve(tracker, state.curve, logged)
                    logged = state.step
        return self.policy(tracker.id, self.job.last_state())

    def policy(self, run_id: str | None, state: TrainingState | None = None) -> Policy:
        state = state or self.job.state()
        lineage = self.lineage(run_id).model_copy(update={"training_s": state.curve[-1]["seconds"]})
        return Policy(self.job.final_model(state), self.settings.model, lineage, self.decision)

    def lineage(self, run_id: str | None) -> Lineage:
        dataset, trace = self.problem.dataset, self.problem.trace
        last_seen = trace.times[self.job.inputs.split.validation[-1]]
        policy_pairs = set(trace.topology.named(trace.pairs))
        # On what is mostly the same network, it also remembers the traffic that its starting point saw.
        if self.init and 2 * len(policy_pairs.intersection(self.init.pairs)) > len(policy_pairs):
            last_seen = max(last_seen, from_iso(self.init.lineage.last_seen))
        return Lineage(
            dataset=dataset.name,
            dataset_version=dataset.version,
            dataset_fingerprint=dataset.fingerprint,
            interval_s=trace.interval_s,
            scale=trace.scale,
            last_seen=iso(last_seen),
            run_id=run_id,
            config=_recipe(self.settings),
        )

    def validation_ratio(self, policy: Policy) -> float | None:
        """Return the mean ratio on a sample of the validation times, from before any refit on them."""
        targets = rated_targets(self.settings, self.problem, self.job.inputs.split.validation)
        if not len(targets):
            return None
        if self.job.inputs.plan.refit_steps:
            policy = dataclasses.replace(policy, model=self.job.best_model(self.job.last_state()))
        optima = self.problem.solve(targets, self.runtime.for_small_jobs)
        loop = run_closed_loop(policy, policy.objective, self.problem.trace, targets, self.settings.delay)
        return float(ratios(loop.score, optima.value).mean())


def rated_targets(settings: LearningSettings, problem: TraceProblem, validation: Ints) -> Ints:
    """Return the validation times whose optimum is solved. A closed loop needs whole stretches of them."""
    count = settings.training.rated_times
    if count is None:
        count = min(max(_RATED_TUNNELS // len(problem.tunnels), _RATED_TIMES[0]), _RATED_TIMES[1])
    return (stretches if settings.operable.reads_previous else spread)(validation, count)


def require_workers(runtime: Runtime) -> None:
    """Raise InputError if this machine cannot hold the workers. A remote cluster is checked on joining it."""
    if not runtime.cluster.address:
        WorkerResources.of(runtime.cluster, runtime.workers)


def warn_of_settings_left_behind(init: Policy, settings: LearningSettings) -> None:
    """Warn of each limit, cost, screening, delay and length that `init` has and `settings` leave at its default."""
    usual = dotted(vars(DecisionSettings())) | {"length": "hops"}
    theirs = dotted(vars(init.decision)) | {"length": init.tunnels.length}
    ours = dotted(vars(narrowed(settings, DecisionSettings))) | {"length": settings.length}
    if lost := " ".join(f"{name}={theirs[name]}" for name in usual if ours[name] == usual[name] != theirs[name]):
        log.warning("init= takes only the parameters of %s. To keep its other settings, add %s", settings.init, lost)


def log_curve(tracker: Tracker, curve: list[dict[str, float]], after_step: int) -> None:
    for point in curve:
        if point["step"] > after_step:
            tracker.log_metrics({name: value for name, value in point.items() if name != "step"}, int(point["step"]))


def _affordable_footprint(settings: LearningSettings, pairs: int, tunnels: int) -> Footprint:
    cost = footprint(pairs, tunnels, settings.objective, settings.history, settings.model)
    require_memory(cost, settings.model, pairs)
    return cost


def _recipe(settings: LearningSettings) -> dict[str, Any]:
    """Return the settings that would train the policy again, without addresses, which may hold credentials."""
    whole = dataclasses.asdict(settings)
    reading = changed_table_keys(settings) if side_files(settings) else []
    return {name: whole[name] for name in ("tunnels", "pinned", "training", "seed", *reading)}


def _parameters_of(init: Policy, settings: LearningSettings, problem: TraceProblem) -> Weights:
    """Return the parameters of `init`, or raise InputError if they do not fit this model and these tunnels."""
    theirs = {"objective": init.objective, "history": init.history, **_dotted(init.options)}
    ours = {"objective": settings.objective, "history": settings.history, **_dotted(settings.model)}
    kind = MODELS[settings.model.kind]
    free = [f"model.{name}" for name in kind.free_keys]
    needed = [f"{name}={value}" for name, value in theirs.items() if name not in free and ours.get(name) != value]
    if needed:
        raise InputError(
            f"init={settings.init} has another shape than this model. To start from it, set {' '.join(needed)}"
        )
    if not kind.transfers:
        init.require_network(problem.tunnels.topology, problem.trace.name)
        if init.tunnels.fingerprint != problem.tunnels.fingerprint:
            raise InputError(
                f"init={settings.init} is model={kind.name} for other tunnels. A model such as price carries over"
            )
    return {name: value.detach() for name, value in init.model.named_parameters()}


def _dotted(options: Any) -> dict[str, Any]:
    return {
        "model" if name == "kind" else f"model.{name}": value for name, value in dataclasses.asdict(options).items()
    }
