"""Getting a challenger: trained on the recent window up to the period that it is judged on, or given by the user."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

from dote.config.registry import RetrainConfig
from dote.config.train import LearningConfig
from dote.core.errors import InputError
from dote.core.settings import narrowed
from dote.pipeline.problem import pinned_shares
from dote.pipeline.training import Learning, require_workers
from dote.policy.policy import Policy
from dote.retraining.champion_status import FEWEST_TIMES, Situation
from dote.retraining.comparison import Contest, rival_in
from dote.retraining.recipe import can_start_from, challenger_tunnels
from dote.sweeps.space import Space
from dote.sweeps.tuning import run_sweep
from dote.tracking.runs import Run
from dote.traffic.windows import TimeSplit
from dote.workspace.policies import open_policy

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Entry:
    """A contest, and where its challenger comes from."""

    config: RetrainConfig
    contest: Contest
    init: Policy | None
    given: Policy | None

    @classmethod
    def of(cls, config: RetrainConfig, situation: Situation, given: Policy | None) -> Entry:
        champion, init = situation.champion, open_policy(config.init, config) if config.init else None
        if given:
            given.require_network(situation.trace.topology, situation.trace.name)
            problem = situation.problem_of(given)
        else:
            tunnels = challenger_tunnels(config, champion, situation.trace)
            problem = situation.problem(tunnels, config.objective, config.scale, pinned_shares(tunnels, config.pinned))
        rival = rival_in(problem, situation)
        entrants = Space(narrowed(config, LearningConfig), config.sweep).extremes() if config.sweep else [config]
        history = max(each.history for each in [*([given] if given else entrants), *([rival] if rival else [])])
        period = situation.period(history, situation.unseen_by(rival, init, given))
        wants_warm_start = config.warm_start and not (init or given or config.sweep)
        if champion and wants_warm_start and can_start_from(champion, config, problem.tunnels):
            unseen = situation.period(history, situation.unseen_by(champion))
            if len(unseen) >= FEWEST_TIMES:
                init, period = champion, unseen
        return cls(config, Contest(situation, problem, rival, period), init, given)

    def require_times(self) -> None:
        found, trace = len(self.contest.period), self.contest.problem.trace
        if found < FEWEST_TIMES:
            cause = (
                f"is too short, or has too many gaps, to judge a challenger: that takes {FEWEST_TIMES} recent times "
                f"that are new to it and to the champion, each after a full history with no gap, and there are {found}"
            )
            raise InputError.at(trace.name, None, cause)

    def challenger(self, run: Run, purpose: str) -> Policy:
        """A training that was cut short goes on from its checkpoint, and one that has finished is not done again."""
        if self.given:
            return self.given
        config, contest = narrowed(self.config, LearningConfig), self.contest
        start, stop = contest.situation.window_start(), int(contest.period[0])
        if self.config.sweep:
            stored = contest.problem.dataset
            believed = replace(stored, trace=contest.situation.trace)
            best = run_sweep(config, self.config.sweep, believed, start, stop, run, resume=True, purpose=purpose).policy
            return replace(best, lineage=best.lineage.model_copy(update={"dataset_fingerprint": stored.fingerprint}))
        require_workers(config)
        split = TimeSplit.of(contest.problem.trace, config.history, config.training.validation_share, start, stop)
        learning = Learning.of(config, contest.problem, split, self.init, purpose)
        if not _can_resume(learning):
            learning.start()
        return learning.fit(run)


def _can_resume(learning: Learning) -> bool:
    if not learning.job.checkpoint.exists():
        return False
    try:
        log.info("resuming from step %d of %d", learning.job.state().step, learning.job.course.plan.steps)
    except InputError:
        log.warning("%s is damaged, so training starts from the beginning", learning.job.checkpoint)
        return False
    return True
