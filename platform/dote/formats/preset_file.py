"""A preset: the keys that read one tool's exports, from a YAML file in `conf/preset/` or of the user's own."""

from __future__ import annotations

from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import pydantic

from dote.core.errors import InputError, did_you_mean
from dote.core.settings import dotted, key, settings
from dote.formats.settings import COLUMN_KEYS, PRESETS, ReadSettings

_MAX_BYTES = 100_000


@settings
class _PresetKeys(ReadSettings):
    holds: Literal["links", "demands"] = key("which files the preset is for")
    optional: tuple[str, ...] = key("the columns that an export may lack", default=())
    fallback: dict[str, str] = key("for a column, another that fills its empty cells", default_factory=dict)


def preset_keys(name: str) -> dict[str, Any]:
    """Return the checked keys that a preset sets, by their dotted names. A column's candidates are joined by "|".

    Examples:
        >>> keys = preset_keys("grafana")
        >>> keys["holds"], keys["columns.pair"], keys["optional"]
        ('demands', 'Metric|Series', ('pair',))
    """
    return dict(_keys(name, _content(name)))


@lru_cache(maxsize=16)  # each file of a folder asks
def _keys(name: str, content: bytes) -> dict[str, Any]:
    stated = _document(name, content)
    if isinstance(columns := stated.get("columns"), dict):
        stated["columns"] = {role: _joined(names) for role, names in columns.items()}
    if "preset" in stated:
        raise _error(name, "a preset cannot include another. Give both, as in preset=[A,B]")
    try:
        checked = pydantic.TypeAdapter(_PresetKeys).validate_python(stated)
    except pydantic.ValidationError as error:
        raise _error(name, "; ".join(map(_problem, error.errors()[:3]))) from None
    keys = {
        each: value for each, value in dotted({k: getattr(checked, k) for k in stated}).items() if value is not None
    }
    if unknown := [role for role in checked.optional if f"columns.{role}" not in keys]:
        raise _error(name, f"optional lists {unknown[0]!r}, which is not among its columns")
    return keys


def _content(name: str) -> bytes:
    try:
        file = PRESETS.get(name) or Path(name).expanduser()
        size = file.stat().st_size if file.is_file() else None
        if size is not None and size <= _MAX_BYTES:
            return file.read_bytes()
    except (OSError, RuntimeError) as error:
        raise _error(name, f"cannot be read ({getattr(error, 'strerror', error)})") from None
    if size is not None:
        raise _error(name, f"is over {_MAX_BYTES:,} bytes long, so it is no preset")
    raise _error(name, f"is neither a YAML file nor one of {', '.join(PRESETS)}.{did_you_mean(name.lower(), PRESETS)}")


def _document(name: str, content: bytes) -> dict[str, Any]:
    """Parse the YAML with its values as text, as on the command line. It would read the zone +01:00 as 60."""
    import yaml

    try:
        # A few lines of aliases can stand for gigabytes.
        has_aliases = any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(content, yaml.BaseLoader))
        document = None if has_aliases else _without_nulls(yaml.load(content, yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        raise _error(name, f"is not YAML: line {mark.line + 1}: {problem}" if mark else "is not YAML") from None
    if has_aliases:
        raise _error(name, "a preset cannot hold YAML aliases")
    if not isinstance(document, dict):
        raise _error(name, "must hold keys and their values, such as `holds: demands`")
    return document


def _without_nulls(value: object) -> object:
    if not isinstance(value, dict):
        return value
    return {name: _without_nulls(inner) for name, inner in value.items() if inner not in ("", "~", "null")}


def _joined(names: object) -> object:
    return "|".join(map(str, names)) if isinstance(names, list) else names


def _problem(problem: Any) -> str:
    name = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "missing":
        return "it must say `holds: links` or `holds: demands`"
    if problem["type"] != "unexpected_keyword_argument":
        return f"{name}: {problem['msg'].replace('Input', 'it', 1)}"
    if name.startswith("columns.") and name.removeprefix("columns.") in COLUMN_KEYS:
        return f"write {name} as an indented line below `columns:`"
    known = [*(field.name for field in fields(_PresetKeys)), *(f"columns.{role}" for role in COLUMN_KEYS)]
    return f"a preset has no key {name!r}.{did_you_mean(name, known)}"


def _error(name: str, cause: str) -> InputError:
    return InputError.at(f"preset={name}", None, cause)
