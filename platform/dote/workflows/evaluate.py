"""`dote evaluate`: a policy and its rivals against the optimum, on the test set and in scenarios."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from dote.cluster.optima import consecutive_runs
from dote.cluster.runtime import ray_runtime, require_resources
from dote.cluster.scores import measure_scheme
from dote.config.evaluate import EvaluateConfig
from dote.core.arrays import from_iso
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.evaluation.findings import Findings
from dote.evaluation.measuring import DecisionTimes, Measurements
from dote.evaluation.named_scheme import NamedScheme, Restricted
from dote.evaluation.reporting.report import render_report
from dote.evaluation.reporting.verdict import verdict
from dote.evaluation.results import Details, Evaluation, TestTimes
from dote.evaluation.scenarios.failures import FailureFigures, WorstFailure
from dote.evaluation.scenarios.noise import NoiseFigures
from dote.evaluation.scenarios.periods import DriftFigures
from dote.evaluation.scenarios.stress import StressFigures
from dote.evaluation.scoring import Summary
from dote.formats.write import write_table
from dote.network.settings import TunnelSettings
from dote.pipeline.problem import TraceProblem
from dote.pipeline.scenarios import asked_outages, run_scenarios
from dote.pipeline.schemes import BaselineSelection, policy_scheme, restricted_schemes
from dote.pipeline.tunnels import tunnels_for
from dote.policy.policy import Policy
from dote.routing.objective import Objective
from dote.solvers.problem import RoutingProblem
from dote.tracking.runs import closing_run, start_run
from dote.workspace.policies import open_policy, previous_routing
from dote.workspace.workspace import Workspace

_USUAL_HISTORY = 12


@dataclass(frozen=True)
class EvaluateResult:
    """The list of a scenario that was not run is empty."""

    objective: str
    optimum: str  # what every ratio is against
    schemes: dict[str, Summary]
    details: dict[str, Details]
    skipped: dict[str, str]
    failures: list[FailureFigures]
    worst_failures: list[WorstFailure]
    noise: list[NoiseFigures]
    drift: list[DriftFigures]
    stress: list[StressFigures]
    verdict: str
    left_out: dict[str, int]
    run_id: str
    scores: str
    report: str


def evaluate(config: EvaluateConfig) -> EvaluateResult:
    workspace = Workspace.of(config)
    out = workspace.results_folder(config.out, "evaluate")
    policy = open_policy(config.policy, config) if config.policy else None
    problem = _problem_of_policy(policy, config, workspace) if policy else _problem_of_config(config, workspace)
    routing_problem = RoutingProblem(problem.tunnels, problem.objective, config.solver, problem.pinned_share)
    baseline_history = config.history or (policy.history if policy else _USUAL_HISTORY)
    last_seen = from_iso(policy.lineage.last_seen) if policy else None
    baselines = BaselineSelection.asked(
        config, problem.tunnels, problem.objective, baseline_history, problem.trace, last_seen
    )
    history = max(baselines.history, policy.history if policy else 1)
    times = TestTimes.of(problem.trace, history, config.every, last_seen)
    outages = asked_outages(config, problem.tunnels.topology)
    of_policy = _of_policy(policy, routing_problem, config)
    name = f"evaluate {problem.dataset.name}"
    with closing_run(start_run(workspace.mlflow, config.tracking.experiment, name)) as run:
        run.log_config(dataclasses.asdict(config) | {"objective": problem.objective, "scale": problem.trace.scale})
        run.set_tags({"command": "evaluate", **problem.tags(), "policy_run_id": policy and policy.lineage.run_id})
        with _one_ray(config, baselines):
            schemes = [*of_policy, *baselines.fitted(problem, config)]
            evaluation = _evaluation(schemes, problem, routing_problem, times, history, config)
            findings = run_scenarios(evaluation, routing_problem, problem.trace, times.targets, outages, config)
        facts = _facts(problem, policy, config, run.id) | {f"No {name}": why for name, why in baselines.skipped.items()}
        files = _write(findings, render_report(findings, f"Routing on {problem.dataset.name}", facts), out)
        result = _result(findings, baselines, run.id, out)
        run.log_metrics(dict(_metrics(result)))
        run.log_files(files)
    return result


def _problem_of_policy(policy: Policy, config: EvaluateConfig, workspace: Workspace) -> TraceProblem:
    dataset = workspace.dataset(config.dataset or policy.lineage.dataset)
    policy.require_network(dataset.trace.topology, dataset.trace.name)
    if config.objective not in (None, policy.objective):
        raise InputError.at(
            config.policy, None, f"was trained for objective={policy.objective}, not {config.objective}"
        )
    if (
        config.tunnels
        and tunnels_for(dataset.trace, config.tunnels, workspace).fingerprint != policy.tunnels.fingerprint
    ):
        raise InputError.at(config.policy, None, "carries other tunnels than those asked for; leave tunnels= out")
    policy.warn_of_other_interval(dataset.trace.interval_s, dataset.trace.name)
    scale = config.scale or policy.lineage.scale
    return TraceProblem.of(dataset, policy.tunnels, policy.objective, scale, policy.pinned_share)


def _problem_of_config(config: EvaluateConfig, workspace: Workspace) -> TraceProblem:
    dataset = workspace.dataset(config.dataset)
    tunnels = tunnels_for(dataset.trace, config.tunnels or TunnelSettings(), workspace)
    return TraceProblem.of(dataset, tunnels, config.objective or Objective.MLU, config.scale or 1)


def _one_ray(config: EvaluateConfig, baselines: BaselineSelection) -> AbstractContextManager[None]:
    """Where actors are certain to be used several times, Ray starts once for all of them."""
    has_stages = baselines.names or config.runs("failures") or config.runs("noise") or config.runs("stress")
    if not (has_stages and (config.cluster.address or (config.workers or 1) > 1)):
        return nullcontext()
    if not config.cluster.address:
        require_resources(config.cluster, f"workers={config.workers}", cpus=config.workers or 1)
    return ray_runtime(config.cluster)


def _of_policy(policy: Policy | None, routing_problem: RoutingProblem, config: EvaluateConfig) -> list[NamedScheme]:
    if not (policy and config.wants_policy):
        return []
    free = policy_scheme(policy)
    return [free, *restricted_schemes(free, routing_problem, config, previous_routing(config.previous, policy))]


def _evaluation(
    schemes: list[NamedScheme],
    problem: TraceProblem,
    routing_problem: RoutingProblem,
    times: TestTimes,
    history: int,
    config: EvaluateConfig,
) -> Evaluation:
    trace = problem.trace
    # The runs are the same for any number of workers, as churn must be.
    runs = consecutive_runs(times.targets, problem.tunnels, None)
    plan = DecisionTimes.of(trace, history, runs, len(problem.tunnels))

    def measurements(named: NamedScheme) -> Measurements:
        remembers = isinstance(named.scheme, Restricted) and named.scheme.limits.max_churn is not None
        own_plan = plan.through(times.unsampled) if remembers else plan
        return measure_scheme(
            named, routing_problem, trace, own_plan, runs, workers=config.workers, cluster=config.cluster
        )

    return Evaluation(
        objective=problem.objective,
        tunnels=problem.tunnels,
        times=trace.times[times.targets],
        interval_s=trace.interval_s * config.every,
        optima=problem.optima(times.targets, config).value,
        schemes={named.name: named for named in schemes},
        measurements={named.name: measurements(named) for named in schemes},
        left_out=times.left_out,
    )


def _write(findings: Findings, report: str, out: Location) -> list[Location]:
    files = []
    for name, part in {"scores": findings.evaluation, "failures": findings.failures, "stress": findings.stress}.items():
        if part:
            files.append(out / f"{name}.parquet")
            write_table(part.to_arrow(), str(files[-1]))
    (out / "report.html").write(report.encode())
    return [*files, out / "report.html"]


def _result(findings: Findings, baselines: BaselineSelection, run_id: str, out: Location) -> EvaluateResult:
    evaluation, failures = findings.evaluation, findings.failures
    return EvaluateResult(
        objective=evaluation.objective,
        optimum=evaluation.optimum,
        schemes=evaluation.summaries,
        details=evaluation.details,
        skipped=baselines.skipped,
        failures=failures.figures if failures else [],
        worst_failures=failures.worst(evaluation.ranking[0]) if failures else [],
        noise=findings.noise.figures if findings.noise else [],
        drift=findings.drift,
        stress=findings.stress.figures if findings.stress else [],
        verdict=" ".join(verdict(findings).values()),
        left_out=evaluation.left_out,
        run_id=run_id,
        scores=str(out / "scores.parquet"),
        report=str(out / "report.html"),
    )


def _metrics(result: EvaluateResult) -> Iterator[tuple[str, float]]:
    for name, summary in result.schemes.items():
        figures = vars(summary) | vars(result.details[name])
        yield from ((f"{name}.{figure}", value) for figure, value in figures.items() if value is not None)
    for failure in result.failures:
        yield f"failures.{failure.failure}.{failure.scheme}.lost_share", failure.lost_share
        if failure.ratio:
            yield f"failures.{failure.failure}.{failure.scheme}.mean", failure.ratio.mean
    yield from ((f"noise.{noise.alpha:g}.{noise.scheme}.mean", noise.ratio.mean) for noise in result.noise)
    yield from (("stress.ratio", found.ratio) for found in result.stress[:1])


def _facts(problem: TraceProblem, policy: Policy | None, config: EvaluateConfig, run_id: str) -> dict[str, object]:
    topology, dataset = problem.tunnels.topology, problem.dataset
    facts: dict[str, object] = {
        "Dataset": f"{dataset.name}, version {dataset.version}, fingerprint {dataset.fingerprint[:16]}",
        "Network": f"{len(topology.nodes)} nodes, {len(topology.links)} links, {len(problem.tunnels):,} tunnels",
        "Objective": f"{problem.objective}, with demands multiplied by {problem.trace.scale:g}",
        "Seed": config.seed,
        "MLflow run": run_id,
    }
    if policy:
        facts["Policy"] = f"{config.policy}: {policy.options.kind} with history {policy.history}"
        facts["Last time it saw"] = policy.lineage.last_seen
    if policy and policy.pinned_share is not None:
        facts["Pinned traffic"] = (
            f"{policy.pinned_share.mean():.1%} of the average pair's, for every scheme and the optimum"
        )
    return facts
