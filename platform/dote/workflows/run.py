"""`dote run`: ingest, train and evaluate in one command."""

from __future__ import annotations

from dataclasses import dataclass

from dote.config.data import IngestConfig
from dote.config.evaluate import EvaluateConfig
from dote.config.run import RunConfig
from dote.config.train import TrainConfig
from dote.core.settings import narrowed
from dote.evaluation.results import TestTimes
from dote.formats.reading import log_readings
from dote.pipeline.scenarios import asked_outages
from dote.pipeline.schemes import BaselineSelection
from dote.pipeline.settings import AS_TRAINED
from dote.pipeline.side_files import counting_side_files, side_files
from dote.pipeline.tunnels import tunnels_for
from dote.routing.overrides import OperableOverrides
from dote.workflows.evaluate import EvaluateResult, evaluate
from dote.workflows.ingest import ingest
from dote.workflows.synth import example_config, synth
from dote.workflows.train import train
from dote.workspace.workspace import Workspace


@dataclass(frozen=True)
class RunResult(EvaluateResult):
    """The evaluation's result, with the dataset, the mean validation ratio and the saved policy."""

    dataset: str
    validation: float | None
    policy: str


def run(config: RunConfig) -> RunResult:
    with counting_side_files(config, side_files(config)):
        return _run(config)


def _run(config: RunConfig) -> RunResult:
    workspace = Workspace.of(config)
    out = workspace.results_folder(config.out, "run")
    dataset = _dataset(config)
    _check_evaluation(config, workspace, dataset)
    policy_out = str(out / "policy") if config.out else None
    operable = OperableOverrides().over(config.operable, config)  # so that the saved policy is the one that is scored
    trained = train(narrowed(config, TrainConfig, dataset=dataset, operable=operable, out=policy_out))
    evaluated = evaluate(
        narrowed(config, EvaluateConfig, dataset=dataset, policy=trained.policy, **AS_TRAINED, out=str(out))
    )
    return RunResult(**vars(evaluated), dataset=dataset, validation=trained.validation, policy=trained.policy)


def _check_evaluation(config: RunConfig, workspace: Workspace, dataset: str) -> None:
    """Check the evaluation settings before training starts."""
    trace = workspace.dataset(dataset).trace
    TestTimes.of(trace, config.history, delay=config.delay)
    asked_outages(config, trace.topology)
    if not set(config.schemes) <= {"policy", "last", "equal", "all", "auto"}:
        tunnels = tunnels_for(trace, config.tunnels, workspace.runtime.cache, length=config.length, reading=config)
        BaselineSelection.asked(config, tunnels, config.objective, config.history)


def _dataset(config: RunConfig) -> str:
    if config.topology:
        facts = ingest(narrowed(config, IngestConfig))
        log_readings(facts.read)
        return facts.dataset
    if config.dataset:
        return config.dataset
    return synth(example_config(config)).dataset
