"""`dote evaluate`: a policy and its rivals against the optimum, on the test set."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from dote.baselines.equal import Equal
from dote.baselines.lp import LastMatrixLp
from dote.cluster.scores import scores_on_actors
from dote.core.arrays import Floats, Ints, from_iso
from dote.core.errors import InputError
from dote.core.progress import progress
from dote.evaluation.report import render_report
from dote.evaluation.results import Evaluation, TestTimes
from dote.evaluation.scoring import Scorer, Summary, scores_at
from dote.formats.write import write_table
from dote.network.settings import TunnelSettings
from dote.policy.policy import Policy
from dote.tracking.runs import closing_run, start_run
from dote.workflows.policies import open_policy
from dote.workflows.problem import Problem, tunnels_for
from dote.workflows.settings.evaluate import EvaluateConfig, SchemeName
from dote.workflows.workspace import Workspace


@dataclass(frozen=True)
class EvaluateResult:
    objective: str
    schemes: dict[str, Summary]
    left_out: dict[str, int]
    run_id: str
    scores: str
    report: str


def evaluate(config: EvaluateConfig) -> EvaluateResult:
    workspace = Workspace.of(config)
    out = workspace.results_folder(config.out, "evaluate")
    policy = open_policy(config.policy, config) if config.policy else None
    problem = _problem_of_policy(policy, config, workspace) if policy else _problem_of_config(config, workspace)
    last_seen = from_iso(policy.lineage.last_seen) if policy else None
    times = TestTimes.of(problem.trace, policy.history if policy else 1, config.every, last_seen)
    with closing_run(
        start_run(workspace.mlflow, config.tracking.experiment, f"evaluate {problem.dataset.name}")
    ) as run:
        run.log_config(dataclasses.asdict(config) | {"objective": problem.objective, "scale": problem.trace.scale})
        run.set_tags({"command": "evaluate", **problem.tags(), "policy_run_id": policy and policy.lineage.run_id})
        evaluation = Evaluation(
            objective=problem.objective,
            times=problem.trace.times[times.targets],
            interval_s=problem.trace.interval_s * config.every,
            optima=problem.optima(times.targets, config).value,
            scores={
                name: _scores(name, policy, problem, times.targets, config) for name in dict.fromkeys(config.schemes)
            },
            left_out=times.left_out,
        )
        title = f"Routing on {problem.dataset.name}"
        report = render_report(evaluation, title, _facts(problem, policy, config, run.id))
        scores_file, report_file = out / "scores.parquet", out / "report.html"
        write_table(evaluation.to_arrow(), str(scores_file))
        report_file.write(report.encode())
        for name, summary in evaluation.summaries.items():
            run.log_metrics({f"{name}.{figure}": value for figure, value in vars(summary).items()})
        run.log_files([scores_file, report_file])
    return EvaluateResult(
        problem.objective, evaluation.summaries, times.left_out, run.id, str(scores_file), str(report_file)
    )


def _problem_of_policy(policy: Policy, config: EvaluateConfig, workspace: Workspace) -> Problem:
    dataset = workspace.dataset(config.dataset or policy.lineage.dataset)
    policy.require_network(dataset.trace.topology, dataset.trace.name)
    if config.objective not in (None, policy.objective):
        raise InputError.at(
            config.policy, None, f"was trained for objective={policy.objective}, not {config.objective}"
        )
    if (
        config.tunnels
        and tunnels_for(policy.topology, config.tunnels, workspace).fingerprint != policy.tunnels.fingerprint
    ):
        raise InputError.at(config.policy, None, "carries other tunnels than those asked for; leave tunnels= out")
    policy.warn_of_other_interval(dataset.trace.interval_s, dataset.trace.name)
    return Problem.of(dataset, policy.tunnels, policy.objective, config.scale or policy.lineage.scale)


def _problem_of_config(config: EvaluateConfig, workspace: Workspace) -> Problem:
    dataset = workspace.dataset(config.dataset)
    tunnels = tunnels_for(dataset.trace.topology, config.tunnels or TunnelSettings(), workspace)
    return Problem.of(dataset, tunnels, config.objective or "mlu", config.scale or 1)


def _scores(name: SchemeName, policy: Policy | None, problem: Problem, targets: Ints, config: EvaluateConfig) -> Floats:
    tunnels, objective = problem.tunnels, problem.objective
    if name == "last":
        scorer = Scorer(LastMatrixLp(tunnels, objective, config.solver), objective)
        return scores_on_actors(
            name, scorer, problem.trace, tunnels, targets, workers=config.workers, cluster=config.cluster
        )
    scheme = policy if name == "policy" and policy else Equal(tunnels, objective)
    with progress(f"Scoring {name}", len(targets)) as advance:
        return scores_at(Scorer(scheme, objective), problem.trace, targets, advance)


def _facts(problem: Problem, policy: Policy | None, config: EvaluateConfig, run_id: str) -> dict[str, object]:
    topology, dataset = problem.tunnels.topology, problem.dataset
    facts: dict[str, object] = {
        "Dataset": f"{dataset.name}, version {dataset.version}, fingerprint {dataset.fingerprint[:16]}",
        "Network": f"{len(topology.nodes)} nodes, {len(topology.links)} links, {len(problem.tunnels):,} tunnels",
        "Objective": f"{problem.objective}, with demands multiplied by {problem.trace.scale:g}",
        "MLflow run": run_id,
    }
    if policy:
        facts["Policy"] = f"{config.policy}: {policy.options.kind} with history {policy.history}"
        facts["Last time it saw"] = policy.lineage.last_seen
    return facts
