"""The errors that the command line reports as one message, with no traceback."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable

_STEERING = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class DoteError(Exception):
    """An expected failure, such as a server being down or a training that diverged.

    Every error that dote raises on purpose derives from this one. The command line prints its message without a
    traceback, and exits with status 1.
    """


class InputError(DoteError, ValueError):
    """Bad input or config. The message names the file or argument, the place in it and the cause.

    It is also a `ValueError`. The command line exits with status 2.

    Examples:
        >>> print(InputError.at("links.csv", "line 3", "the capacity is negative"))
        links.csv, line 3: the capacity is negative
    """

    @classmethod
    def at(cls, file: object, place: str | None, cause: str) -> InputError:
        """Make an error that reads `FILE, PLACE: CAUSE`, or `FILE: CAUSE` if `place` is None."""
        return cls(f"{file}, {place}: {cause}" if place else f"{file}: {cause}")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests a dotted name that ends in the word or else the closest, or "" if none is."""
    known = list(known)
    close = [each for each in known if each.endswith(f".{word}")] or difflib.get_close_matches(word, known, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def printable(text: str) -> str:
    r"""Spell out the characters that would steer a terminal, such as those in a file's name. Line breaks stay.

    Examples:
        >>> print(printable("Zürich\x1b[2J"))
        Zürich\x1b[2J
    """
    return _STEERING.sub(lambda found: ascii(found[0])[1:-1], text)


def first_few(names: Iterable[str], most: int = 5) -> str:
    """Join the first `most` names, and say how many more there are."""
    listed = list(names)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
