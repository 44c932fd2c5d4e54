"""`dote train`: a policy for a dataset, as one MLflow run."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass
from functools import partial

from dote.config.train import TrainConfig
from dote.pipeline.training import TrainingSetup
from dote.policy.store import save_policy
from dote.tracking.runs import Run, closing_run, remembered_run, start_remembered_run
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrainResult:
    policy: str
    run_id: str
    validation: float | None  # the mean ratio; None with training.rated_times=0
    steps: int
    training_s: float
    parameters: int


def train(config: TrainConfig) -> TrainResult:
    workspace = Workspace.of(config)
    out = workspace.results_folder(config.out, "train")
    setup = workspace.planned(
        config.out, config.resume, partial(TrainingSetup.configured, config), lambda each: each.job.checkpoint.exists()
    )
    # Two runs of one command would share a checkpoint, so the second waits.
    with workspace.lock("train", str(setup.job.checkpoint)), closing_run(_begin(setup, config, workspace)) as run:
        policy = setup.fit(run)
        run.log_files(save_policy(policy, out), "policy")
        validation = setup.validation_ratio(policy)
        if validation is not None:
            run.log_metrics({"validation_ratio": validation})
    end = setup.job.state().curve[-1]
    parameters = sum(parameter.numel() for parameter in policy.model.parameters())
    return TrainResult(str(out), run.id, validation, int(end["step"]), end["seconds"], parameters)


def _begin(setup: TrainingSetup, config: TrainConfig, workspace: Workspace) -> Run:
    """Leave a checkpoint to go on from, and return the run that it belongs to."""
    checkpoint = setup.job.checkpoint
    run_file = checkpoint.parent / "run-id"
    resuming = config.resume and checkpoint.exists()
    if resuming:
        log.info("resuming from step %d of %d", setup.job.state().step, setup.job.inputs.plan.steps)
        if run := remembered_run(workspace.mlflow, run_file):
            return run
    elif config.resume:
        log.warning("there is no checkpoint for this dataset and config, so training starts from the beginning")
    workspace.mlflow.experiment_id(config.tracking.experiment)  # a server that is down must not cost the old checkpoint
    if not resuming:
        setup.start()
    name, tags = f"train {setup.problem.dataset.name}", {"command": "train", **setup.problem.tags()}
    return start_remembered_run(workspace.mlflow, config.tracking.experiment, name, run_file, asdict(config), tags)
