"""What `retrain` found out about a challenger, as it is stored in the registry."""

from __future__ import annotations

from dataclasses import dataclass

from dote.core.manifest import Record
from dote.evaluation.scoring import Summary
from dote.pipeline.replay import RoutingFigures
from dote.retraining.drift import MeanRatio
from dote.retraining.gate import GateCheck
from dote.tracking.changes import rolled_back_at
from dote.tracking.registry import ModelState, Registry, Version

# On a version, its own result. On the model, the latest one, even of a challenger that was not registered.
GATE_RESULT_TAG = "dote.judgement"
DECISION_TAG, REASON_TAG = "decision", "reason"
PENDING = "pending"  # the decision of a version whose run has not yet acted on the gate's result


class Attempt(Record, frozen=True):
    """The request behind one run of `retrain`: its data, its triggers and the champion of the time."""

    key: str  # the same for the same data and keys
    data_key: str
    forced: bool
    dataset: str
    level_bps: float
    incumbent: int | None
    triggers: list[str]
    approval: str


class GateResult(Record, frozen=True):
    """The checks that a challenger passed or failed, and the scores behind them."""

    attempt: Attempt
    checks: list[GateCheck]
    period: tuple[str, str] | None = None
    schemes: dict[str, Summary] = {}  # noqa: RUF012 (pydantic copies defaults)
    details: dict[str, RoutingFigures] = {}  # noqa: RUF012
    ratio: MeanRatio | None = None  # the challenger's, which later drift is measured from

    @classmethod
    def among(cls, tags: dict[str, str]) -> GateResult | None:
        return cls.model_validate_json(tags[GATE_RESULT_TAG]) if GATE_RESULT_TAG in tags else None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def finding(self) -> str:
        failed = [f"the `{check.name}` check: {check.detail}" for check in self.checks if not check.passed]
        # Other limits may be why it fails, or be what a person most needs to hear of its promotion.
        limits = "".join(f"; {check.detail}" for check in self.checks if check.name == "limits" and check.passed)
        if failed:
            return f"the challenger fails {'; and '.join(failed)}{limits}"
        lead = next(check for check in self.checks if check.name in ("mean", "last"))
        return f"the challenger passes every check: {lead.detail}{limits}"


@dataclass(frozen=True)
class RegistrySnapshot:
    """All that the registry knows of a model."""

    state: ModelState
    versions: dict[int, Version]

    @classmethod
    def of(cls, registry: Registry, state: ModelState) -> RegistrySnapshot:
        return cls(state, {version.number: version for version in (registry.versions() if state.exists else [])})

    @property
    def latest(self) -> GateResult | None:
        return GateResult.among(self.state.tags)

    def gate_result(self, number: int) -> GateResult | None:
        return GateResult.among(self.versions[number].tags)

    def judged(self) -> list[tuple[Version | None, GateResult]]:
        """List the stored gate results: the versions', newest first, then the model's latest."""
        found: list[tuple[Version | None, GateResult | None]]
        found = [(self.versions[number], self.gate_result(number)) for number in sorted(self.versions, reverse=True)]
        return [(version, gate_result) for version, gate_result in [*found, (None, self.latest)] if gate_result]

    def rollback_of(self, number: int) -> str | None:
        """Return a sentence if this version, or another with the same policy, was rolled back."""
        digest = self.versions[number].tags.get("policy_digest")
        for other in self.versions.values():
            if (time := rolled_back_at(other)) and other.tags.get("policy_digest") == digest:
                twin = "" if other.number == number else f" is the same policy as version {other.number}, which"
                return f"version {number}{twin} was rolled back at {time}"
        return None

    def pending(self) -> list[int]:
        return [number for number, version in self.versions.items() if version.tags.get(DECISION_TAG) == PENDING]

    def dataset(self) -> str | None:
        """Return the name of the champion's dataset or, if there is no champion, of the latest attempt's."""
        if self.state.champion:
            return self.versions[self.state.champion].tags.get("dataset")
        return next((gate_result.attempt.dataset for _, gate_result in self.judged()), None)
