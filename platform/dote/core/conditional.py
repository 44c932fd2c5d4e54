"""Replacing a file only if it still holds what was read, among writers that share nothing but the storage.

A writer puts the new content in a claim file, and then lists the folder. Of two that do so at once, at least one sees
the other's claim. With no other claim in place, it checks the file and moves its claim over it.

A claim may be that of a killed writer, so it can be removed. That is safe even if its writer was only paused, because
the move of a removed claim fails. On S3 the last step is the store's own conditional write, where available.
Claims are made there too, for the hosts that lack boto3 and the servers that ignore conditions.
"""

from __future__ import annotations

import logging
import random
import time
import uuid

import pyarrow.fs

from dote.core.errors import DoteError
from dote.core.s3 import put_if
from dote.core.storage import Location

log = logging.getLogger(__name__)
# A remote move may be a copy, which removing its source does not stop once the server has begun it. So a remote claim
# is removed only when it has stood for PATIENCE_S, and such a copy is then given SETTLE_S to end.
PATIENCE_S, SETTLE_S = 10.0, 5.0
_GIVE_UP_S = 300


def content_of(file: Location) -> bytes | None:
    """Return the file's bytes, or None if there is no such file."""
    try:
        return bytes(file.read().to_pybytes())
    except (FileNotFoundError, NotADirectoryError):
        return None


def replace_if(file: Location, expected: bytes | None, data: bytes) -> bool:
    """Replace the file atomically if its content is `expected`. Return whether it now holds `data`."""
    first_seen: dict[Location, float] = {}
    deadline = time.monotonic() + _GIVE_UP_S
    while time.monotonic() < deadline:
        claim = file.parent / f".{file.parts[-1]}.{uuid.uuid4().hex}.claim"
        try:
            claim.write(data)
            if _removed(_claims(file) - {claim}, first_seen):
                if (found := content_of(file)) != expected:
                    return found == data
                if _commit(claim, file, expected, data):
                    return True
        finally:
            claim.remove()
        time.sleep(random.SystemRandom().uniform(0.02, 0.5))
    raise DoteError(f"{file}: other writers have kept it busy for {_GIVE_UP_S} s. Try again")


def _claims(file: Location) -> set[Location]:
    filesystem, folder = file.parent.resolve()
    names = (info.base_name for info in filesystem.get_file_info(pyarrow.fs.FileSelector(folder)))
    return {file.parent / name for name in names if name.startswith(f".{file.parts[-1]}.") and name.endswith(".claim")}


def _removed(claims: set[Location], first_seen: dict[Location, float]) -> bool:
    """Remove other writers' claims, unless one is remote and new. Return whether they are gone."""
    now = time.monotonic()
    ages_s = [now - first_seen.setdefault(claim, now) for claim in claims if not claim.local]
    if ages_s and min(ages_s) < PATIENCE_S:
        return False
    for claim in claims:
        claim.remove()
    if ages_s:
        log.info("removed the claim of a writer that has stopped: %s", ", ".join(map(str, claims)))
        time.sleep(SETTLE_S)
    return True


def _commit(claim: Location, file: Location, expected: bytes | None, data: bytes) -> bool:
    """Put the new content in place. Return False if another writer removed the claim or changed the file."""
    filesystem, path = file.resolve()
    if filesystem.type_name == "s3" and (is_put := put_if(filesystem, path, expected, data)) is not None:
        if is_put and not claim.exists():  # the other writer may have no conditional write, and overwrite this one
            raise DoteError(f"{file}: another writer took over during a pause of this one. Run both commands again")
        return is_put
    try:
        (filesystem.copy_file if file.is_object else filesystem.move)(claim.resolve()[1], path)
    except OSError:
        if claim.exists():
            raise
        return False
    return True
