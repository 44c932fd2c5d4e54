"""Compiling with Numba, and what the compiled tunnel searches share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from dote.core.arrays import Ints
from dote.core.versions import code_version

F = TypeVar("F", bound=Callable[..., Any])

# (source, targets, links, hops) -> (targets done, tunnels written). It writes the tunnels' links one after another
# into `links` and their numbers of links into `hops`, and stops before a pair that might not fit.
Search = Callable[[int, Ints, Ints, Ints], tuple[int, int]]

# Numba compiles a kernel again for each integer width or literal passed to it. This makes them all one type.
as_index = cast(Callable[[Any], int], np.int64)


def kernel(function: F, **options: Any) -> F:
    """Compile on first use. Kernels release the GIL and run on plain threads, which work alongside PyTorch and Ray."""
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    try:
        # Numba watches only the kernel's own file, though functions and constants of others are compiled into it.
        # It names cache files by the function, so that name carries a digest of them all.
        function.__qualname__ += f"_{code_version(function.__module__)[:12]}"
        return cast(F, numba.njit(cache=True, **options)(function))
    except (RuntimeError, OSError):  # no folder for the cache is writable, as in a read-only container, or no source
        return cast(F, numba.njit(**options)(function))
