"""Frozen dataclasses that check their types and ranges when built.

A module named `settings` imports nothing heavy, because `--help` reads them all.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast, dataclass_transform

import pydantic
import pydantic.dataclasses
from pydantic_core import ArgsKwargs, core_schema

from dote.core.plugins import Plugins

T = TypeVar("T")

_STRICTNESS = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


def key(help: str, **options: Any) -> Any:
    """Declare a field of a `settings` class as a config key.

    Args:
        help: The key's line in `--help`.
        **options: Its `default`, and limits such as `gt` and `le`, as in `pydantic.Field`.
    """
    return pydantic.Field(description=help, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(key,))
def settings(cls: type[T]) -> type[T]:
    """Make a class a frozen, keyword-only dataclass that checks its fields when it is built.

    A wrong type, a value out of range, NaN, infinity or an unknown key raises `pydantic.ValidationError`.

    Examples:
        >>> @settings
        ... class Smoothing:
        ...     weight: float = key("the weight of the latest matrix", default=0.5, gt=0, le=1)
        >>> Smoothing(weight=0.8).weight
        0.8
    """
    return cast(type[T], pydantic.dataclasses.dataclass(cls, frozen=True, kw_only=True, config=_STRICTNESS))


def build_now(cls: type) -> None:
    """Give a `settings` class its signature at once. Otherwise that waits for its first use, to keep `--help` quick."""
    pydantic.dataclasses.rebuild_dataclass(cls)


@dataclasses.dataclass(frozen=True)
class Choices:
    """Limits an `Annotated[str, ...]` to the names of plug-ins, and some other words."""

    plugins: Plugins[Any]
    words: tuple[str, ...] = ()

    def names(self) -> list[str]:
        return [*self.words, *self.plugins.names()]

    def __get_pydantic_core_schema__(self, source: Any, handler: pydantic.GetCoreSchemaHandler) -> Any:
        return core_schema.with_info_after_validator_function(self._checked, handler(source))

    def _checked(self, name: str, info: core_schema.ValidationInfo) -> str:
        if name not in self.words and name not in self.plugins.built_in and name not in self.names():
            raise ValueError(f"{info.field_name}={name}: {self.plugins.unknown(name, self.words)}")
        return name


def completing(complete: Callable[[dict[str, Any]], dict[str, Any]]) -> Any:
    """Make a class attribute that passes the caller's keyword arguments through `complete` before they are checked."""

    def validate(cls: type, given: Any) -> Any:
        if isinstance(given, ArgsKwargs):
            return ArgsKwargs(given.args, complete(given.kwargs or {}))
        return complete(given) if isinstance(given, dict) else given

    return pydantic.model_validator(mode="before")(cast(Any, classmethod(validate)))


def dotted(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten one level of groups, which are dicts or settings, to keys such as "training.lr"."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        group = dataclasses.asdict(value) if dataclasses.is_dataclass(value) else value  # type: ignore[arg-type]
        flat |= {f"{name}.{inner}": group[inner] for inner in group} if isinstance(group, Mapping) else {name: value}
    return flat


def narrowed(source: Any, cls: type[T], **changes: Any) -> T:
    """Build settings of class `cls` from the keys that it shares with `source`, and from `changes`."""
    names = [field.name for field in dataclasses.fields(cast(Any, cls))]
    return cls(**{name: getattr(source, name) for name in names if hasattr(source, name)} | changes)
