"""From a config to a trained policy: the steps that every command that trains goes through."""

from __future__ import annotations

import dataclasses
import logging
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from dote.cluster.resources import WorkerResources
from dote.cluster.training import run_job
from dote.config.train import LearningConfig
from dote.core.arrays import Ints, fingerprint, from_iso, iso, spread
from dote.core.errors import InputError
from dote.core.identity import identity_text
from dote.core.progress import progress
from dote.core.settings import narrowed
from dote.evaluation.scoring import Scorer, ratios, scores_at
from dote.models.factory import Footprint, footprint
from dote.models.settings import PriceSettings
from dote.pipeline.problem import TraceProblem
from dote.policy.policy import Lineage, Policy
from dote.tracking.runs import Run
from dote.traffic.windows import TimeSplit
from dote.training.job import TrainingJob
from dote.training.loop import TrainingInputs
from dote.training.memory import require_memory
from dote.training.plan import Plan
from dote.training.state import Weights
from dote.workspace.policies import open_policy
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)
_RATED_TUNNELS = 2**20  # times × tunnels, which bounds the LP work behind the validation ratio
_RATED_TIMES = 2, 256


@dataclass(frozen=True, eq=False)
class TrainingSetup:
    config: LearningConfig
    problem: TraceProblem
    job: TrainingJob
    init: Policy | None

    @classmethod
    def configured(cls, config: LearningConfig, purpose: str = "") -> TrainingSetup:
        """On the standard split of the configured dataset. Whatever can be refused is refused before slow work."""
        workspace = Workspace.of(config)
        dataset = workspace.dataset(config.dataset)
        require_workers(config)
        split = TimeSplit.of(dataset.trace, config.history, config.training.validation_share)
        if not config.tunnels.path:
            pairs = len(dataset.trace.pairs)
            _affordable_footprint(config, pairs, tunnels=pairs)
        init = open_policy(config.init, config) if config.init else None
        return cls.of(config, TraceProblem.configured(config, dataset), split, init, purpose)

    @classmethod
    def of(
        cls,
        config: LearningConfig,
        problem: TraceProblem,
        split: TimeSplit,
        init: Policy | None = None,
        purpose: str = "",
    ) -> TrainingSetup:
        """The checkpoint is named by `purpose` and all that decides the weights; the number of workers does not."""
        cost = _affordable_footprint(config, len(problem.tunnels.pairs), len(problem.tunnels))
        plan = Plan.of(config.training, split, cost)
        inputs = TrainingInputs(problem.trace, split, config.training, plan, config.seed, problem.pinned_share)
        if (config.workers or 1) > inputs.plan.batch_size:
            raise InputError(
                f"workers={config.workers} is more than the {inputs.plan.batch_size} windows of a batch, which they "
                "share. Raise training.batch_size, or use fewer workers"
            )
        decisive = config.objective, config.scale, config.model, config.history, config.training, config.seed
        start = [value.numpy() for value in _parameters_of(init, config, problem).values()] if init else []
        data = problem.fingerprint, split.training, split.validation
        name = fingerprint(purpose, identity_text(decisive), *data, *start)
        folder = Workspace.of(config).storage / "checkpoints" / name[:24]
        job = TrainingJob(
            problem.tunnels, config.objective, config.history, config.model, inputs, folder / "state.safetensors"
        )
        return cls(config, problem, job, init)

    def start(self) -> None:
        self.job.start(self.first_parameters())

    def first_parameters(self) -> Weights | None:
        return _parameters_of(self.init, self.config, self.problem) if self.init else None

    def fit(self, run: Run) -> Policy:
        """Train from the checkpoint to the end on `config.workers` workers, logging the curves."""
        config, saved = self.config, self.job.state()
        logged = saved.step if saved.curve else -1
        with progress("Training", self.job.inputs.plan.steps) as advance:
            advance(saved.step)
            states = run_job(self.job, config.workers, config.cluster, Workspace.of(config).storage, advance)
            with closing(states):
                for state in states:
                    log_curve(run, state.curve, logged)
                    logged = state.step
        return self.policy(run.id)

    def policy(self, run_id: str | None) -> Policy:
        state = self.job.state()
        lineage = self.lineage(run_id).model_copy(update={"training_s": state.curve[-1]["seconds"]})
        return Policy(self.job.final_model(state), self.config.model, lineage)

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
            config=_recipe(self.config),
        )

    def validation_ratio(self, policy: Policy) -> float | None:
        """The mean ratio on a sample of the validation times, from before any refit on them."""
        targets = rated_targets(self.config, self.problem, self.job.inputs.split.validation)
        if not len(targets):
            return None
        if self.job.inputs.plan.refit_steps:
            policy = dataclasses.replace(policy, model=self.job.best_model())
        # `workers` is meant for training here, and this little is seldom worth Ray's start.
        optima = self.problem.optima(targets, narrowed(self.config, LearningConfig, workers=None))
        return float(
            ratios(scores_at(Scorer(policy, policy.objective), self.problem.trace, targets), optima.value).mean()
        )


def rated_targets(config: LearningConfig, problem: TraceProblem, validation: Ints) -> Ints:
    """The validation times whose optimum is solved."""
    count = config.training.rated_times
    if count is None:
        count = min(max(_RATED_TUNNELS // len(problem.tunnels), _RATED_TIMES[0]), _RATED_TIMES[1])
    return spread(validation, count)


def require_workers(config: LearningConfig) -> None:
    """Refuse at once what this machine cannot hold. Another cluster is asked when it is joined."""
    if not config.cluster.address:
        WorkerResources.of(config.cluster, config.workers)


def log_curve(run: Run, curve: list[dict[str, float]], after_step: int) -> None:
    for point in curve:
        if point["step"] > after_step:
            run.log_metrics({name: value for name, value in point.items() if name != "step"}, int(point["step"]))


def _affordable_footprint(config: LearningConfig, pairs: int, tunnels: int) -> Footprint:
    cost = footprint(pairs, tunnels, config.objective, config.history, config.model)
    require_memory(cost, config.model, pairs)
    return cost


def _recipe(config: LearningConfig) -> dict[str, Any]:
    """What would train the same policy again. It leaves out addresses, which may hold credentials."""
    whole = dataclasses.asdict(config)
    return {name: whole[name] for name in ("tunnels", "pinned", "training", "seed")}


def _parameters_of(init: Policy, config: LearningConfig, problem: TraceProblem) -> Weights:
    """An MLP's weights fit only its own tunnels. The price model's fit any, and any number of rounds."""
    theirs = {"objective": init.objective, "history": init.history, **_dotted(init.options)}
    ours = {"objective": config.objective, "history": config.history, **_dotted(config.model)}
    needed = [f"{name}={value}" for name, value in theirs.items() if name != "model.rounds" and ours.get(name) != value]
    if needed:
        raise InputError(
            f"init={config.init} has another shape than this model. To start from it, set {' '.join(needed)}"
        )
    if not isinstance(config.model, PriceSettings):
        init.require_network(problem.tunnels.topology, problem.trace.name)
        if init.tunnels.fingerprint != problem.tunnels.fingerprint:
            raise InputError(f"init={config.init} is an MLP for other tunnels; only model=price carries over")
    return {name: value.detach() for name, value in init.model.named_parameters()}


def _dotted(options: Any) -> dict[str, Any]:
    return {
        "model" if name == "kind" else f"model.{name}": value for name, value in dataclasses.asdict(options).items()
    }
