"""Compiling with Numba, and what the compiled tunnel searches share."""

from __future__ import annotations

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from dote.core.arrays import Ints, fingerprint

F = TypeVar("F", bound=Callable[..., Any])

# (source, targets, links, hops) -> (targets done, tunnels written). It writes the tunnels' links one after another
# into `links` and their lengths into `hops`, and stops before a pair that might not fit.
Search = Callable[[int, Ints, Ints, Ints], tuple[int, int]]

# Numba compiles a kernel again for each integer width or literal passed to it. This makes them all one type.
as_index = cast(Callable[[Any], int], np.int64)


def kernel(function: F, **options: Any) -> F:
    """Compile on first use. Kernels release the GIL and run on plain threads, which work alongside PyTorch and Ray."""
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    try:
        # Numba watches only the kernel's own file, though functions and constants of others are compiled into it.
        # It names cache files by the function, so that name carries a digest of them all.
        function.__qualname__ += f"_{_sources_digest(function.__module__)[:12]}"
        return cast(F, numba.njit(cache=True, **options)(function))
    except (RuntimeError, OSError):  # no folder for the cache is writable, as in a read-only container, or no source
        return cast(F, numba.njit(**options)(function))


@cache
def _sources_digest(module: str) -> str:
    """Hash a module's source, and that of all that it imports from its own package or dote, however indirectly."""
    packages, found = {module.partition(".")[0], "dote"}, [module]
    for name in found:
        found += [each for each in _imports(name) if each.partition(".")[0] in packages and each not in found]
    return fingerprint(*map(_source, sorted(found)))


@cache
def _imports(module: str) -> list[str]:
    """The modules that its top level imports, which are those that a kernel can refer to."""
    names = []
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            source = resolve_name("." * statement.level + (statement.module or ""), sys.modules[module].__package__)
            names += [source, *(f"{source}.{alias.name}" for alias in statement.names)]
    return [name for name in dict.fromkeys(names) if name in sys.modules]


@cache
def _source(module: str) -> str:
    file = getattr(sys.modules[module], "__file__", None)
    return Path(file).read_text(encoding="utf-8") if file else ""
