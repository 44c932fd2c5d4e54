"""A baseline's fit in the cache, with the time that it took."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dote.core.cache import Arrays, Cache


def cached(folder: Cache | Path, name: str, key: str, fit: Callable[[], Arrays]) -> tuple[Arrays, float]:
    """Return the arrays of `fit`, and the seconds that it first took.

    Args:
        folder: The cache.
        name: The scheme's name.
        key: A text that differs whenever the inputs of `fit` do. The version of its module's code is added.
        fit: Computes the arrays. It is called only if they are not in the cache.
    """

    def timed() -> Arrays:
        start = time.perf_counter()
        return fit() | {"preparation_s": np.array(time.perf_counter() - start)}

    stored = Cache.of(folder).of_kind(name, getattr(fit, "func", fit).__module__).fetch(key, timed)
    arrays = {label: np.asarray(values, order="C") for label, values in stored.items()}
    return arrays, float(arrays.pop("preparation_s"))
