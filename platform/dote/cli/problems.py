"""Turns the errors of a config's validation into one message that names the keys."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pydantic

from dote.cli.commands import Command
from dote.cli.keys import Key
from dote.cli.overrides import GROUPS
from dote.core.errors import did_you_mean


def explained(
    error: pydantic.ValidationError, command: Command, keys: dict[str, Key], files: Mapping[str, Path]
) -> str:
    """Return the message. `files` gives the file of each key that was set in one."""
    # A list whose only item is wrong is also reported as too short.
    problems = [problem for problem in error.errors() if not (problem["type"] == "too_short" and problem["input"])]
    messages = []
    for problem in problems or error.errors():
        place = [part for part in problem["loc"] if isinstance(part, str)]
        # Under a group with several classes, pydantic puts the class's kind after the group's name.
        kind = place.pop(1) if len(place) > 2 and place[0] in GROUPS and place[1] != "space" else None
        message, name = _message(problem, place, kind, command, keys), ".".join(place[:2])
        file = next((file for key, file in files.items() if f"{key}.".startswith(f"{name}.")), None)
        messages.append(f"{file}: {message}" if file else message)
    return "; ".join(dict.fromkeys(messages))


def _message(problem: Any, place: list[str], kind: str | None, command: Command, keys: dict[str, Key]) -> str:
    if place[:2] == ["sweep", "space"]:
        return f"{'.'.join(place[:3])} takes a list of values, such as [4,12], or a range, such as {{low:4,high:12}}"
    name = ".".join(place)
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] == "missing":
        return f"dote {command.name} needs {name}=" + (f" ({keys[name].help})" if name in keys else "")
    if problem["type"] == "unexpected_keyword_argument":
        owner = f"{place[0]}={kind}" if kind else f"dote {command.name}"
        return f"{owner} has no key {name!r}.{'' if name in keys else did_you_mean(name, keys)}"
    return f"{name}={'' if problem['input'] is None else problem['input']}: {problem['msg'].replace('Input', 'it', 1)}"
