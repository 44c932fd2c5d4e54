"""Running a sweep on a stretch of a dataset, to find the best policy. It reads nothing after that stretch."""

from __future__ import annotations

import dataclasses
import logging
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from dote.cluster.resources import resources_on_ray
from dote.config.sweep import SweepSettings
from dote.config.train import LearningConfig
from dote.core.arrays import Floats, Ints, fingerprint
from dote.core.errors import DoteError, InputError
from dote.core.identity import identity_text
from dote.core.settings import narrowed
from dote.core.storage import Location
from dote.network.settings import TunnelSettings
from dote.pipeline.problem import TraceProblem
from dote.pipeline.training import TrainingSetup, log_curve, rated_targets, require_workers
from dote.policy.policy import Policy
from dote.routing.settings import DecisionSettings
from dote.sweeps.ranking import RankingCosts, TrialScorer
from dote.sweeps.space import Params, Space, spelled
from dote.sweeps.trial_log import Trial, TrialLog
from dote.tracking.registry import policy_digest
from dote.tracking.runs import Run
from dote.traffic.dataset import Dataset
from dote.traffic.windows import TimeSplit, routable, stretches
from dote.workspace.policies import policy_in
from dote.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dote.cluster.trials import TrialCheck, TrialTask

log = logging.getLogger(__name__)
_AT_ONCE_WHILE_GROWING = 8
_INITS_FILE = "init-digest"
_NAMING_KEYS = "model", "history", "training", "tunnels", "seed", "init", "objective", "scale"


@dataclass(frozen=True, eq=False)
class SweepOutcome:
    """A sweep's ranked trials, and the best one's policy."""

    trials: list[Trial]  # best first
    configs: list[LearningConfig]  # of each of them
    policy: Policy  # of the first
    validation_times: int
    costs: RankingCosts = field(default_factory=RankingCosts)


