"""The errors that the command line reports as one message, with no traceback."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class DoteError(Exception):
    """A failure that is understood, such as a server being down. Exit status 1."""


class InputError(DoteError, ValueError):
    """Bad input or config. The message names the file, the place and the cause. Exit status 2."""

    @classmethod
    def at(cls, file: object, place: str | None, cause: str) -> InputError:
        return cls(f"{file}, {place}: {cause}" if place else f"{file}: {cause}")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing when no known word is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def first_few(names: Iterable[str], most: int = 5) -> str:
    """The first names of a list that may be too long to print."""
    listed = list(names)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
