"""A sweep's record of its trials: one JSON file, from which it resumes, and a child run in MLflow for each."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any, Literal

from dote.core.manifest import Record, read_manifest, write_manifest
from dote.core.storage import Location
from dote.sweeps.space import Params, spelled
from dote.tracking.client import TrackingError
from dote.tracking.runs import Run, open_run

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
# A trial is `stopped` permanently by ASHA. An `unfinished` one is running, or goes on when the sweep is resumed.
Status = Literal["finished", "stopped", "failed", "unfinished"]
_RUN_STATUS = {"finished": "FINISHED", "stopped": "FINISHED", "failed": "FAILED", "unfinished": "KILLED"}


class Trial(Record, frozen=True):
    """The stored record of one trial."""

    number: int
    params: Params
    status: Status = "unfinished"
    score: float | None = None  # the mean validation ratio of its best weights, with the ranking's costs
    ratio: float | None = None  # this and the next three are of the same weights and times
    stretch: float | None = None
    churn: float | None = None
    rewritten: float | None = None
    step: int = 0
    training_s: float = 0
    error: str | None = None
    run_id: str | None = None
    costs: list[tuple[float, float]] = []  # noqa: RUF012 (pydantic copies defaults); at each check: share, cost

    @property
    def figures(self) -> dict[str, float | None]:
        """What its score is made of. A trial that an earlier dote recorded has only the ratio, which is its score."""
        ratio = self.score if self.ratio is None else self.ratio
        figures = {"ratio": ratio, "stretch": self.stretch, "churn": self.churn, "rewritten": self.rewritten}
        return dict.fromkeys(figures) if self.score is None else figures


class _Stored(Record, frozen=True):
    trials: list[Trial]


class TrialLog:
    """Keeps a sweep's trials in `trials.json`, and an MLflow child run for each."""

    def __init__(self, folder: Location, parent: Run, experiment: str) -> None:
        self._file, self._parent, self._experiment = folder / "trials.json", parent, experiment
        self._runs: dict[int, Run] = {}
        self.trials = read_manifest(self._file, _Stored, "sweep", FORMAT_VERSION).trials if self._file.exists() else []

    def add(self, params: Params) -> Trial:
        self.trials.append(Trial(number=len(self.trials), params=params))
        return self.update(len(self.trials) - 1)

    def update(self, number: int, **changes: Any) -> Trial:
        self.trials[number] = self.trials[number].model_copy(update=changes)
        write_manifest(self._file, _Stored(trials=self.trials), "sweep", FORMAT_VERSION)
        return self.trials[number]

    def run(self, number: int, config: Mapping[str, Any] | None = None) -> Run:
        """Return the trial's run, opened on first use. `config` is logged to a new one."""
        if number not in self._runs:
            self._runs[number] = self._open(self.trials[number], config or {})
        return self._runs[number]

    def close(self, number: int) -> None:
        run, trial = self.run(number), self.trials[number]
        run.set_tags({"status": trial.status} | ({"error": trial.error} if trial.error else {}))
        run.end(_RUN_STATUS[trial.status])
        self._parent.failure = self._parent.failure or run.failure
        del self._runs[number]

    def close_unfinished(self) -> None:
        """End the runs of unfinished trials, including those that a killed sweep left open."""
        for trial in self.trials:
            if trial.number in self._runs or (trial.status == "unfinished" and trial.run_id):
                self.close(trial.number)

    def _open(self, trial: Trial, config: Mapping[str, Any]) -> Run:
        connection = self._parent.connection
        if not self._parent.failure:
            try:
                return open_run(
                    connection,
                    self._experiment,
                    f"trial {trial.number}: {spelled(trial.params)}"[:200],
                    {"command": "trial", "trial": trial.number},
                    config,
                    earlier_id=trial.run_id,
                    remember=lambda run_id: self.update(trial.number, run_id=run_id),
                    parent=self._parent,
                )
            except TrackingError as error:
                log.warning("%s. The work goes on, and will be saved", error)
                self._parent.failure = error
        unrecorded = Run(connection, "")
        unrecorded.failure = self._parent.failure
        return unrecorded
