"""The sizes past which a file is refused, so that a wrong file fails quickly instead of filling the memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

from dote.core.errors import InputError

MAX_NODES = 5_000
MAX_LINKS = 1_000_000
MAX_TUNNELS = 20_000_000
MAX_VALUES = 1_000_000_000  # matrices × pairs, or the cells of a table
MAX_NESTING = 64  # of XML, JSON and GML
MAX_ARCHIVE_NESTING = 4
MAX_FILE_BYTES = 2 * 2**30  # one unpacked file
MAX_UNPACKED_BYTES = 32 * 2**30  # one archive
MAX_UNPACK_RATIO = 200
UNPACK_RATIO_FROM_BYTES = 64 * 2**20

T = TypeVar("T")


def check_count(file: str, count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError.at(file, None, f"has {count:,} {things}, and the limit is {most:,}")


def too_deep(file: str) -> InputError:
    return InputError.at(file, None, f"is nested deeper than the limit of {MAX_NESTING} levels")


def check_nesting(file: str, root: T, children: Callable[[T], Iterable[T]]) -> None:
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for parent in level for child in children(parent)]
        if not level:
            return
    raise too_deep(file)
