"""Acting on the gate's result. Each step can be repeated, so the run after a crash finishes the job."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from dote.retraining.gate_result import DECISION_TAG, GATE_RESULT_TAG, REASON_TAG, Attempt, GateResult, RegistrySnapshot
from dote.tracking.changes import change_champion, changes
from dote.tracking.registry import CHALLENGER, Registry

Decision = Literal["promoted", "kept", "skipped"]


@dataclass(frozen=True)
class RetrainDecision:
    """What `retrain` decided and why, with the challenger's version and gate result if it had any."""

    decision: Decision
    reason: str
    version: int | None = None
    gate_result: GateResult | None = None


def already_judged(snapshot: RegistrySnapshot, attempt: Attempt, champion_fits: bool) -> RetrainDecision | None:
    """Return a `skipped` decision if an earlier run makes this one needless, and otherwise None.

    The same request is never repeated. Another request on the same data runs only if it is forced, or if no champion
    fits the network and the earlier challenger failed.
    """
    for version, gate_result in snapshot.judged():
        before = gate_result.attempt
        is_repeat = before.key == attempt.key and before.forced >= attempt.forced
        is_needless = (
            before.data_key == attempt.data_key and not attempt.forced and (champion_fits or gate_result.passed)
        )
        if is_repeat or is_needless:
            then = gate_result.finding
            if version:
                then = f"version {version.number}: {version.tags.get(REASON_TAG, then)}"
            advice = "Change a key, such as seed=," if attempt.forced else "Set force=true"
            return RetrainDecision("skipped", f"this data has been judged already ({then}). {advice} to try again")
    return None


def conclude(registry: Registry, number: int, is_current: bool, approval: str) -> RetrainDecision:
    """Promote or keep a version whose decision is pending, and record why. Call this inside `changing`."""
    snapshot = RegistrySnapshot.of(registry, registry.state())
    gate_result = snapshot.gate_result(number)
    assert gate_result
    reason = stated(gate_result)
    has_served = any(change.champion == number for change in changes(snapshot.state))
    obstacle = None if has_served else _obstacle(snapshot, number, gate_result, is_current, approval)
    if not has_served:
        is_promoted = gate_result.passed and not obstacle
        # An alias is not made only to be deleted, which the user may have no right to do.
        if not is_promoted or CHALLENGER in snapshot.state.aliases:
            registry.set_alias(CHALLENGER, number)
        if is_promoted:
            change_champion(registry, registry.state(), number, "retrain", reason)
    if has_served and snapshot.state.champion != number:
        obstacle = "it was promoted, and has been replaced since"
    decision: Decision = "promoted" if gate_result.passed and not obstacle else "kept"
    reason += f". But {obstacle}" if obstacle else ""
    registry.set_tag(GATE_RESULT_TAG, gate_result.model_dump_json())
    registry.set_tag(REASON_TAG, reason, number)
    registry.set_tag(DECISION_TAG, decision, number)
    return RetrainDecision(decision, reason, number, gate_result)


def stated(gate_result: GateResult) -> str:
    return f"{'; '.join(gate_result.attempt.triggers)}; {gate_result.finding}"


def _obstacle(
    snapshot: RegistrySnapshot, number: int, gate_result: GateResult, is_current: bool, approval: str
) -> str | None:
    """Return why a challenger that has passed cannot be promoted, or None."""
    if not gate_result.passed:
        return None
    if rollback := snapshot.rollback_of(number):
        return rollback
    if snapshot.state.champion != gate_result.attempt.incumbent:
        return "the champion has changed since it was judged"
    if not is_current:
        return "its run was cut short, and the data has changed since"
    if "manual" in (approval, gate_result.attempt.approval):
        return f"it waits for approval: `dote promote` puts version {number} in service"
    return None
