"""One writer at a time for a registered model, among machines that share only the MLflow server.

MLflow has no compare-and-swap. So a writer puts a tag on the model and then reads all tags: of two that do so at once,
at least one sees the other and steps back. A claim lasts a few requests. One that is seen for `PATIENCE_S`, by the
watcher's own clock, is taken for that of a process that died.
"""

from __future__ import annotations

import logging
import random
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock

from dote.core.arrays import fingerprint
from dote.tracking.client import TrackingError
from dote.tracking.registry import Registry

log = logging.getLogger(__name__)
PATIENCE_S = 45.0
_PREFIX = "dote.claim."


@contextmanager
def claimed(registry: Registry) -> Iterator[None]:
    folder = registry.connection.folder / "locks"
    folder.mkdir(parents=True, exist_ok=True)
    note = folder / f"{fingerprint(registry.connection.uri, registry.name)[:24]}.claim"
    with FileLock(note.with_suffix(".lock")):
        # With the workspace's lock in hand, a claim left from this workspace is known to be dead, and is taken over.
        key = (note.read_text() if note.exists() else "") or _PREFIX + uuid.uuid4().hex
        note.write_text(key)
        is_reachable = True
        try:
            _acquire(registry, key)
            yield
        except TrackingError as error:
            is_reachable = not error.is_down
            raise
        finally:
            if is_reachable:
                registry.set_tag(key, None)
                note.unlink()


def _acquire(registry: Registry, key: str) -> None:
    first_seen: dict[tuple[str, str], float] = {}
    while True:
        registry.set_tag(key, uuid.uuid4().hex)
        rivals = _rivals(registry, key)
        if not rivals:
            return
        registry.set_tag(key, None)
        log.info("another machine is changing model %r; waiting", registry.name)
        while rivals:
            time.sleep(random.SystemRandom().uniform(0.05, 0.5))
            for rival in (rivals := _rivals(registry, key)):
                if time.monotonic() - first_seen.setdefault(rival, time.monotonic()) > PATIENCE_S:
                    log.warning("a claim on model %r has stood for %d s, and is removed", registry.name, PATIENCE_S)
                    registry.set_tag(rival[0], None)


def _rivals(registry: Registry, key: str) -> list[tuple[str, str]]:
    return [tag for tag in registry.state().tags.items() if tag[0].startswith(_PREFIX) and tag[0] != key]
