"""The table of commands. Each runs a function in the module of the same name under `workflows`."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from dote.config.common import CommonConfig
from dote.config.data import IngestConfig, InspectConfig, OracleConfig, SynthConfig
from dote.config.evaluate import EvaluateConfig
from dote.config.registry import PromoteConfig, RetrainConfig, RollbackConfig, StatusConfig
from dote.config.route import RouteConfig
from dote.config.run import RunConfig
from dote.config.sweep import SweepConfig
from dote.config.train import TrainConfig
from dote.config.workspace import CleanConfig, DoctorConfig, ListConfig
from dote.core.machine import limit_threads


@dataclass(frozen=True)
class Command:
    name: str
    config: type[CommonConfig]
    summary: str
    main_keys: str = ""  # those that `--help` shows first, with spaces between
    writes_file: bool = False  # whether `out=` is a file, and not a folder
    positional: str | None = None  # the key that takes the words which have no `=`
    function: str | None = None  # where it differs from the name
    is_strict: bool = False  # whether it refuses the shared keys that it does not use, lest they be taken for a filter

    def __call__(self, config: CommonConfig) -> Any:
        function = self.function or self.name
        workflow = import_module(f"dote.workflows.{function}")
        limit_threads()
        return getattr(workflow, function)(config)


COMMANDS = {
    command.name: command
    for command in (
        Command(
            "run",
            RunConfig,
            "Ingest, train and evaluate in one go; with no input, on a built-in example",
            "topology demands unit capacity dataset model objective tunnels history schemes out experiment "
            "workers workspace",
        ),
        Command(
            "ingest",
            IngestConfig,
            "Store a topology and its demand matrices as a dataset",
            "topology demands dataset append preset unit capacity capacity_unit interval timezone workspace",
        ),
        Command(
            "synth",
            SynthConfig,
            "Make a dataset of synthetic traffic for a topology",
            "topology matrices dataset capacity interval synth.load synth.bursts synth.drift seed workspace",
        ),
        Command(
            "inspect",
            InspectConfig,
            "Describe a dataset or a topology",
            "dataset topology demands preset unit capacity interval workspace",
        ),
        Command(
            "oracle",
            OracleConfig,
            "Solve the optimum of each matrix",
            "dataset out every objective tunnels tunnels.k scale solver workers workspace",
            writes_file=True,
        ),
        Command(
            "train",
            TrainConfig,
            "Train a policy",
            "dataset model objective tunnels tunnels.k history training.epochs training.budget_s "
            "training.lr experiment init out resume seed workers workspace",
        ),
        Command(
            "sweep",
            SweepConfig,
            "Train many variants on Ray Tune, and test the best",
            "dataset sweep sweep.space sweep.search sweep.trials sweep.stopping sweep.budget_s model "
            "objective schemes out resume workers workspace",
        ),
        Command(
            "evaluate",
            EvaluateConfig,
            "Score a policy and its baselines on the test set, and write a report",
            "policy dataset schemes scenarios every experiment delay objective scale out workers workspace",
        ),
        Command(
            "route",
            RouteConfig,
            "Write the next interval's splits",
            "policy demands out failed fallback capacities previous screen max_age unit weights max_tunnels max_churn "
            "workspace",
            writes_file=True,
        ),
        Command(
            "status",
            StatusConfig,
            "Report how a registered model's champion is doing on recent traffic",
            "name version dataset window out tracking.uri workspace",
        ),
        Command(
            "retrain",
            RetrainConfig,
            "Train a challenger if one is due, and promote it if it is better",
            "name dataset force dry_run approval window model sweep challenger trigger.max_age gate.margin "
            "tracking.uri workspace",
        ),
        Command(
            "promote",
            PromoteConfig,
            "Make a version or a trained policy the champion",
            "name version policy dataset force reason tracking.uri workspace",
        ),
        Command(
            "rollback",
            RollbackConfig,
            "Put the previous champion back in service",
            "name version dataset force reason tracking.uri workspace",
        ),
        Command(
            "list",
            ListConfig,
            "Show the workspace's datasets, policies, registered models and sweeps",
            "kinds storage tracking.uri workspace",
            function="listing",
            positional="kinds",
        ),
        Command(
            "clean",
            CleanConfig,
            "Show what caches and finished checkpoints take, and with remove=true remove them",
            "remove kinds older_than storage workspace",
            positional="kinds",
            is_strict=True,
        ),
        Command(
            "doctor",
            DoctorConfig,
            "Check every node's versions, storage, solver and GPUs, and MLflow",
            "cluster.address storage solver tracking.uri timeout_s workspace",
        ),
    )
}
