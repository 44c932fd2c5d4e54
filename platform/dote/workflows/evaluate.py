"""`dote evaluate`: a policy and its baselines against the optimum, as one MLflow run."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from dote.config.evaluate import EvaluateConfig
from dote.core.storage import Location
from dote.pipeline.evaluation import EvaluationSetup
from dote.pipeline.results import EvaluationFigures, EvaluationResult
from dote.tracking.runs import tracked_run
from dote.workspace.policies import policy_in
from dote.workspace.workspace import Workspace


@dataclass(frozen=True)
class EvaluateResult(EvaluationFigures):
    """The figures, and where the command recorded them."""

    run_id: str
    scores: str
    report: str


def evaluate(config: EvaluateConfig) -> EvaluateResult:
    workspace = Workspace.of(config)
    out = workspace.results_folder(config.out, "evaluate")
    policy = policy_in(workspace, config.policy) if config.policy else None
    dataset = workspace.dataset(config.dataset or (policy.lineage.dataset if policy else None))
    setup = EvaluationSetup.of(config, dataset, workspace.runtime, policy, config.policy or "", config.previous)
    result = tracked_evaluation(setup, workspace, out)
    scores, report = str(out / "scores.parquet"), str(out / "report.html")
    return EvaluateResult(**result.figures(), run_id=str(result.run_id), scores=scores, report=report)


def tracked_evaluation(setup: EvaluationSetup, workspace: Workspace, out: Location) -> EvaluationResult:
    """Run the evaluation, save it in `out`, and record it in MLflow."""
    problem, policy = setup.problem, setup.policy
    config = asdict(setup.settings) | {"objective": problem.objective, "scale": problem.trace.scale}
    config |= asdict(setup.decision) | {"length": problem.tunnels.length}
    tags = {"command": "evaluate", **problem.tags(), "policy_run_id": policy and policy.lineage.run_id}
    with tracked_run(workspace.mlflow, workspace.experiment, f"evaluate {problem.dataset.name}", tags, config) as run:
        result = setup.run(run.id)
        files = result.save(out)
        run.log_metrics(dict(result.metrics()))
        run.log_files(files)
    return result
