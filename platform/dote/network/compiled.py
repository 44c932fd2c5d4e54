"""What the compiled tunnel searches share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from dote.core.arrays import Ints

F = TypeVar("F", bound=Callable[..., Any])

# (source, targets, links, hops) -> (targets done, tunnels written). It writes the tunnels' links one after another
# into `links` and their lengths into `hops`, and stops before a pair that might not fit.
Search = Callable[[int, Ints, Ints, Ints], tuple[int, int]]

# Numba compiles a kernel again for each integer width or literal passed to it. This makes them all one type.
as_index = cast(Callable[[Any], int], np.int64)


def kernel(function: F, **options: Any) -> F:
    """Compile on first use. Kernels release the GIL and run on plain threads, which get on with PyTorch and Ray."""
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache is writable, as in a read-only container
        return cast(F, numba.njit(**options)(function))
