"""Finding the files of one kind among all that a path holds."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from contextlib import closing
from pathlib import PurePosixPath
from typing import TypeVar

from dote.core.errors import InputError, first_few
from dote.formats.files.pages import with_pages_joined
from dote.formats.files.sources import NoData, OtherContent, Source, Unrecognised, sources

log = logging.getLogger(__name__)
T = TypeVar("T")


class Doubtful(OtherContent):
    """The file may hold what is looked for, or something else. It counts only if no other file does."""


def read_all(
    path: str, what: str, read: Callable[[Source], T], read_doubtful: Callable[[Source], T] | None = None
) -> dict[str, T]:
    """Read each file, by name. A file of other content is skipped, unless it is named like those that were read."""
    found: dict[str, T] = {}
    passed_over: dict[str, OtherContent] = {}
    in_reserve: list[Source] = []

    def attempt(source: Source, read: Callable[[Source], T]) -> None:
        try:
            found[source.name] = read(source)
            passed_over.pop(source.name, None)
        except OtherContent as error:
            passed_over[source.name] = type(error)(str(error))  # a traceback would hold on to the file's bytes

    with closing(sources(path)) as files:
        for source in with_pages_joined(files):
            if source.name in found:
                raise source.error(None, "is in its archive twice")
            attempt(source, read)
            if isinstance(passed_over.get(source.name), Doubtful):
                in_reserve.append(source)
    if read_doubtful and not found:
        for source in in_reserve:
            attempt(source, read_doubtful)
    if not found:
        reasons = [str(error) for error in passed_over.values()]
        listed = "".join(f"\n  {reason}" for reason in reasons[:5])
        raise InputError(reasons[0] if len(reasons) == 1 else f"{path}: holds no {what}{listed}")
    patterns = {_pattern(name) for name in found}
    suffixes = {PurePosixPath(pattern).suffix for pattern in patterns} - {""}
    for name, reason in passed_over.items():
        is_broken = isinstance(reason, NoData) and PurePosixPath(_pattern(name)).suffix in suffixes
        if is_broken or _pattern(name) in patterns:
            raise InputError(str(reason))
    # Tables come first, since they are the likeliest to have been meant.
    doubtful = [reason for reason in passed_over.values() if isinstance(reason, Unrecognised)]
    if doubtful := sorted(doubtful, key=lambda reason: isinstance(reason, NoData)):
        log.warning("passed over: %s", first_few(map(str, doubtful), 3))
    return found


def read_one(path: str, what: str, read: Callable[[Source], T]) -> T:
    found = read_all(path, what, read)
    if len(found) > 1:
        raise InputError.at(path, None, f"several files hold {what}: {first_few(found)}. Name one of them")
    return next(iter(found.values()))


def _pattern(name: str) -> str:
    """Return the name with its numbers masked, so that 1.hist and 12.hist.gz are alike."""
    return re.sub(r"[0-9]+", "0", Source(name, b"").base_name)
