"""Tells `dote clean` whether commands are running. Each holds a shared lock on the workspace's folder."""

from __future__ import annotations

import fcntl
import os
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock


def mark_in_use(root: Path, owner: object) -> bool:
    """Hold the shared lock for as long as `owner` lives. Return False if the folder cannot be locked."""
    try:
        descriptor = os.open(root, os.O_RDONLY)
        weakref.finalize(owner, os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
    except OSError:
        return False
    return True


@contextmanager
def exclusive_use(root: Path) -> Iterator[bool]:
    """Yield whether no command is running. If none is, one that starts waits until the block ends."""
    with ExitStack() as stack:
        is_idle = not held_locks(root)
        with suppress(FileNotFoundError):
            descriptor = os.open(root, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                is_idle = False
        yield is_idle


def held_locks(root: Path) -> set[str]:
    """Return the files of the workspace's locks that some command holds."""
    held = set()
    for file in (root / "locks").glob("*.lock"):
        try:
            with FileLock(file, timeout=0):
                pass
        except TimeoutError:
            held.add(str(file))
        except OSError:  # a workspace that this user may only read
            continue
    return held
