"""Decides whether a training or a sweep has finished, from what it left in the workspace."""

from __future__ import annotations

import json
import logging
import struct
from functools import cached_property
from typing import Any

from dote.core.errors import DoteError, InputError
from dote.core.storage import Location
from dote.tracking.summaries import run_status
from dote.workspace.inventory import RUN_ID_FILE, SavedPolicy, SweepSummary, saved_policies
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)
STATE_FILE, FINISHED_FILE = "state.safetensors", "finished"
FINISHED, UNFINISHED, UNKNOWN = "finished", "unfinished", "not known to be finished"


def mark_finished(folder: Location, last_check: dict[str, float]) -> None:
    """Note that the policy of the checkpoint in this folder is saved, so that `dote clean` may remove it."""
    (folder / FINISHED_FILE).write(json.dumps(last_check).encode())


class Completion:
    """Looks at a marker, then at the saved policies, and last at the MLflow run, since older work has no marker."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._can_ask_mlflow = workspace, True

    @cached_property
    def policies(self) -> list[SavedPolicy]:
        return saved_policies(self._workspace)

    def of_training(self, folder: Location) -> str:
        """Return FINISHED, UNFINISHED or UNKNOWN, or raise InputError if the checkpoint is damaged."""
        check, run_id = _last_check(folder / STATE_FILE), _text(folder / RUN_ID_FILE)
        if check is None:
            return UNFINISHED
        # The marker holds the last check, so it does not apply to a training that was started over.
        if _text(folder / FINISHED_FILE) == json.dumps(check):
            return FINISHED
        lineages = [policy.summary.lineage for policy in self.policies if policy.summary]
        seconds = check.get("seconds")
        if seconds and any(each.training_s == seconds and run_id in (None, each.run_id) for each in lineages):
            return FINISHED
        return self._of_run(run_id)

    def of_sweep(self, folder: Location, sweep: SweepSummary) -> str:
        if sweep.has_unfinished_trial or not sweep.trials:
            return UNFINISHED
        return FINISHED if sweep.saved_winner(self.policies) else self._of_run(_text(folder / RUN_ID_FILE))

    def _of_run(self, run_id: str | None) -> str:
        try:
            status = run_status(self._workspace.mlflow, run_id) if run_id and self._can_ask_mlflow else None
        except DoteError as error:
            log.warning("%s", error)
            self._can_ask_mlflow, status = False, None
        return UNKNOWN if status is None else FINISHED if status == "FINISHED" else UNFINISHED


def _text(file: Location) -> str | None:
    return file.read().to_pybytes().decode(errors="replace") if file.exists() else None


def _last_check(checkpoint: Location) -> dict[str, Any] | None:
    """Return the last point of a checkpoint's curve. safetensors would download all the weights to read it."""
    filesystem, path = checkpoint.resolve()
    try:
        with filesystem.open_input_file(path) as file:
            (length,) = struct.unpack("<Q", file.read(8))
            start, stop = json.loads(file.read(min(length, file.size())))["rest"]["data_offsets"]
            curve = json.loads(file.read_at(min(stop - start, file.size()), 8 + length + start))["curve"]
        return dict(curve[-1]) if curve else None
    except (struct.error, ValueError, LookupError, TypeError):
        raise InputError.at(checkpoint, None, "the checkpoint is damaged") from None
