"""`dote sweep`: trials under one MLflow run, and the winner alone on the test set."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass, field

from dote.config.evaluate import EvaluateConfig
from dote.config.sweep import SweepConfig
from dote.core.settings import narrowed
from dote.core.storage import Location
from dote.evaluation.reporting.charts import svg
from dote.evaluation.results import TestTimes
from dote.evaluation.scoring import Summary
from dote.formats.write import write_table
from dote.pipeline.scenarios import asked_outages
from dote.pipeline.schemes import BaselineSelection
from dote.policy.store import save_policy
from dote.sweeps.leaderboard import leaderboard, score_chart
from dote.sweeps.space import Params
from dote.sweeps.tuning import Sweep, SweepOutcome
from dote.tracking.runs import Run, closing_run, remembered_run, start_remembered_run
from dote.workflows.evaluate import evaluate
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrialResult:
    trial: int
    params: Params
    score: float | None  # the mean validation ratio; None for a failed trial
    status: str


@dataclass(frozen=True)
class Best:
    params: Params
    score: float | None
    policy: str


@dataclass(frozen=True)
class SweepResult:
    trials: list[TrialResult]  # best first
    schemes: dict[str, Summary]  # on the test set, where `policy` is the winner
    best: Best
    validation_times: int
    run_id: str
    leaderboard: str
    plot: str
    report: str
    skipped: dict[str, str] = field(default_factory=dict)  # why a rival is not among the schemes


def sweep(config: SweepConfig) -> SweepResult:
    workspace = Workspace.of(config)
    out = workspace.results_folder(config.out, "sweep")
    dataset = workspace.dataset(config.dataset)
    plan = workspace.planned(
        config.out,
        config.resume,
        lambda purpose: Sweep.of(config, config.sweep, dataset, purpose=purpose),
        lambda each: (each.folder / "run-id").exists(),
    )
    # No trial is spent on what `evaluate` would refuse.
    TestTimes.of(dataset.trace, plan.history)
    asked_outages(config, dataset.trace.topology)
    BaselineSelection.asked(config, plan.problem.tunnels, config.objective, plan.history)
    policy, table, plot = out / "policy", out / "leaderboard.csv", out / "scores.svg"
    with workspace.lock("sweep", str(plan.folder)), closing_run(_begin(plan, config, workspace)) as run:
        outcome = plan.run(run)
        _publish(outcome, run, policy, table, plot)
        winner = {
            "policy": str(policy),
            "dataset": f"{dataset.name}@{dataset.version}",
            "tunnels": None,
            "history": None,
        }
        tested = evaluate(narrowed(config, EvaluateConfig, **winner, workers=None, out=str(out)))
        run.log_metrics({f"test.{name}.mean": summary.mean for name, summary in tested.schemes.items()})
    trials = [TrialResult(trial.number, trial.params, trial.score, trial.status) for trial in outcome.trials]
    best = Best(trials[0].params, trials[0].score, str(policy))
    files = str(table), str(plot), tested.report
    return SweepResult(trials, tested.schemes, best, outcome.validation_times, run.id, *files, tested.skipped)


def _publish(outcome: SweepOutcome, run: Run, policy: Location, table: Location, plot: Location) -> None:
    files = save_policy(outcome.policy, policy)
    write_table(leaderboard(outcome), str(table))
    plot.write(svg(score_chart(outcome)))
    run.log_files(files, "policy")
    run.log_files([table, plot])
    run.log_metrics({"validation_ratio": outcome.trials[0].score or 0})
    run.set_tags({"best_trial": outcome.trials[0].number, "best_run_id": outcome.trials[0].run_id})
    run.raise_if_incomplete()


def _begin(plan: Sweep, config: SweepConfig, workspace: Workspace) -> Run:
    """Leave in the sweep's folder what it is to go on from, and return the run that this belongs to."""
    run_file = plan.folder / "run-id"
    if config.resume and run_file.exists():
        log.info("resuming the sweep")
        if run := remembered_run(workspace.mlflow, run_file):
            return run
    elif config.resume:
        log.warning("there is no sweep of this dataset and config to resume, so it starts from the beginning")
    workspace.mlflow.experiment_id(config.tracking.experiment)  # a server that is down must not cost the old sweep
    if not config.resume:
        plan.folder.remove()
    name, tags = f"sweep {plan.problem.dataset.name}", {"command": "sweep", **plan.problem.tags()}
    return start_remembered_run(workspace.mlflow, config.tracking.experiment, name, run_file, asdict(config), tags)
