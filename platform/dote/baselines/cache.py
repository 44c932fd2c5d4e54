"""Costly fits on the local disk, keyed by content."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from dote.core.arrays import fingerprint
from dote.core.storage import Location

Arrays = dict[str, NDArray[Any]]

_FORMAT = "rival 2"  # raise it when a fit starts to give other results


def cached(folder: Path, name: str, key: str, fit: Callable[[], Arrays]) -> tuple[Arrays, float]:
    """The fit's arrays, and the seconds that it first took. A missing or damaged entry is fitted again."""
    entry = Location.of(folder / f"{name}-{fingerprint(_FORMAT, key)[:32]}.safetensors")
    with suppress(OSError, SafetensorError, KeyError):
        stored = safetensors.numpy.load(entry.read().to_pybytes())
        if np.array_equal(stored.pop("checksum"), _checksum(stored)):
            return stored, float(stored.pop("preparation_s"))
    start = time.perf_counter()
    arrays = {label: np.asarray(values, order="C") for label, values in fit().items()}
    preparation_s = time.perf_counter() - start
    stored = arrays | {"preparation_s": np.array(preparation_s)}
    entry.write(safetensors.numpy.save(stored | {"checksum": _checksum(stored)}))
    return arrays, preparation_s


def _checksum(arrays: Arrays) -> NDArray[np.uint8]:
    parts = [fingerprint(label, f"{values.dtype}{values.shape}", values) for label, values in arrays.items()]
    return np.frombuffer(bytes.fromhex(fingerprint(*sorted(parts))), dtype=np.uint8)
