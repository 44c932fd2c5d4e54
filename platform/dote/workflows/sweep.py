"""`dote sweep`: trials under one MLflow run, and the winner alone on the test set."""

from __future__ import annotations

import logging
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field

from dote.config.evaluate import EvaluateConfig
from dote.config.sweep import SweepConfig
from dote.core.display import Displayed
from dote.core.settings import narrowed
from dote.core.storage import Location
from dote.evaluation.reporting.charts import svg
from dote.evaluation.results import TestTimes
from dote.evaluation.scoring import Summary
from dote.formats.tabular.key_use import recording_use
from dote.formats.write import write_table
from dote.pipeline.scenarios import asked_outages
from dote.pipeline.schemes import BaselineSelection
from dote.pipeline.settings import AS_TRAINED
from dote.pipeline.side_files import check_keys
from dote.policy.store import save_policy
from dote.sweeps.leaderboard import leaderboard, score_chart
from dote.sweeps.ranking import RankingCosts
from dote.sweeps.space import Params
from dote.sweeps.tuning import Sweep, SweepOutcome, validation_metrics
from dote.tracking.runs import Run, tracked_run
from dote.workflows.evaluate import evaluate
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrialResult:
    """One trial of a sweep.

    Attributes:
        trial: Its number, from 0.
        params: The values of the swept keys.
        score: Its ratio with the ranking's costs, by which the trials are ranked. None if it failed.
        status: `finished`, `stopped` by ASHA, `failed`, or `unfinished` if the time budget ran out.
        ratio: Its mean ratio on the validation times.
        stretch: Its mean stretch there.
        churn: Its mean churn there.
        rewritten: The mean share of pairs that it rewrites there.
    """

    trial: int
    params: Params
    score: float | None
    status: str
    ratio: float | None = None
    stretch: float | None = None
    churn: float | None = None
    rewritten: float | None = None


@dataclass(frozen=True)
class Best:
    """The best trial of a sweep.

    Attributes:
        params: The values of the swept keys.
        score: Its mean ratio on the validation times, with the ranking's costs.
        policy: The folder of its policy, for `dote.load_policy`.
    """

    params: Params
    score: float | None
    policy: str


@dataclass(frozen=True)
class SweepResult(Displayed):
    """What `dote.sweep` returns: the trials, and the best one's scores on the test set.

    Attributes:
        trials: The trials, best first.
        schemes: Each scheme's ratios on the test set, where `policy` is the best trial's.
        best: The best trial.
        validation_times: The number of times on which each trial was scored.
        run_id: The sweep's MLflow run, which has a child for each trial.
        leaderboard: The path of the trials as CSV.
        plot: The path of an SVG plot of the trials' scores.
        report: The path of the HTML report on the best policy.
        skipped: Why each baseline that `auto` or `all` implies was left out.
        ranking: The costs of stretch, churn and rewriting that a score includes. None if it is only the ratio.
    """

    trials: list[TrialResult]
    schemes: dict[str, Summary]
    best: Best
    validation_times: int
    run_id: str
    leaderboard: str
    plot: str
    report: str
    skipped: dict[str, str] = field(default_factory=dict)
    ranking: RankingCosts | None = None


def sweep(config: SweepConfig) -> SweepResult:
    with recording_use():  # so that the winner's test accepts a key that only training's files match
        check_keys(config)
        return _sweep(config)


def _sweep(config: SweepConfig) -> SweepResult:
    workspace = Workspace.of(config)
    out = workspace.results_folder(config.out, "sweep")
    dataset = workspace.dataset(config.dataset)
    plan = workspace.planned(
        config.out,
        config.resume,
        lambda purpose: Sweep.of(config, config.sweep, dataset, purpose=purpose, workspace=workspace),
        lambda each: (each.folder / "run-id").exists(),
    )
    # Check the evaluation settings before any trial runs.
    TestTimes.of(dataset.trace, plan.history, delay=config.delay)
    asked_outages(config, dataset.trace.topology)
    BaselineSelection.asked(config, plan.problem.tunnels, config.objective, plan.history)
    policy, table, plot = out / "policy", out / "leaderboard.csv", out / "scores.svg"
    with workspace.lock("sweep", str(plan.folder)), _tracked(plan, config) as run:
        outcome = plan.run(run)
        _publish(outcome, run, policy, table, plot)
        winner = {"policy": str(policy), "dataset": f"{dataset.name}@{dataset.version}", **AS_TRAINED}
        tested = evaluate(narrowed(config, EvaluateConfig, **winner, workers=None, out=str(out)))
        run.log_metrics({f"test.{name}.mean": summary.mean for name, summary in tested.schemes.items()})
    trials = [
        TrialResult(trial.number, trial.params, trial.score, trial.status, **trial.figures) for trial in outcome.trials
    ]
    best = Best(trials[0].params, trials[0].score, str(policy))
    files = str(table), str(plot), tested.report
    ranking = None if outcome.costs == RankingCosts() else outcome.costs
    return SweepResult(trials, tested.schemes, best, outcome.validation_times, run.id, *files, tested.skipped, ranking)


def _publish(outcome: SweepOutcome, run: Run, policy: Location, table: Location, plot: Location) -> None:
    files = save_policy(outcome.policy, policy)
    write_table(leaderboard(outcome), str(table))
    plot.write(svg(score_chart(outcome)))
    run.log_files(files, "policy")
    run.log_files([table, plot])
    run.log_metrics(validation_metrics(outcome.trials[0]))
    run.set_tags({"best_trial": outcome.trials[0].number, "best_run_id": outcome.trials[0].run_id})
    run.raise_if_incomplete()


def _tracked(plan: Sweep, config: SweepConfig) -> AbstractContextManager[Run]:
    id_file, workspace = plan.folder / "run-id", plan.workspace
    if config.resume and id_file.exists():
        log.info("resuming the sweep")
    elif config.resume:
        log.warning("there is no sweep of this dataset and config to resume, so it starts from the beginning")
    name, tags = f"sweep {plan.problem.dataset.name}", {"command": "sweep", **plan.problem.tags()}
    start_over = None if config.resume else plan.folder.remove
    return tracked_run(
        workspace.mlflow, workspace.experiment, name, tags, asdict(config), id_file=id_file, start_over=start_over
    )
