"""The commands. Each is the function of its own name in the module of that name under `workflows`."""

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


@dataclass(frozen=True)
class Command:
    name: str
    config: type[CommonConfig]
    summary: str

    def __call__(self, config: CommonConfig) -> Any:
        return getattr(import_module(f"dote.workflows.{self.name}"), self.name)(config)


COMMANDS = {
    command.name: command
    for command in (
        Command("run", RunConfig, "Ingest, train and evaluate in one go; with no input, on a built-in example"),
        Command("ingest", IngestConfig, "Store a topology and its demand matrices as a dataset"),
        Command("synth", SynthConfig, "Make a dataset of synthetic traffic for a topology"),
        Command("inspect", InspectConfig, "Describe a dataset or a topology"),
        Command("oracle", OracleConfig, "Solve the optimum of each matrix"),
        Command("train", TrainConfig, "Train a policy"),
        Command("sweep", SweepConfig, "Train many variants on Ray Tune, and test the best"),
        Command("evaluate", EvaluateConfig, "Score a policy and its rivals on the test set, and write a report"),
        Command("route", RouteConfig, "Write the next interval's splits"),
        Command("status", StatusConfig, "Report how a registered model's champion is doing on recent traffic"),
        Command("retrain", RetrainConfig, "Train a challenger if one is due, and promote it if it is better"),
        Command("promote", PromoteConfig, "Make a version or a trained policy the champion"),
        Command("rollback", RollbackConfig, "Put the previous champion back in service"),
    )
}
