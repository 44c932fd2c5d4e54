"""Array types, content hashes and the spelling of times."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]  # whole seconds, UTC


def fingerprint(*parts: str | NDArray[Any]) -> str:
    """A SHA-256 of the parts, which differs whenever their contents or boundaries do."""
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
    """Offsets of consecutive runs with these lengths, ending with their total."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def spread(indices: Ints, most: int) -> Ints:
    """At most `most` of the indices, evenly spaced."""
    if len(indices) <= most:
        return indices
    return indices[np.linspace(0, len(indices) - 1, most).round().astype(np.int64)]