def run_sweep(
    config: LearningConfig,
    settings: SweepSettings,
    dataset: Dataset,
    start: int,
    stop: int | None,
    parent: Run,
    *,
    resume: bool = False,
    purpose: str = "",
    workspace: Workspace,
) -> SweepOutcome:
    """Train and validate on the matrices in [start, stop), with a child of `parent` for each trial."""
    sweep = Sweep.of(config, settings, dataset, start, stop, purpose, workspace=workspace)
    with workspace.lock("sweep", str(sweep.folder)):
        if not resume:
            sweep.folder.remove()
        return sweep.run(parent)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A planned sweep. Every trial is scored at the same times, against the optimum on the tunnels of `problem`."""

    space: Space
    problem: TraceProblem
    start: int
    history: int  # the longest
    validation: Ints
    folder: Location
    workspace: Workspace
    inits: dict[str, Policy] = field(default_factory=dict)  # by `init=`; loaded once, since an alias may move

    @classmethod
    def of(
        cls,
        config: LearningConfig,
        settings: SweepSettings,
        dataset: Dataset,
        start: int = 0,
        stop: int | None = None,
        purpose: str = "",
        *,
        workspace: Workspace,
    ) -> Sweep:
        """Plan a sweep. Its folder is named by `purpose` and all that decides a score, but not the number of trials."""
        runtime, space = workspace.runtime, Space(config, settings)
        if config.training.rated_times == 0:
            raise InputError("a sweep scores its trials against the optimum, so training.rated_times cannot be 0")
        require_workers(runtime)
        extremes = space.extremes()
        inits = {name: policy_in(workspace, name) for name in {each.init for each in extremes} if name}
        history = max(extreme.history for extreme in extremes)
        share = config.training.validation_share
        validation = TimeSplit.of(dataset.trace, history, share, start, stop, config.delay).validation
        problem = TraceProblem.from_settings(config, dataset, runtime.cache, int(validation[0]))
        trained = [getattr(config, name) for name in _NAMING_KEYS]
        if (decision := narrowed(config, DecisionSettings)) != DecisionSettings():
            trained.append(decision)
        search = replace(settings, trials=None, budget_s=None, at_once=None)
        name = fingerprint(purpose, identity_text((trained, search, start)), problem.fingerprint, validation)
        folder = _folder(workspace.storage / "sweeps", name, inits)
        return cls(space, problem, start, history, validation, folder, workspace, inits)

    def run(self, parent: Run) -> SweepOutcome:
        """Run the remaining trials, resuming from what the folder holds."""
        if self.inits:
            (self.folder / _INITS_FILE).write(_digest(self.inits).encode())
        trial_log = TrialLog(self.folder, parent, self.workspace.experiment)
        trials = _TrialCoordinator(self, trial_log)
        try:
            if trials.has_more():
                self._tune(trials, trial_log)
            policy = trials.winner()
        finally:
            trial_log.close_unfinished()
        ranked = [trial for trial in trials.ranked() if trial.score is not None or trial.status == "failed"]
        configs = [self.space.config(trial.params) for trial in ranked]
        return SweepOutcome(ranked, configs, policy, len(self.targets), self.costs)

    def split(self, history: int) -> TimeSplit:
        training = routable(self.problem.trace, history + self.space.base.delay, self.start, int(self.validation[0]))
        return TimeSplit(training, self.validation)

    @cached_property
    def costs(self) -> RankingCosts:
        return RankingCosts.of(self.space.base, self.space.settings, self.space.extremes())

    @cached_property
    def targets(self) -> Ints:
        """The times that are scored: whole stretches, if any trial is scored in closed loop."""
        targets = rated_targets(self.space.base, self.problem, self.validation)
        is_closed_loop = any(each.operable.reads_previous for each in self.space.extremes())
        return stretches(self.validation, len(targets)) if is_closed_loop else targets

    @cached_property
    def optima(self) -> Floats:
        return self.problem.solve(self.targets, self.workspace.runtime.for_small_jobs).value

    def _tune(self, trials: _TrialCoordinator, trial_log: TrialLog) -> None:
        runtime, settings = self.workspace.runtime, self.space.settings
        with resources_on_ray(runtime.cluster, runtime.workers, runtime.storage) as resources:
            from dote.cluster.trials import Asha, run_trials

            if runtime.cluster.autoscaling:
                at_once = settings.at_once or max(resources.concurrent_jobs, _AT_ONCE_WHILE_GROWING)
            else:
                at_once = min(settings.at_once or resources.concurrent_jobs, resources.concurrent_jobs)
            log.info("Running trials, %d at a time.", at_once)
            if self.costs != RankingCosts():
                costs = {f"sweep.{name}": cost for name, cost in vars(self.costs).items()}
                log.info("They are ranked by their ratio with the costs %s", spelled(costs))
            earlier = [trial.costs for trial in trial_log.trials if trial.status in ("finished", "stopped")]
            asha = Asha(settings.grace, settings.reduction, earlier) if settings.stopping == "asha" else None
            run_trials(trials, resources, at_once, asha, settings.budget_s)


def validation_metrics(trial: Trial) -> dict[str, float]:
    figures = {"score": trial.score, **trial.figures}
    return {f"validation_{name}": value for name, value in figures.items() if value is not None}


def _folder(sweeps: Location, name: str, inits: dict[str, Policy]) -> Location:
    """`name` covers only the text of `init=`, so a sweep that starts from other weights gets a second folder."""
    digest = _digest(inits)
    first, own = sweeps / name[:24], sweeps / fingerprint(name, digest)[:24]
    is_taken = (first / _INITS_FILE).exists() and (first / _INITS_FILE).read().to_pybytes() != digest.encode()
    return own if is_taken or own.exists() else first


def _digest(inits: dict[str, Policy]) -> str:
    return fingerprint(*(policy_digest(inits[name]) for name in sorted(inits)))


class _TrialCoordinator:
    """Gives Tune its next trials, and writes their progress to the trial log."""

    def __init__(self, sweep: Sweep, trial_log: TrialLog) -> None:
        self._sweep, self._trial_log = sweep, trial_log
        self._waiting = [trial for trial in trial_log.trials if trial.status == "unfinished"]
        self._problems: dict[TunnelSettings, TraceProblem] = {sweep.space.base.tunnels: sweep.problem}

    def has_more(self) -> bool:
        if not self._waiting and (params := self._sweep.space.propose(self._tried())) is not None:
            (self._sweep.folder / f"trial-{len(self._trial_log.trials)}").remove()  # left by an interrupted removal
            self._waiting.append(self._trial_log.add(params))
        return bool(self._waiting)

    def next(self) -> TrialTask | None:
        from dote.cluster.trials import TrialTask

        while self.has_more():
            trial = self._waiting.pop(0)
            try:
                setup = self._setup(trial)
            except InputError as error:  # such as a model that is too large for the machine
                self.ended(trial.number, str(error))
            else:
                return TrialTask(trial.number, setup.job, setup.first_parameters(), self._scorer(setup))
        return None

    def started(self, number: int) -> None:
        self._run(number)

    def checked(self, number: int, check: TrialCheck) -> None:
        trial, run = self._trial_log.trials[number], self._run(number)
        if trial.costs and check.step <= trial.step:
            return
        log_curve(run, check.curve, trial.step if trial.costs else -1)
        trial = self._trial_log.update(
            number,
            score=self._sweep.problem.objective.sign * check.cost,
            ratio=check.rating.ratio,
            **vars(check.rating.figures),
            step=check.step,
            training_s=check.curve[-1]["seconds"],
            costs=[*trial.costs, (check.share, check.cost)],
        )
        run.log_metrics(validation_metrics(trial), check.step)

    def ended(self, number: int, error: str | None) -> None:
        self._run(number)
        if error:
            trial = self._trial_log.update(number, status="failed", score=None, error=error)
            log.warning("Trial %d (%s) failed: %s", number, spelled(trial.params), error)
        else:
            is_over = self._trial_log.trials[number].costs[-1][0] == 1
            trial = self._trial_log.update(number, status="finished" if is_over else "stopped")
            log.info("Trial %d (%s) %s at a score of %.4f", number, spelled(trial.params), trial.status, trial.score)
        self._trial_log.close(number)

    def ranked(self) -> list[Trial]:
        return sorted(self._trial_log.trials, key=lambda trial: math.inf if trial.score is None else trial.costs[-1][1])

    def winner(self) -> Policy:
        """Return the best trial's policy. If it was cut short after an unscored checkpoint, that is scored first."""
        while (best := self.ranked()[0]).score is not None:
            setup = self._setup(best)
            state = setup.job.state()
            if state.step <= best.step:
                return setup.policy(best.run_id)
            from dote.cluster.trials import TrialTask

            (check,) = TrialTask(best.number, setup.job, None, self._scorer(setup)).checks([state])
            self.checked(best.number, check)
        raise DoteError(f"every trial failed. Trial {best.number} ({spelled(best.params)}): {best.error}")

    def _tried(self) -> list[tuple[Params, float | None]]:
        """List the tried points and their costs. A failure gets the worst cost seen, so that the search avoids it."""
        trials = self._trial_log.trials
        costs = {trial.number: trial.costs[-1][1] for trial in trials if trial.status in ("finished", "stopped")}
        worst = max(costs.values(), default=None)
        return [(trial.params, worst if trial.status == "failed" else costs.get(trial.number)) for trial in trials]

    def _run(self, number: int) -> Run:
        return self._trial_log.run(
            number, dataclasses.asdict(self._sweep.space.config(self._trial_log.trials[number].params))
        )

    def _setup(self, trial: Trial) -> TrainingSetup:
        sweep = self._sweep
        config, runtime = sweep.space.config(trial.params), sweep.workspace.runtime
        if config.tunnels not in self._problems:
            dataset, stop = sweep.problem.dataset, int(sweep.validation[0])
            self._problems[config.tunnels] = TraceProblem.from_settings(config, dataset, runtime.cache, stop)
        init = sweep.inits[config.init] if config.init else None
        problem, split = self._problems[config.tunnels], sweep.split(config.history)
        setup = TrainingSetup.of(config, problem, split, init, runtime=runtime)
        checkpoint = sweep.folder / f"trial-{trial.number}" / "state.safetensors"
        return replace(setup, job=replace(setup.job, checkpoint=checkpoint))

    def _scorer(self, setup: TrainingSetup) -> TrialScorer:
        sweep = self._sweep
        shared = sweep.targets, sweep.optima, sweep.problem.tunnels, sweep.costs
        return TrialScorer(setup.problem.trace, *shared, setup.settings.model, setup.lineage(None), setup.decision)
