"""The dotted keys of a config class, for checking overrides and for `--help`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import EnumType
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from dote.core.settings import Choices
from dote.models.kind import MODELS, ModelSettings

_LISTS = tuple, list, set, frozenset


@dataclass(frozen=True)
class Key:
    name: str
    help: str
    types: tuple[Any, ...]  # any one of them
    defaults: tuple[Any, ...]  # none if the key must be set, and several if they depend on the model

    @property
    def is_list(self) -> bool:
        return any(get_origin(kind) in _LISTS for kind in self.types)

    @property
    def is_text(self) -> bool:
        return str in self.types

    @property
    def is_open(self) -> bool:
        """Whether it holds keys of any name, written as NAME.KEY."""
        return self.defaults == ({},)

    @property
    def choices(self) -> list[str]:
        inner = [get_args(kind)[0] if get_origin(kind) in _LISTS else kind for kind in self.types]
        return [choice for kind in inner for choice in _choices(kind)]


def _choices(kind: Any) -> list[str]:
    if isinstance(kind, EnumType):
        return [str(member.value) for member in kind.__members__.values()]  # type: ignore[var-annotated]
    if get_origin(kind) is Annotated:
        return [name for note in get_args(kind) if isinstance(note, Choices) for name in note.names()]
    return list(map(str, get_args(kind))) if get_origin(kind) is Literal else []


def keys_of(config: Any, *, with_plugins: bool = False) -> dict[str, Key]:
    """List a config's keys, its own before those that it inherits. `with_plugins` imports the installed models."""
    models = [*(MODELS[name] for name in MODELS.built_in), *(MODELS.outside() if with_plugins else ())]
    keys: dict[str, Key] = {}
    for key in _walk(config, "", [model.settings for model in models]):
        same = keys.get(key.name)  # another model's
        keys[key.name] = Key(key.name, key.help, same.types + key.types, same.defaults + key.defaults) if same else key
    return keys


def section_keys(section: Any, prefix: str) -> list[Key]:
    """List the keys of one settings class, such as a plug-in's."""
    return list(_walk(section, prefix, [])) if _is_settings(section) else []


def _is_settings(kind: Any) -> bool:
    return hasattr(kind, "__pydantic_fields__")


def _walk(config: Any, prefix: str, models: list[type[ModelSettings]]) -> Iterator[Key]:
    fields = config.__pydantic_fields__
    for name in dict.fromkeys(name for cls in config.__mro__ for name in vars(cls).get("__annotations__", ())):
        if name not in fields or fields[name].exclude:  # a ClassVar, or one that `compose` fills in
            continue
        field, types = fields[name], _alternatives(fields[name].annotation)
        sections = models if ModelSettings in types else list(filter(_is_settings, types))
        for section in sections:
            yield from _walk(section, f"{prefix}{name}.", models)
        if not sections:
            defaults = () if field.is_required() else (field.get_default(call_default_factory=True),)
            yield Key(prefix + name, field.description or "", types, defaults)


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return tuple(kind for part in get_args(annotation) for kind in _alternatives(part) if kind is not NoneType)
    return (annotation,)
