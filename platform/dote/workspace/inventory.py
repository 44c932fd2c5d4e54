"""Finds the policies and sweeps of a workspace.

The records here hold only the fields that `list` and `clean` need, because the full ones import PyTorch.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow.fs

from dote.core.errors import InputError
from dote.core.manifest import Record, StoredFile, read_manifest
from dote.core.storage import Location
from dote.network.settings import Length
from dote.routing.settings import DecisionSettings
from dote.workspace.workspace import Workspace

POLICY_FORMAT_VERSION, SWEEP_FORMAT_VERSION = 2, 1
POLICY_FILE, SWEEP_FILE, RUN_ID_FILE = "policy.json", "trials.json", "run-id"
_WORK_FOLDER = re.compile(r"[0-9a-f]{24}")


class LineageSummary(Record, frozen=True):
    dataset: str
    dataset_version: int
    last_seen: str
    run_id: str | None = None
    training_s: float | None = None


class _ModelName(Record, frozen=True):
    kind: str


class PolicySummary(Record, frozen=True):
    objective: str
    model: _ModelName
    lineage: LineageSummary
    weights: StoredFile
    tunnels: StoredFile
    decision: DecisionSettings = DecisionSettings()
    length: Length = "hops"


class TrialSummary(Record, frozen=True):
    number: int
    params: dict[str, Any]
    status: str
    score: float | None
    run_id: str | None
    costs: list[tuple[float, float]]


class SweepSummary(Record, frozen=True):
    trials: list[TrialSummary]

    @property
    def best(self) -> TrialSummary | None:
        scored = [trial for trial in self.trials if trial.score is not None and trial.costs]
        return min(scored, key=lambda trial: trial.costs[-1][1], default=None)

    @property
    def has_unfinished_trial(self) -> bool:
        return any(trial.status == "unfinished" for trial in self.trials)

    def saved_winner(self, policies: list[SavedPolicy]) -> Location | None:
        """Return the folder of the policy that was saved from the best trial."""
        run_id = self.best and self.best.run_id
        saved = (each for each in policies if run_id and each.summary and each.summary.lineage.run_id == run_id)
        return next((each.folder for each in saved), None)


@dataclass(frozen=True)
class SavedPolicy:
    folder: Location
    summary: PolicySummary | None
    problem: str | None = None  # why it has no summary


def saved_policies(workspace: Workspace) -> list[SavedPolicy]:
    """Find the policies in `results/`, and in each local `out=` that the workspace has a note of."""
    places = subfolders(workspace.storage / "results")
    for note in sorted((workspace.root / "locks").glob("*.out")):
        with suppress(OSError, UnicodeDecodeError):
            places += [Location.of(path) for path in note.read_text(encoding="utf-8").split("\0") if path]
    folders = {str(folder): folder for place in places for folder in (place, place / "policy")}
    policies = []
    for folder in folders.values():
        try:
            if (folder / POLICY_FILE).exists():
                summary = read_manifest(folder / POLICY_FILE, PolicySummary, "policy", POLICY_FORMAT_VERSION)
                policies.append(SavedPolicy(folder, summary))
        except (InputError, OSError) as error:
            policies.append(SavedPolicy(folder, None, str(error)))
    return policies


def read_sweep(folder: Location) -> SweepSummary:
    if not (folder / SWEEP_FILE).exists():  # it has yet to start a trial
        return SweepSummary(trials=[])
    return read_manifest(folder / SWEEP_FILE, SweepSummary, "sweep", SWEEP_FORMAT_VERSION)


def own_subfolders(folder: Location) -> list[Location]:
    """List the folders that dote made in `checkpoints` or `sweeps`. Each is named by a digest."""
    return [each for each in subfolders(folder) if _WORK_FOLDER.fullmatch(each.parts[-1])]


def subfolders(folder: Location) -> list[Location]:
    filesystem, path = folder.resolve()
    found = filesystem.get_file_info(pyarrow.fs.FileSelector(path, allow_not_found=True))
    names = [info.base_name for info in found if info.type == pyarrow.fs.FileType.Directory]
    return [folder / name for name in sorted(names) if not name.startswith(".")]
