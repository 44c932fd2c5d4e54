"""Frozen dataclasses that check their types and ranges when built.

A module named `settings` imports nothing heavy, because `--help` reads them all.
"""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar, cast, dataclass_transform

import pydantic
import pydantic.dataclasses

T = TypeVar("T")

_STRICTNESS = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


def key(help: str, **options: Any) -> Any:
    """A config key: its line in `--help`, and a `default` and limits (`gt`, `le`, ...) as in `pydantic.Field`."""
    return pydantic.Field(description=help, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(key,))
def settings(cls: type[T]) -> type[T]:
    return cast(type[T], pydantic.dataclasses.dataclass(cls, frozen=True, kw_only=True, config=_STRICTNESS))


def narrowed(source: Any, cls: type[T], **changes: Any) -> T:
    """Settings of another class, from the keys that it shares with `source`."""
    names = [field.name for field in dataclasses.fields(cast(Any, cls))]
    return cls(**{name: getattr(source, name) for name in names if hasattr(source, name)} | changes)
