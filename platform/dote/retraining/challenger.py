"""Getting a challenger: trained on the recent window up to the period that it is judged on, or given by the user."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

from dote.config.registry import RetrainConfig
from dote.config.train import LearningConfig
from dote.core.errors import InputError
from dote.core.settings import narrowed
from dote.pipeline.training import TrainingSetup, require_workers
from dote.policy.policy import Policy
from dote.retraining.champion_status import FEWEST_TIMES, ChampionStatus, reach
from dote.retraining.comparison import Comparison, comparable_champion
from dote.retraining.recipe import can_start_from, challenger_pinned_share, challenger_tunnels
from dote.sweeps.space import Space
from dote.sweeps.tuning import run_sweep
from dote.tracking.runs import Run
from dote.traffic.windows import TimeSplit, first_test_index
from dote.workspace.policies import policy_in
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ChallengerSource:
    """Plans the comparison with the champion, and supplies the challenger for it."""

    config: RetrainConfig
    comparison: Comparison
    init: Policy | None
    given: Policy | None
    workspace: Workspace

    @classmethod
    def of(
        cls, config: RetrainConfig, champion_status: ChampionStatus, given: Policy | None, workspace: Workspace
    ) -> ChallengerSource:
        champion, init = champion_status.champion, policy_in(workspace, config.init) if config.init else None
        candidates = Space(narrowed(config, LearningConfig), config.sweep).extremes() if config.sweep else [config]
        own_history = reach(given) if given else max(each.history + each.delay for each in candidates)
        if given:
            given.require_network(champion_status.trace.topology, champion_status.trace.name)
            problem = champion_status.problem_of(given)
        else:
            # The period depends on whether the champion is comparable, which in turn depends on the tunnels.
            histories = own_history, _longest_reach(own_history, champion, config, given)
            starts = [int(start) for each in histories for start in champion_status.period(each, 0)[:1]]
            stop = min([first_test_index(champion_status.trace), *starts])
            tunnels = challenger_tunnels(config, champion, champion_status.trace, workspace.runtime, stop)
            pinned_share = challenger_pinned_share(config, champion, tunnels)
            problem = champion_status.problem(tunnels, config.objective, config.scale, pinned_share)
        incumbent = comparable_champion(problem, champion_status)
        history = _longest_reach(own_history, incumbent, config, given)
        period = champion_status.period(history, champion_status.unseen_by(incumbent, init, given))
        wants_warm_start = config.warm_start and not (init or given or config.sweep)
        if champion and wants_warm_start and can_start_from(champion, config, problem.tunnels):
            unseen = champion_status.period(history, champion_status.unseen_by(champion))
            if len(unseen) >= FEWEST_TIMES:
                init, period = champion, unseen
        return cls(config, Comparison(champion_status, problem, incumbent, period), init, given, workspace)

    def require_times(self) -> None:
        found, trace = len(self.comparison.period), self.comparison.problem.trace
        if found < FEWEST_TIMES:
            cause = (
                f"is too short, or has too many gaps, to judge a challenger: that takes {FEWEST_TIMES} recent times "
                f"that are new to it and to the champion, each after a full history with no gap, and there are {found}"
            )
            raise InputError.at(trace.name, None, cause)

    def challenger(self, run: Run, purpose: str) -> Policy:
        """Return the given policy, or train one. An interrupted training resumes, and a finished one is reused."""
        if self.given:
            return self.given
        config, comparison = narrowed(self.config, LearningConfig), self.comparison
        start, stop = comparison.champion_status.window_start(), int(comparison.period[0])
        if self.config.sweep:
            stored = comparison.champion_status.dataset
            usable = replace(stored, trace=comparison.champion_status.trace)
            best = run_sweep(
                config,
                self.config.sweep,
                usable,
                start,
                stop,
                run,
                resume=True,
                purpose=purpose,
                workspace=self.workspace,
            ).policy
            return replace(best, lineage=best.lineage.model_copy(update={"dataset_fingerprint": stored.fingerprint}))
        require_workers(self.workspace.runtime)
        trace, share = comparison.problem.trace, config.training.validation_share
        split = TimeSplit.of(trace, config.history, share, start, stop, config.delay)
        setup = TrainingSetup.of(config, comparison.problem, split, self.init, purpose, runtime=self.workspace.runtime)
        if not _can_resume(setup):
            setup.start()
        return setup.fit(run)


def _longest_reach(own: int, champion: Policy | None, config: RetrainConfig, given: Policy | None) -> int:
    """Return the matrices that must precede a scored time. New limits give the champion the challenger's delay too."""
    delay = given.decision.delay if given else config.delay
    return max(own, reach(champion), champion.history + delay if champion and config.gate.new_limits else 0)


def _can_resume(setup: TrainingSetup) -> bool:
    if not setup.job.checkpoint.exists():
        return False
    try:
        log.info("resuming from step %d of %d", setup.job.state().step, setup.job.inputs.plan.steps)
    except InputError:
        log.warning("%s is damaged, so training starts from the beginning", setup.job.checkpoint)
        return False
    return True
