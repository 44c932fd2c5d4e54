"""Changing the champion, so that a crash at any point leaves one in service and the record can be completed.

The change is noted first. Moving the alias `champion` is the one step that makes it real, and the rest is bookkeeping,
which whoever next holds the claim finishes from the note.
"""

from __future__ import annotations

import getpass
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Literal

from dote.core.manifest import Record
from dote.tracking.claims import ClaimLostError, claimed
from dote.tracking.errors import TrackingError
from dote.tracking.registry import CHALLENGER, CHAMPION, PREVIOUS, UNSET, ModelState, Registry, Version

log = logging.getLogger(__name__)
ROLLED_BACK = "rolled_back"
Action = Literal["retrain", "promote", "rollback"]
_NOTE = "dote.changing"
_RECORD = "dote.change."


class Change(Record, frozen=True):
    """The record of one change of champion: when, from which version to which, by whom and why."""

    number: int
    time: str
    action: Action
    replaced: int | None
    champion: int
    by: str
    reason: str


def changes(state: ModelState) -> list[Change]:
    """List the changes, oldest first, including one that took effect but is not yet fully recorded."""
    texts = [text for key, text in state.tags.items() if key.startswith(_RECORD)]
    recorded = {change.number: change for change in map(Change.model_validate_json, texts)}
    if noted := unrecorded_change(state):
        recorded[noted.number] = noted
    return [recorded[number] for number in sorted(recorded)]


def unrecorded_change(state: ModelState) -> Change | None:
    """Return the change that took effect and was cut short before its record was complete, if there is one."""
    noted = _noted(state)
    return noted if noted and noted.champion == state.champion else None


def rolled_back_at(version: Version) -> str | None:
    """Return the time of a version's rollback, or None if it had none or has been put in service since."""
    time = version.tags.get(ROLLED_BACK)
    return None if time == UNSET else time


@contextmanager
def changing(registry: Registry) -> Iterator[ModelState]:
    """Hold the claim, and yield the model's state with any interrupted change settled."""
    with claimed(registry):
        state = registry.state()
        if noted := _noted(state):
            if noted.champion == state.champion:
                _complete_record(registry, state, noted)
            registry.set_tag(_NOTE, None)
            state = registry.state()
        yield state


def settled_state(registry: Registry, state: ModelState) -> ModelState:
    if _NOTE not in state.tags:
        return state
    with changing(registry) as settled:
        return settled


def change_champion(registry: Registry, state: ModelState, number: int, action: Action, reason: str) -> None:
    """Make version `number` the champion, and record the change. Call this inside `changing`."""
    change = Change(
        number=max((change.number for change in changes(state)), default=0) + 1,
        time=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        action=action,
        replaced=state.champion,
        champion=number,
        by=_author(),
        reason=reason,
    )
    registry.set_tag(_NOTE, change.model_dump_json())
    registry.set_alias(CHAMPION, number)
    try:
        _complete_record(registry, registry.state(), change)
        registry.set_tag(_NOTE, None)
    except ClaimLostError:  # the change is made, and must not be reported as failed
        log.warning("version %d became champion, and the machine that took over the claim completes the record", number)
    except TrackingError as error:
        log.warning("version %d became champion, and the next command completes the record: %s", number, error)


def _complete_record(registry: Registry, state: ModelState, change: Change) -> None:
    """Update the aliases and tags that follow from a change. It is safe to repeat."""
    existing = {version.number: version for version in registry.versions()}
    previous = change.replaced
    if change.action == "rollback":
        if change.replaced in existing:
            registry.set_tag(ROLLED_BACK, change.time, change.replaced)
        previous = _predecessor(changes(state), change.champion)
    if rolled_back_at(existing[change.champion]):
        registry.set_tag(ROLLED_BACK, None, change.champion)
    if previous in existing:
        registry.set_alias(PREVIOUS, previous)
    elif PREVIOUS in state.aliases:
        registry.set_alias(PREVIOUS, None)
    # One that points at the replaced champion was unset, and stays so.
    if CHALLENGER in state.aliases and state.aliases[CHALLENGER] in (change.champion, change.replaced):
        registry.set_alias(CHALLENGER, None)
    registry.set_tag(f"{_RECORD}{change.number:06d}", change.model_dump_json())


def _predecessor(history: list[Change], champion: int) -> int | None:
    """Return the version that one more rollback would restore. It is never one that was rolled back."""
    served: list[int] = []
    for change in history:
        served = [number for number in served if number not in (change.replaced, change.champion)]
        if change.action != "rollback" and change.replaced is not None:
            served.append(change.replaced)
    return next((number for number in reversed(served) if number != champion), None)


def _noted(state: ModelState) -> Change | None:
    return Change.model_validate_json(state.tags[_NOTE]) if _NOTE in state.tags else None


def _author() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user need not have a name
        user = "unknown"
    return f"{user}@{socket.gethostname()}"
