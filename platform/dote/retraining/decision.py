"""Acting on a judgement. Each step can be done again, so the run after a crash finishes the job."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from dote.retraining.gate_result import DECISION_TAG, JUDGEMENT_TAG, REASON_TAG, Attempt, Judgement, Standing
from dote.tracking.changes import change_champion, changes
from dote.tracking.registry import CHALLENGER, Registry

Decision = Literal["promoted", "kept", "skipped"]


@dataclass(frozen=True)
class Verdict:
    decision: Decision
    reason: str
    version: int | None = None
    judgement: Judgement | None = None


def already_judged(standing: Standing, attempt: Attempt, champion_fits: bool) -> Verdict | None:
    """The same request is never repeated. On the same data, another one needs force=true or a policy to be lacking."""
    for version, judgement in standing.judged():
        before = judgement.attempt
        is_repeat = before.key == attempt.key and before.forced >= attempt.forced
        is_needless = before.data_key == attempt.data_key and not attempt.forced and (champion_fits or judgement.passed)
        if is_repeat or is_needless:
            then = judgement.finding
            if version:
                then = f"version {version.number}: {version.tags.get(REASON_TAG, then)}"
            advice = "Change a key, such as seed=," if attempt.forced else "Set force=true"
            return Verdict("skipped", f"this data has been judged already ({then}). {advice} to try again")
    return None


def conclude(registry: Registry, number: int, is_current: bool, approval: str) -> Verdict:
    """Call this inside `changing`, for a version whose decision is pending."""
    standing = Standing.of(registry, registry.state())
    judgement = standing.judgement(number)
    assert judgement
    reason = stated(judgement)
    has_served = any(change.champion == number for change in changes(standing.state))
    obstacle = None if has_served else _obstacle(standing, number, judgement, is_current, approval)
    if not has_served:
        is_promoted = judgement.passed and not obstacle
        # An alias is not made only to be deleted, which the user may have no right to do.
        if not is_promoted or CHALLENGER in standing.state.aliases:
            registry.set_alias(CHALLENGER, number)
        if is_promoted:
            change_champion(registry, registry.state(), number, "retrain", reason)
    if has_served and standing.state.champion != number:
        obstacle = "it was promoted, and has been replaced since"
    decision: Decision = "promoted" if judgement.passed and not obstacle else "kept"
    reason += f". But {obstacle}" if obstacle else ""
    registry.set_tag(JUDGEMENT_TAG, judgement.model_dump_json())
    registry.set_tag(REASON_TAG, reason, number)
    registry.set_tag(DECISION_TAG, decision, number)
    return Verdict(decision, reason, number, judgement)


def stated(judgement: Judgement) -> str:
    return f"{'; '.join(judgement.attempt.triggers)}; {judgement.finding}"


def _obstacle(standing: Standing, number: int, judgement: Judgement, is_current: bool, approval: str) -> str | None:
    """What keeps a challenger that has passed from being promoted."""
    if not judgement.passed:
        return None
    if rollback := standing.rollback_of(number):
        return rollback
    if standing.state.champion != judgement.attempt.incumbent:
        return "the champion has changed since it was judged"
    if not is_current:
        return "its run was cut short, and the data has changed since"
    if "manual" in (approval, judgement.attempt.approval):
        return f"it waits for approval: `dote promote` puts version {number} in service"
    return None
