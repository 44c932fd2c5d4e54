"""`dote list`: the datasets, policies, registered models and sweeps of a workspace. It creates nothing."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from typing import Any

from dote.config.workspace import ListConfig
from dote.core.arrays import iso
from dote.core.display import Displayed
from dote.core.errors import DoteError, first_few
from dote.core.manifest import StoredFile
from dote.core.storage import Location
from dote.models.kind import MODELS
from dote.tracking.limit_tags import limit_keys, limits_among, spelled_limits
from dote.tracking.summaries import ModelSummary, registered_models
from dote.traffic.dataset import Dataset
from dote.workspace.completion import Completion
from dote.workspace.inventory import SavedPolicy, own_subfolders, read_sweep, subfolders
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DatasetRow:
    name: str
    version: int | None = None
    nodes: int | None = None
    links: int | None = None
    matrices: int | None = None
    first: str | None = None
    last: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class PolicyRow:
    path: str
    model: str | None = None
    objective: str | None = None
    dataset: str | None = None
    last_seen: str | None = None
    limits: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class ModelRow:
    name: str
    latest: int | None
    champion: int | None
    challenger: int | None
    model: str | None  # this and the next three are the champion's
    objective: str | None
    dataset: str | None
    limits: str | None
    problem: str | None


@dataclass(frozen=True)
class SweepRow:
    name: str
    status: str | None = None
    trials: int | None = None
    best_score: float | None = None
    best_params: dict[str, Any] | None = None
    policy: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class ListResult(Displayed):
    workspace: str
    datasets: list[DatasetRow] = field(default_factory=list)
    policies: list[PolicyRow] = field(default_factory=list)
    models: list[ModelRow] = field(default_factory=list)
    sweeps: list[SweepRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def listing(config: ListConfig) -> ListResult:
    workspace = Workspace.of(config)
    result, completion = ListResult(str(workspace.root)), Completion(workspace)
    if "datasets" in config.kinds:
        rows = map(_dataset_row, subfolders(workspace.storage / "datasets"))
        result.datasets.extend(filter(None, rows))
    if "policies" in config.kinds:
        result.policies.extend(map(_policy_row, completion.policies))
    if "models" in config.kinds:
        try:
            result.models.extend(map(_model_row, registered_models(workspace.mlflow)))
        except DoteError as error:
            result.warnings.append(f"the registered models are not listed: {error}")
            log.warning("%s", result.warnings[-1])
    if "sweeps" in config.kinds:
        result.sweeps.extend(_sweep_row(folder, completion) for folder in own_subfolders(workspace.storage / "sweeps"))
    if not (result.datasets or result.policies or result.models or result.sweeps or result.warnings):
        log.info("found nothing to list")
    return result


def _dataset_row(folder: Location) -> DatasetRow | None:
    name = folder.parts[-1]
    try:
        if not Dataset.exists(folder):  # its first ingest has not finished
            return None
        dataset = Dataset.open(folder, name)
        topology, times = dataset.manifest.topology, dataset.trace.times
        size = len(topology.nodes), len(topology.links), len(times)
        problem = _missing_files(folder, dataset.manifest.files)
        return DatasetRow(name, dataset.version, *size, iso(times[0]), iso(times[-1]), problem)
    except (DoteError, OSError) as error:
        return DatasetRow(name, problem=str(error))


def _policy_row(policy: SavedPolicy) -> PolicyRow:
    if not (summary := policy.summary):
        return PolicyRow(str(policy.folder), problem=policy.problem)
    kind, lineage = summary.model.kind, summary.lineage
    problem = _missing_files(policy.folder, [summary.weights, summary.tunnels]) or _missing_plugin(kind)
    dataset = f"{lineage.dataset}@{lineage.dataset_version}"
    limits = spelled_limits(limit_keys(summary.decision, summary.length))
    return PolicyRow(str(policy.folder), kind, summary.objective, dataset, lineage.last_seen, limits, problem)


def _model_row(model: ModelSummary) -> ModelRow:
    champion, challenger, tags = model.aliases.get("champion"), model.aliases.get("challenger"), model.champion_tags
    waiting = None if challenger == champion else challenger  # an alias that points at the champion is unset
    problem = _missing_plugin(tags["model"]) if "policy_digest" in tags and "model" in tags else None
    return ModelRow(
        model.name,
        model.latest,
        champion,
        waiting,
        tags.get("model"),
        tags.get("objective"),
        tags.get("dataset"),
        spelled_limits(limits_among(tags)),
        problem,
    )


def _sweep_row(folder: Location, completion: Completion) -> SweepRow:
    name = folder.parts[-1]
    try:
        sweep = read_sweep(folder)
        status = completion.of_sweep(folder, sweep)
    except (DoteError, OSError) as error:
        return SweepRow(name, problem=str(error))
    best, winner = sweep.best, sweep.saved_winner(completion.policies)
    score, params = (best.score, best.params) if best else (None, None)
    return SweepRow(name, status, len(sweep.trials), score, params, str(winner) if winner else None)


def _missing_files(folder: Location, files: list[StoredFile]) -> str | None:
    missing = sorted({file.name for file in files}.difference(folder.names()))
    return f"its manifest lists files that are missing: {first_few(missing)}" if missing else None


def _missing_plugin(kind: str) -> str | None:
    return None if kind in MODELS.built_in or kind in MODELS.names() else str(MODELS.unknown(kind))
