"""One writer at a time for a registered model, among machines that share only the MLflow server.

MLflow has no compare-and-swap. So a writer puts a tag on the model and then reads all tags: of two that do so at once,
at least one sees the other and steps back. The holder renews its claim in a second tag. A claim that is not renewed for
`PATIENCE_S`, by the watcher's own clock, is taken for that of a process that died, and is removed. Its holder never
writes the first tag again, and looks for it before each change, so one that was only paused finds out.
"""

from __future__ import annotations

import logging
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from dote.core.arrays import fingerprint
from dote.core.storage import Location
from dote.tracking.errors import TrackingError
from dote.tracking.registry import Registry

log = logging.getLogger(__name__)
PATIENCE_S = 45.0
_RENEWALS = 5  # in that time
_PREFIX, _RENEWAL_PREFIX = "dote.claim.", "dote.renewal."


class ClaimLostError(TrackingError):
    """Another machine removed this one's claim, because it was not renewed in time."""


@contextmanager
def claimed(registry: Registry) -> Iterator[None]:
    """Hold the model's claim. Inside, a change through `registry` raises `ClaimLostError` if it has been taken over."""
    registry.connection.require_writable()
    claim, note = _Claim(Registry(registry.connection, registry.name), uuid.uuid4().hex), _note_file(registry)
    with FileLock(note.with_suffix(".lock")):
        # With the workspace's lock in hand, a claim left from this workspace is known to be dead.
        if note.exists():
            _Claim(claim.registry, note.read_text()).remove()
        (Location.of(note.parent) / note.name).write(claim.id.encode())
        is_reachable = True
        try:
            claim.acquire()
            with claim.held_for(registry):
                yield
        except TrackingError as error:
            is_reachable = not error.is_down
            raise
        finally:
            if is_reachable:
                _release(claim, note)


def _release(claim: _Claim, note: Path) -> None:
    """A failure here must not report finished work as failed. The claim then runs out by itself."""
    try:
        claim.remove()
        note.unlink()
    except TrackingError as error:
        log.warning("the claim on model %r was not released: %s", claim.registry.name, error)


def _note_file(registry: Registry) -> Path:
    """Return the file for this workspace's claim id. Its name is tied to the host and folder, so a copy has its own."""
    connection = registry.connection
    folder = connection.folder / "locks"
    Location.of(folder).require_folder()
    folder.mkdir(parents=True, exist_ok=True)
    place = f"{socket.gethostname()} {folder.stat().st_dev} {folder.stat().st_ino}"
    return folder / f"{fingerprint(place, connection.server_uri or '', registry.name)[:24]}.claim"


class _Claim:
    def __init__(self, registry: Registry, id: str) -> None:
        self.registry, self.id = registry, id
        self._tag, self._renewal_tag = _PREFIX + id, _RENEWAL_PREFIX + id

    def acquire(self) -> None:
        first_seen: dict[tuple[str, ...], float] = {}
        name = self.registry.name
        while True:
            self.registry.set_tag(self._tag, uuid.uuid4().hex)
            if not (others := self._other_claims()):
                return
            self.registry.set_tag(self._tag, None)
            log.info("another machine is changing model %r; waiting", name)
            while others:
                time.sleep(random.SystemRandom().uniform(0.05, 0.5))
                asked = time.monotonic()
                for other in (others := self._other_claims()):
                    if asked - first_seen.setdefault(other, time.monotonic()) > PATIENCE_S:
                        log.warning("a claim on model %r was not renewed for %d s, and is removed", name, PATIENCE_S)
                        _Claim(self.registry, other[0]).remove()

    @contextmanager
    def held_for(self, registry: Registry) -> Iterator[None]:
        """Renew the claim, and have `registry` check it before each change."""
        ended = threading.Event()
        renewer = threading.Thread(target=self._renew, args=[ended], name="dote-claim", daemon=True)
        renewer.start()
        registry.checks.append(self._require_held)
        try:
            yield
        finally:
            registry.checks.remove(self._require_held)
            ended.set()
            renewer.join()
        with suppress(TrackingError):  # the release comes next, and reports it
            if not self._is_held():
                log.warning("another machine took over the claim on model %r. See `dote status`", registry.name)

    def remove(self) -> None:
        self.registry.set_tag(self._renewal_tag, None)
        self.registry.set_tag(self._tag, None)

    def _renew(self, ended: threading.Event) -> None:
        while not ended.wait(PATIENCE_S / _RENEWALS):
            with suppress(TrackingError):  # the next may get through
                self.registry.set_tag(self._renewal_tag, uuid.uuid4().hex)

    def _is_held(self) -> bool:
        return self._tag in self.registry.state().tags

    def _require_held(self) -> None:
        if not self._is_held():
            raise ClaimLostError(
                f"another machine took over the claim on model {self.registry.name!r} while this command was held up, "
                "so it stops here. See `dote status`, then run it again"
            )

    def _other_claims(self) -> list[tuple[str, ...]]:
        """Return each other claim's id, and the values of its tags."""
        tags = self.registry.state().tags
        ids = [key.removeprefix(_PREFIX) for key in tags if key.startswith(_PREFIX) and key != self._tag]
        return [(id, tags[_PREFIX + id], tags.get(_RENEWAL_PREFIX + id, "")) for id in ids]
