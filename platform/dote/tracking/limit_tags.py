"""A policy's limits, costs, screening, delay and length, as keys and as the tags of a registered version."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from dote.core.settings import dotted
from dote.network.settings import Length
from dote.routing.settings import DecisionSettings


def _all_keys(decision: DecisionSettings, length: Length) -> dict[str, Any]:
    return dotted(asdict(decision)) | {"length": length}


DEFAULT_LIMITS = _all_keys(DecisionSettings(), "hops")


def limit_keys(decision: DecisionSettings, length: Length) -> dict[str, Any]:
    """Return the keys that are off their defaults, such as `operable.weights`."""
    return {name: value for name, value in _all_keys(decision, length).items() if value != DEFAULT_LIMITS[name]}


def limits_among(tags: Mapping[str, str]) -> dict[str, str]:
    return {name: tags[name] for name in DEFAULT_LIMITS if name in tags}


def spelled_limits(keys: Mapping[str, Any]) -> str | None:
    """Write the keys as on a command line, or return None if there are none."""
    return " ".join(f"{name}={'null' if value is None else value}" for name, value in keys.items()) or None
