"""Checks for the arguments of Python functions, to the limits that their keys have on the command line."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any, TypeVar, get_args

from dote.core.errors import InputError, did_you_mean

T = TypeVar("T")


def checked_choice(name: str, value: T, literal: Any) -> T:
    """Return the value, or raise InputError if it is none of the choices of a `Literal` type."""
    choices = get_args(literal)
    if value not in choices:
        hint = did_you_mean(str(value).lower(), choices)
        raise InputError(f"{name}={value!r}: {name} is one of {', '.join(choices)}.{hint}")
    return value


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value}; it must be {least} or more, and a whole number")


def require_between(name: str, value: object, low: float, high: float = math.inf) -> None:
    """Raise InputError unless the value is a number strictly between `low` and `high`."""
    if not isinstance(value, Real) or not low < float(value) < high:
        below = f" and below {high:g}" if math.isfinite(high) else ""
        raise InputError(f"{name} is {value!r}; it must be a finite number above {low:g}{below}")
