"""`dote train`: a policy for a dataset, as one MLflow run."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass

from dote.config.train import TrainConfig
from dote.core.display import Displayed
from dote.pipeline.training import TrainingSetup, warn_of_settings_left_behind
from dote.policy.policy import Policy
from dote.policy.store import save_policy
from dote.tracking.runs import tracked_run
from dote.traffic.base_dataset import BaseDataset
from dote.workspace.completion import mark_finished
from dote.workspace.policies import policy_in
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrainResult(Displayed):
    """Where the policy is saved, and how its training went."""

    policy: str
    run_id: str
    validation: float | None  # the mean ratio; None with training.rated_times=0
    steps: int
    training_s: float
    parameters: int


def train(config: TrainConfig) -> TrainResult:
    workspace = Workspace.of(config)
    dataset = workspace.dataset(config.dataset)
    return tracked_training(config, workspace, dataset, policy_in(workspace, config.init) if config.init else None)[1]


def tracked_training(
    config: TrainConfig, workspace: Workspace, dataset: BaseDataset, init: Policy | None
) -> tuple[Policy, TrainResult]:
    """Train with checkpoints in the workspace, save the policy, and record it in MLflow."""
    out = workspace.results_folder(config.out, "train")
    setup = workspace.planned(
        config.out,
        config.resume,
        lambda purpose: TrainingSetup.on_dataset(config, dataset, workspace.runtime, init, purpose),
        lambda each: each.job.checkpoint.exists(),
    )
    if init:
        warn_of_settings_left_behind(init, config)
    job, tags = setup.job, {"command": "train", **setup.problem.tags()}
    # Two runs of one command would share a checkpoint, so the second waits.
    with workspace.lock("train", str(job.checkpoint)):
        resuming = config.resume and job.checkpoint.exists()
        if resuming:
            log.info("resuming from step %d of %d", job.state().step, job.inputs.plan.steps)
        elif config.resume:
            log.warning("there is no checkpoint for this dataset and config, so training starts from the beginning")
        with tracked_run(
            workspace.mlflow,
            workspace.experiment,
            f"train {dataset.name}",
            tags,
            asdict(config),
            id_file=job.checkpoint.parent / "run-id",
            start_over=None if resuming else setup.start,
        ) as run:
            policy = setup.fit(run)
            end = job.last_state().curve[-1]
            run.log_files(save_policy(policy, out), "policy")
            mark_finished(job.checkpoint.parent, end)
            validation = setup.validation_ratio(policy)
            if validation is not None:
                run.log_metrics({"validation_ratio": validation})
    parameters = sum(parameter.numel() for parameter in policy.model.parameters())
    return policy, TrainResult(str(out), run.id, validation, int(end["step"]), end["seconds"], parameters)
