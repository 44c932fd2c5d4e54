"""Settings as text that stays the same from one version of dote to the next.

Digests of this text name policies, checkpoints, sweeps and synthetic datasets, and users have those names stored.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Set
from typing import Any, TypeVar, cast

from pydantic_core import to_jsonable_python

T = TypeVar("T")


def identified(label: str, fields: str) -> Callable[[type[T]], type[T]]:
    """Fix how a settings class is written: its label, and the fields that always appear, in their order.

    Never change either once released. A field that is added later appears only where it differs from its default,
    so that default must keep the earlier behaviour.
    """

    def decorate(cls: type[T]) -> type[T]:
        cls._identity = label, fields.split()  # type: ignore[attr-defined]
        return cls

    return decorate


def identity_text(value: Any) -> str:
    """Write `identified` settings, and collections of them and of plain values, in Python's notation.

    Any other value, such as a path or a date in a plug-in's settings, is written as a policy's manifest has it.
    """
    if dataclasses.is_dataclass(value):
        return _settings_text(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{identity_text(name)}: {identity_text(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(identity_text, value)) + "]"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(identity_text, value)) + "," * (len(value) == 1) + ")"
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(map(identity_text, value))) + "}"
    # By the plain type, so that an enum or a NumPy number is written as its value.
    for plain in (type(None), bool, int, float, str):
        if isinstance(value, plain):
            return str(cast(Any, plain).__repr__(value))
    return identity_text(to_jsonable_python(value, fallback=_refuse))


def _refuse(value: Any) -> None:
    raise TypeError(f"a {type(value).__name__} has no stable text")


def _settings_text(settings: Any) -> str:
    every = [field.name for field in dataclasses.fields(settings)]  # for a plug-in's class
    label, fixed = getattr(settings, "_identity", ("", every))
    later = [
        name
        for name, field in getattr(settings, "__pydantic_fields__", {}).items()
        if name not in fixed and getattr(settings, name) != field.get_default(call_default_factory=True)
    ]
    fields = (f"{name}={identity_text(getattr(settings, name))}" for name in [*fixed, *sorted(later)])
    return f"{label}({', '.join(fields)})"
