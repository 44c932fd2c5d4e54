"""A hash of source code, so that cache keys change whenever the code does."""

from __future__ import annotations

import ast
import sys
from functools import cache
from importlib.util import decode_source, resolve_name
from pathlib import Path

from dote.core.arrays import fingerprint


@cache
def code_version(*modules: str) -> str:
    """Hash the source of these modules, and of all that they import from their own packages or dote, at any depth.

    The modules need not be imported, but their top-level packages must be.
    """
    packages, found = {"dote", *(module.partition(".")[0] for module in modules)}, list(modules)
    for name in found:
        found += [each for each in _imports(name) if each.partition(".")[0] in packages and each not in found]
    return fingerprint(*map(_source, sorted(found)))


@cache
def _imports(module: str) -> list[str]:
    """List what the module imports, inside functions too. Names that are not modules are among them, harmlessly."""
    file, names = _file(module), []
    package = module if file and file.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(_source(module))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names += [source, *(f"{source}.{alias.name}" for alias in node.names)]
    return list(dict.fromkeys(names))


@cache
def _source(module: str) -> str:
    file = _file(module)
    return decode_source(file.read_bytes()) if file else ""


@cache
def _file(module: str) -> Path | None:
    top, *inner = module.split(".")
    package = sys.modules.get(top)
    places = [Path(folder, *inner) for folder in getattr(package, "__path__", ())]
    files = [file for place in places for file in (place / "__init__.py", place.with_suffix(".py"))]
    files += [] if inner else [Path(getattr(package, "__file__", None) or "")]
    return next((file for file in files if file.suffix == ".py" and file.is_file()), None)
