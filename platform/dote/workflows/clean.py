"""`dote clean`: shows what caches and finished checkpoints take, and removes them when told to."""

from __future__ import annotations

import gc
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from dote.config.workspace import CleanConfig
from dote.core.display import Displayed
from dote.formats.tabular.units import duration_option
from dote.workspace import leftovers
from dote.workspace.completion import Completion
from dote.workspace.leftovers import Leftover
from dote.workspace.usage import exclusive_use
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)
_PARTIAL_AGE_S = 86400  # a younger one may be a write in progress on another machine
_IN_USE = "a running command may be using it"


@dataclass(frozen=True)
class Removable:
    kind: str
    items: int
    size_bytes: int


@dataclass(frozen=True)
class Kept:
    kind: str
    reason: str
    items: int
    size_bytes: int
    paths: list[str]


@dataclass(frozen=True)
class CleanResult(Displayed):
    removable: list[Removable]  # with remove=true, what was removed
    kept: list[Kept]
    removable_bytes: int
    removed_bytes: int
    workspace: str


def clean(config: CleanConfig) -> CleanResult:
    workspace, age_s = Workspace.of(config), duration_option("older_than", config.older_than) or 0
    completion = Completion(workspace)
    removable, kept = [], []
    gc.collect()  # an earlier command of this process counts as running until its workspace is collected
    with exclusive_use(workspace.root) as is_idle:
        for kind in dict.fromkeys(config.kinds):
            least_age_s = max(age_s, _PARTIAL_AGE_S) if kind == "partial" else age_s
            by_reason: dict[str | None, list[Leftover]] = {}
            for leftover in _found(kind, workspace, completion):
                if leftover.files or leftover.reason_to_keep:
                    reason = leftover.reason_to_keep or _remove_unless_kept(
                        leftover, workspace, is_idle, least_age_s, config
                    )
                    by_reason.setdefault(reason, []).append(leftover)
            freed = by_reason.pop(None, [])
            removable.append(Removable(kind, len(freed), _size_bytes(freed)))
            kept += [
                Kept(kind, str(reason), len(some), _size_bytes(some), [str(each.place) for each in some])
                for reason, some in by_reason.items()
            ]
    total = sum(row.size_bytes for row in removable)
    if total and not config.remove:
        log.info("nothing was removed; add remove=true to remove it")
    return CleanResult(removable, kept, total, total if config.remove else 0, str(workspace.root))


def _found(kind: str, workspace: Workspace, completion: Completion) -> Iterator[Leftover]:
    if kind in ("caches", "partial"):
        return leftovers.caches(workspace) if kind == "caches" else leftovers.partial_files(workspace)
    find = leftovers.checkpoint if kind == "checkpoints" else leftovers.losing_trials
    return (find(folder, completion) for folder in leftovers.work_folders(workspace, kind))


def _remove_unless_kept(
    leftover: Leftover, workspace: Workspace, is_idle: bool, least_age_s: float, config: CleanConfig
) -> str | None:
    """Remove the files if the config says so. Return the reason if they must stay."""
    if least_age_s and any(file.written_s > time.time() - least_age_s for file in leftover.files):
        return "written too recently"
    with ExitStack() as stack:
        if not is_idle:
            if not leftover.lock:
                return _IN_USE
            try:
                stack.enter_context(workspace.lock(*leftover.lock).acquire(timeout=0))
            except TimeoutError:
                return _IN_USE
            if not set(leftover.files) <= set(leftovers.files_under(leftover.place)):  # rewritten since it was found
                return _IN_USE
        try:
            if config.remove:
                _remove(leftover)
        except PermissionError:
            return "permission denied"
    return None


def _remove(leftover: Leftover) -> None:
    for file in leftover.files:
        file.location.remove()
        if file.location != leftover.place and (folder := file.location.parent.local):
            with suppress(OSError):  # it still holds something
                folder.rmdir()


def _size_bytes(some: list[Leftover]) -> int:
    return sum(leftover.size_bytes for leftover in some)
