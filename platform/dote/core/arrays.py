"""Array types and checks, content hashes and the spelling of times."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dote.core.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]  # whole seconds, UTC


def fingerprint(*parts: str | NDArray[Any]) -> str:
    """Return a SHA-256 of the parts, which differs whenever their contents or boundaries do."""
    digest = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else np.ascontiguousarray(part).reshape(-1).view(np.uint8).data
        digest.update(len(data).to_bytes(8, "little"))
        digest.update(data)
    return digest.hexdigest()


def iso(time: np.datetime64) -> str:
    return f"{np.datetime_as_string(time, unit='s')}Z"


def from_iso(text: str) -> np.datetime64:
    """The inverse of `iso`."""
    return np.datetime64(text.removesuffix("Z"), "s")


def starts_of(counts: Ints) -> Ints:
    """Return the offsets of consecutive runs with these lengths, followed by their total."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def spread(indices: Ints, most: int) -> Ints:
    """Return at most `most` of the indices, evenly spaced."""
    if len(indices) <= most:
        return indices
    return indices[np.linspace(0, len(indices) - 1, most).round().astype(np.int64)]


def float_array(name: str, values: ArrayLike) -> Floats:
    """Convert an argument to float64, or raise InputError. A masked value becomes NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None


def checked_array(name: str, values: ArrayLike, count: int, most: float = np.inf) -> Floats:
    """Return an argument as `count` numbers from 0 to `most`, or raise InputError."""
    values = float_array(name, values)
    if values.shape != (count,):
        raise InputError(f"{name} has shape {values.shape}, and this network needs ({count},)")
    is_valid = np.isfinite(values) & (values >= 0) & (values <= most)
    if not is_valid.all():
        place = is_valid.argmin()
        allowed = f"from 0 to {most}" if np.isfinite(most) else "a finite number, 0 or more"
        raise InputError(f"{name}[{place}] is {values[place]}; it must be {allowed}")
    return values
